"""One process at a time for each thing in the cache."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path

__all__ = ["locked"]

log = logging.getLogger(__name__)


@contextlib.contextmanager
def locked(path: Path, doing: str) -> Iterator[None]:
    """Holds a hidden lock file beside `path`. The system frees it if the process is killed."""
    from filelock import FileLock, Timeout

    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path.with_name(f".{path.name}.lock"))
    try:
        lock.acquire(timeout=0)
    except Timeout:
        log.info("Waiting for another process that is %s", doing)
        lock.acquire(poll_interval=0.2)
    try:
        yield
    finally:
        lock.release()
