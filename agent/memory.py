"""Keeps the memory of a long run level."""

import contextlib
import ctypes
import gc
import sys
import time
from collections.abc import Callable, Iterator

TIDY_EVERY_S = 30.0
_MAX_CPU_SHARE = 0.001  # a program around the agent may have a large heap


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
            _return_free_pages()
            due_s = time.monotonic() + max(TIDY_EVERY_S, (time.thread_time() - before_s) / _MAX_CPU_SHARE)

    gc.freeze()  # going through every imported module would halt the microphone's thread for too long
    try:
        yield tidy
    finally:
        gc.unfreeze()


def _return_free_pages() -> None:
    """glibc keeps them for the process."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
