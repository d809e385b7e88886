"""This process's CPU time, fine enough for steps of a millisecond.

On Windows, `time.process_time` ticks every 15.6 ms, so the process's cycles are counted instead.
"""

import ctypes
import functools
import sys
import time
from collections.abc import Callable

_SPINS, _SPIN_S = 5, 0.002
_THIS_PROCESS, _THIS_THREAD = -1, -2  # Windows' pseudo handles


def cpu_time_s() -> float:
    """This process's, summed over its threads. Only differences mean anything."""
    return _clock()()


def cycle_clock(process_cycles: Callable[[], int], thread_cycles: Callable[[], int]) -> Callable[[], float]:
    """Seconds from cycles, whose rate is the best of a few spins: losing the core only lowers it."""
    rate_hz = 0.0
    for _ in range(_SPINS):
        start_s, start = time.perf_counter(), thread_cycles()
        while time.perf_counter() - start_s < _SPIN_S:
            pass
        rate_hz = max(rate_hz, (thread_cycles() - start) / (time.perf_counter() - start_s))
    if not rate_hz:  # as under Wine, which counts none
        return time.process_time
    return lambda: process_cycles() / rate_hz


@functools.cache
def _clock() -> Callable[[], float]:
    if sys.platform == "win32":
        kernel = ctypes.WinDLL("kernel32")
        return cycle_clock(
            functools.partial(_cycles, kernel.QueryProcessCycleTime, _THIS_PROCESS),
            functools.partial(_cycles, kernel.QueryThreadCycleTime, _THIS_THREAD),
        )
    return time.process_time


def _cycles(query: Callable[..., int], handle: int) -> int:
    cycles = ctypes.c_uint64()
    query(ctypes.c_void_p(handle), ctypes.byref(cycles))
    return cycles.value
