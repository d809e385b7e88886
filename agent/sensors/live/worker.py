"""The thread that reads a source."""

import queue
import threading
from collections.abc import Callable


class Worker:
    """One thread for all attempts at a source, until one of them hangs.

    The C library gives each new thread the next of its many heaps, and a heap keeps what was freed in it.
    With a thread for each attempt, a decoder's worth of memory would be left in one heap after another.
    """

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._is_idle = threading.Event()
        self._thread = threading.Thread(target=self._work, name="maoi-read", daemon=True)
        self._thread.start()

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def begin(self, job: Callable[[], None]) -> None:
        self._is_idle.clear()
        self._jobs.put(job)

    def is_done_within(self, wait_s: float) -> bool:
        return self._is_idle.wait(wait_s)

    def dismiss(self, wait_s: float = 0.0) -> None:
        """It ends once its job has."""
        self._jobs.put(None)
        self._thread.join(wait_s)

    def _work(self) -> None:
        for job in iter(self._jobs.get, None):
            job()
            self._is_idle.set()
