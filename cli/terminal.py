"""Prints a run from a thread of its own, so that a paused terminal or a full pipe does not hold the loop."""

import os
import queue
import sys
import threading
import time
from collections.abc import Callable

from maoi.agent.outputs.sink import Sink
from maoi.cli import wording
from maoi.cli.common import err, json_line, out
from maoi.core.errors import MaoiError
from maoi.core.types.records import (
    NoticeRecord,
    OutputRecord,
    Record,
    StartRecord,
    SummaryRecord,
    UpdateRecord,
)

_MAX_WAITING = 2000


class Terminal(Sink):
    """Past 2,000 unprinted updates it drops the new ones. The summary is always printed."""

    name = "terminal"

    def __init__(self, *, as_json: bool, on_closed_pipe: Callable[[], None]) -> None:
        self._as_json, self._on_closed_pipe = as_json, on_closed_pipe
        self._waiting: queue.SimpleQueue[Record | None] = queue.SimpleQueue()
        self._unwritten = b""  # the rest of a line that met a full disk
        self._failure: OSError | None = None
        self._thread = threading.Thread(target=self._print_all, name="maoi-terminal", daemon=True)
        self._thread.start()

    def publish(self, record: Record) -> None:
        if isinstance(record, OutputRecord):
            return
        if self._waiting.qsize() < _MAX_WAITING or isinstance(record, SummaryRecord):
            self._waiting.put(record)
        else:
            self.missed += 1

    def wait_for_room(self) -> None:
        """For a replay on a simulated clock, which can afford to wait for its reader."""
        while self._waiting.qsize() > _MAX_WAITING // 2 and self._thread.is_alive():
            time.sleep(0.01)

    def close(self) -> None:
        self._waiting.put(None)
        self._thread.join()
        if self._unwritten and self._failure:
            raise MaoiError(f"cannot write standard output: {self._failure.strerror}")

    def _print_all(self) -> None:
        while (record := self._waiting.get()) is not None:
            try:
                self._print(record)
            except (BrokenPipeError, SystemExit):  # rich exits on a broken pipe
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                self._on_closed_pipe()
            except OSError:  # redirected to a full disk
                self.missed += 1

    def _print(self, record: Record) -> None:
        match record:
            case NoticeRecord():
                err.print(
                    wording.printable(record.message), style="yellow" if record.level == "warning" else None
                )
            case StartRecord():
                err.print(wording.printable("\n".join(wording.start_lines(record))), style="dim")
            case _ if self._as_json:
                self._print_line(json_line(record).encode())
            case UpdateRecord():
                heading, *rows = map(wording.printable, wording.update_lines(record))
                out.print(heading, style="bold")
                out.print("\n".join(rows))
            case SummaryRecord():
                out.print("", *wording.summary_lines(record), sep="\n", style="bold")

    def _print_line(self, line: bytes) -> None:
        """A line is finished before the next is begun, so a disk that was full leaves only whole ones."""
        self._write_unwritten()
        self._unwritten = line
        try:
            self._write_unwritten()
        except BrokenPipeError:
            self._unwritten = b""
            raise
        except OSError as error:
            self._failure = error

    def _write_unwritten(self) -> None:
        while self._unwritten:
            self._unwritten = self._unwritten[os.write(sys.stdout.fileno(), self._unwritten) :]
