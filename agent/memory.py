"""Keeps the memory of a long run level."""

import contextlib
import ctypes
import gc
import os
import sys
import time
from collections.abc import Callable, Iterator

TIDY_EVERY_S = 30.0
_MAX_CPU_SHARE = 0.001  # a program around the agent may have a large heap
_M_ARENA_MAX = -8  # from glibc's malloc.h


def use_one_heap() -> None:
    """Call it before threads start, in a process that runs nothing but an agent.

    glibc hands each new thread the next of eight heaps a core, and never trims their ends. Every new
    connection to a broker or a microphone brings a thread, so one heap after another would fill.
    """
    if "MALLOC_ARENA_MAX" not in os.environ:
        _call_glibc("mallopt", _M_ARENA_MAX, 1)


@contextlib.contextmanager
def tidying() -> Iterator[Callable[[], None]]:
    """Gives a function to call often. Now and then it frees what is no longer used.

    Python looks for old reference cycles only once the number of its objects has grown by a quarter, which in
    a steady run is never. PortAudio's streams, FFmpeg's filters and asyncio's sockets all end as such cycles:
    a few objects that hold large buffers.
    """
    due_s = time.monotonic() + TIDY_EVERY_S

    def tidy() -> None:
        nonlocal due_s
        if time.monotonic() >= due_s:
            before_s = time.thread_time()
            gc.collect()
            _call_glibc("malloc_trim", 0)  # it keeps free pages for the process otherwise
            due_s = time.monotonic() + max(TIDY_EVERY_S, (time.thread_time() - before_s) / _MAX_CPU_SHARE)

    gc.freeze()  # going through every imported module would halt the microphone's thread for too long
    try:
        yield tidy
    finally:
        gc.unfreeze()


def _call_glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
