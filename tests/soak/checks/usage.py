"""Memory, threads and open files of a process, and whether they stay flat."""

import itertools
import statistics
import time
from typing import NamedTuple

import psutil

MAX_CREEP_MB = 0.2  # a round
_ROUNDS_FOR_CREEP = 6
_SPARE_FILES = 1  # a node keeps a second connection to its server for a while, if a probe met an offload


class Usage(NamedTuple):
    memory_mb: float
    threads: int
    files: int


def own_memory_mb(pid):
    """Linux drops files' pages at will, which would hide a leak. macOS does not report them."""
    memory = psutil.Process(pid).memory_info()
    return round((memory.rss - getattr(memory, "shared", 0)) / 1e6, 2)


def usage_of(pid):
    """The least of several looks, since a request under way holds a socket or a thread for a moment."""
    process, looks = psutil.Process(pid), []
    for _ in range(10):
        looks.append((own_memory_mb(pid), process.num_threads(), process.num_fds()))
        time.sleep(0.03)
    return Usage(*map(min, zip(*looks, strict=True)))


def growth(name, series, allowed_mb):
    """What grew. `series` has a usage for each round of faults, and its first third is warm-up.

    The least of the last third is held against the most of the first, so a passing peak does not count.
    For files it does: those left to the garbage collector pile up and vanish by turns.
    """
    if len(series) < 2:
        return [f"the {name} was measured after too few rounds ({len(series)}) to tell whether it grows"]
    third = max(1, len(series) // 3)
    found = []
    for field, allowed in zip(Usage._fields, (allowed_mb, 0, _SPARE_FILES), strict=True):
        values = [getattr(usage, field) for usage in series]
        late = max(values[-third:]) if field == "files" else min(values[-third:])
        if late > max(values[:third]) + allowed:
            found.append(f"the {name}'s {field} grew: {values}")
    if (creep_mb := creep(series)) is not None and creep_mb > MAX_CREEP_MB:
        found.append(f"the {name}'s memory creeps by {creep_mb} MB a round: {[each[0] for each in series]}")
    return found


def creep(series):
    """MB a round after the first two: the median slope over all pairs, which a peak hardly moves."""
    memories_mb = [usage.memory_mb for usage in series[2:]]
    if len(memories_mb) < _ROUNDS_FOR_CREEP:
        return None
    pairs = itertools.combinations(enumerate(memories_mb), 2)
    return round(statistics.median((late - early) / (j - i) for (i, early), (j, late) in pairs), 3)
