"""The events of all runs in a folder, by their time of day."""

import contextlib
import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO

from pydantic import ValidationError

from maoi.agent.outputs.runlog.folder import picture_at
from maoi.agent.outputs.runlog.index import has_offsets, index_of
from maoi.agent.outputs.runlog.reader import Run, files_by_run, lines_of, posix_time_s
from maoi.core.errors import InputError
from maoi.core.phrases import Narrator
from maoi.core.types.events import Event, EventKind
from maoi.core.types.records import StartRecord

_STREAM_OF: dict[EventKind, str] = {
    "command": "microphone",
    "object": "camera",
    "presence": "radar",
    "state": "camera",
}


class _Logged(Event):
    picture: str | None = None  # from the log's folder


@dataclass(frozen=True)
class Query:
    """From `since_s` to just before `until_s`, in POSIX time. An empty list lets every event pass."""

    since_s: float = -math.inf
    until_s: float = math.inf
    sources: Collection[str] = ()
    kinds: Collection[str] = ()
    labels: Collection[str] = ()
    zones: Collection[str] = ()

    def takes(self, event: Event) -> bool:
        lists = self.sources, self.kinds, self.labels, self.zones
        values = _source_of(event), event.kind, event.label, event.zone
        return all(value in chosen for chosen, value in zip(lists, values, strict=True) if chosen)


@dataclass(frozen=True)
class PastEvent:
    event: _Logged
    time_s: float  # POSIX
    text: str | None  # None for an end that is no news
    log: Path  # absolute
    node: str | None  # None if the log has lost its start record

    @property
    def source(self) -> str:
        return _source_of(self.event)

    @property
    def picture(self) -> Path | None:
        """None also once it has been deleted."""
        return picture_at(self.log.parent, self.event.picture) if self.event.picture else None

    def as_json(self) -> dict[str, Any]:
        event, picture = self.event, self.picture
        return event.model_dump() | {
            "source": self.source,
            "time": event.time or _local(self.time_s).isoformat(timespec="milliseconds"),
            "picture": picture and str(picture),
            "text": self.text,
            "node": self.node,
            "log": str(self.log),
        }


class History:
    """It holds the time and place of every event, and reads only those that a query asks for."""

    def __init__(self, runs: Iterable[Sequence[Path]]) -> None:
        self._runs: list[tuple[StartRecord | None, list[_File]]] = []
        self.problems: list[str] = []
        for paths in runs:
            start, files = None, []
            try:
                start = Run(paths).start
            except InputError as error:
                if not paths[0].name.startswith("run-"):  # someone's other file, which gets no index
                    self.problems.append(f"Left out: {error}")
                    continue
                self.problems.append(f"{error}. Only its events that carry a date are listed")
            for path in paths:
                with contextlib.suppress(FileNotFoundError):  # deleted just now, to make room
                    files.append(_File(path, posix_time_s(start.started_at) if start else None))
            self._runs.append((start, files))

    @classmethod
    def of(cls, path: Path) -> "History":
        history = cls(files_by_run(path))
        if not history._runs:
            raise InputError(history.problems[-1].removeprefix("Left out: "))
        return history

    def times_s(self) -> Iterator[float]:
        return (time_s for _, files in self._runs for file in files for time_s in file.times_s)

    def find(self, query: Query) -> list[PastEvent]:
        """Oldest first."""
        found, damaged = [], Counter[Path]()
        for start, files in self._runs:
            narrator, node = Narrator(start), start.name if start else None
            for file in files:
                for time_s, event in file.read(query.since_s, query.until_s):
                    if event is None:
                        damaged[file.path] += 1
                    elif query.takes(event):
                        found.append(PastEvent(event, time_s, narrator.say(event), file.path, node))
        self.problems += [f"{path}: damaged events skipped: {lines}" for path, lines in damaged.items()]
        return sorted(found, key=lambda past: past.time_s)


class _File:
    def __init__(self, path: Path, origin_s: float | None) -> None:
        self.path = path.absolute()
        # One that an editor saved again, perhaps as UTF-16, has no offsets to go by, and is held whole.
        self._whole = None if has_offsets(path) else list(filter(None, map(_parsed, lines_of(path))))
        if self._whole is None:
            entries: Sequence[float] = index_of(path, origin_s).entries
        else:
            times_s = (_time_of(event, origin_s) for event in self._whole)
            entries = [
                part for at, time_s in enumerate(times_s) if time_s is not None for part in (time_s, at)
            ]
        self.times_s, self._places = entries[::2], entries[1::2]

    def read(self, since_s: float, until_s: float) -> Iterator[tuple[float, _Logged | None]]:
        """None for a damaged one."""
        events = zip(self.times_s, self._places, strict=True)
        wanted = [(time_s, int(at)) for time_s, at in events if since_s <= time_s < until_s]
        if not wanted:
            return
        with contextlib.suppress(FileNotFoundError), self.path.open("rb") as file:
            for time_s, at in wanted:
                yield time_s, _event_at(file, at) if self._whole is None else self._whole[at]


def _source_of(event: Event) -> str:
    """Earlier releases had one stream of each kind, and did not log its name."""
    return event.source or _STREAM_OF[event.kind]


def _time_of(event: Event, origin_s: float | None) -> float | None:
    return posix_time_s(event.time) or (None if origin_s is None else origin_s + event.at_s)


def _event_at(file: BinaryIO, offset: int) -> _Logged | None:
    file.seek(offset)
    return _parsed(file.readline().strip(b"\0"))


def _parsed(line: str | bytes) -> _Logged | None:
    try:
        return _Logged.model_validate_json(line)
    except ValidationError:
        return None


def _local(time_s: float) -> datetime:
    return datetime.fromtimestamp(time_s, UTC).astimezone()
