"""Prints a run from a thread of its own, so that a paused terminal or a full pipe does not hold the loop."""

import errno
import math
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
from maoi.core.phrases import Narrator
from maoi.core.types.events import Event, EventKind
from maoi.core.types.names import MODALITIES, NETWORK_OF, Modality
from maoi.core.types.records import (
    NoticeRecord,
    OutputRecord,
    Record,
    StartRecord,
    SummaryRecord,
    UpdateRecord,
)
from maoi.core.types.results import Outputs
from maoi.core.types.samples import Frame

_MAX_WAITING = 2000
_LONGEST_SILENCE_S = 60.0
_SILENCE_SHARE = 0.5  # of the run so far
_FIRST_UPDATES = 3
_SAME_MOMENT_WAIT_S = 0.3


class Terminal(Sink):
    """Past 2,000 unprinted lines it drops new updates, and past 4,000 events too, but never the summary.

    People always get the events. JSON has them only with `events`.
    """

    name = "terminal"

    def __init__(self, *, as_json: bool, on_closed_pipe: Callable[[], None], events: bool = False) -> None:
        self._prints_events = events or not as_json
        self._narrator = Narrator()
        self._watched: tuple[EventKind, ...] = ()
        self._zone_entries = 0
        self._together: list[Event] = []  # objects of one moment, which will share a line
        self._answers: dict[Modality, object] = {}
        self._last_printed: tuple[float, object] = (-math.inf, None)  # its time, and how things stood
        self._as_json, self._on_closed_pipe = as_json, on_closed_pipe
        self._waiting: queue.SimpleQueue[Record | Event | None] = queue.SimpleQueue()
        self._unwritten = b""  # the rest of a line that met a full disk
        self._failure: OSError | None = None
        self._thread = threading.Thread(target=self._print_all, name="maoi-terminal", daemon=True)
        self._thread.start()

    def publish(self, record: Record) -> None:
        if not isinstance(record, OutputRecord):
            self._queue(record, math.inf if isinstance(record, SummaryRecord) else _MAX_WAITING)

    def tell(self, event: Event, frame: Frame | None) -> None:
        self._zone_entries += (event.kind, event.phase) == ("object", "start") and event.zone is not None
        if self._prints_events:
            self._queue(event, 2 * _MAX_WAITING)

    def _queue(self, record: Record | Event, max_waiting: float) -> None:
        if self._waiting.qsize() < max_waiting:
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
        is_closed = False
        while not is_closed:
            try:
                record = self._next()
                is_closed = record is None
                self._print(record)
            except (OSError, SystemExit) as error:
                if _has_reader_left(error):
                    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                    self._on_closed_pipe()
                else:  # redirected to a full disk
                    self.missed += 1

    def _next(self) -> Record | Event | None:
        if self._together:
            try:
                return self._waiting.get(timeout=_SAME_MOMENT_WAIT_S)
            except queue.Empty:
                self._print_together()
        return self._waiting.get()

    def _print(self, record: Record | Event | None) -> None:
        if self._together and _moment(record) != _moment(self._together[0]):
            self._print_together()
        match record:
            case None:
                pass
            case NoticeRecord():
                err.print(
                    wording.printable(record.message), style="yellow" if record.level == "warning" else None
                )
            case StartRecord():
                self._watched, self._narrator = record.watched, Narrator(record)
                err.print(wording.printable("\n".join(wording.start_lines(record))), style="dim")
            case _ if self._as_json:
                self._print_line(json_line(record).encode())
            case Event() if _moment(record):
                self._together.append(record)
            case Event():
                if sentence := self._narrator.say(record):
                    _print_event(record, sentence)
            case UpdateRecord():
                update = self._with_standing_answers(record)
                if not self._watched or self._is_due(update):
                    heading, *rows = map(_one_line, wording.update_lines(update))
                    out.print(heading, style="dim" if self._watched else "bold")
                    out.print("\n".join(rows), style="dim" if self._watched else None)
            case SummaryRecord():
                lines = wording.summary_lines(
                    record, with_events=bool(self._watched), zone_entries=self._zone_entries
                )
                out.print("", *lines, sep="\n", style="bold")

    def _print_together(self) -> None:
        events, self._together = self._together, []
        _print_event(events[0], self._narrator.say_together(events))

    def _with_standing_answers(self, update: UpdateRecord) -> UpdateRecord:
        """An update has no answer from a sensor that had nothing new, such as an hourly series. Since most
        are not printed, its last answer is shown with its age, unless its source or network failed."""
        for modality in MODALITIES:
            is_sound = modality in update.health and update.health[modality].state == "ok"
            if output := getattr(update.outputs, modality):
                self._answers[modality] = output
            elif not is_sound or NETWORK_OF[modality] in update.errors:
                self._answers.pop(modality, None)
        return update.model_copy(update={"outputs": Outputs.model_validate(self._answers)})

    def _is_due(self, update: UpdateRecord) -> bool:
        """Every update at first, then ever fewer, down to one a minute. A change of place or health shows."""
        health = [part.state for part in update.health.values()]
        standing = update.place, update.fallback is None, health, list(update.errors)
        last_s, last_standing = self._last_printed
        silence_s = min(_LONGEST_SILENCE_S, _SILENCE_SHARE * update.time_s)
        is_due = (
            update.seq < _FIRST_UPDATES or standing != last_standing or update.time_s - last_s >= silence_s
        )
        if is_due:
            self._last_printed = update.time_s, standing
        return is_due

    def _print_line(self, line: bytes) -> None:
        """A line is finished before the next is begun, so a disk that was full leaves only whole ones."""
        self._write_unwritten()
        self._unwritten = line
        try:
            self._write_unwritten()
        except OSError as error:
            if _has_reader_left(error):
                self._unwritten = b""
                raise
            self._failure = error

    def _write_unwritten(self) -> None:
        while self._unwritten:
            self._unwritten = self._unwritten[os.write(sys.stdout.fileno(), self._unwritten) :]


def _moment(record: object) -> tuple[object, ...] | None:
    """The same for arrivals that share a line, or departures. None for all else."""
    if isinstance(record, Event) and record.kind == "object" and record.cause is None:
        return f"{record.at_s:.1f}", record.phase, record.source, record.zone
    return None


def _print_event(event: Event, sentence: str) -> None:
    out.print(_one_line(wording.event_line(event.at_s, sentence)), style="bold")


def _has_reader_left(error: OSError | SystemExit) -> bool:
    """Rich exits on a broken pipe. Windows' C library calls one an invalid argument."""
    return isinstance(error, SystemExit) or error.errno in (errno.EPIPE, errno.EINVAL)


def _one_line(text: str) -> str:
    return wording.printable(text.replace("\n", "\\n"))
