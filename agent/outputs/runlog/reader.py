"""Reads run logs back, whole or cut short."""

import contextlib
import heapq
import json
import logging
import os
import zlib
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationError

from maoi.agent.outputs.runlog.folder import PICTURES, log_files
from maoi.core.errors import InputError
from maoi.core.files import reading
from maoi.core.text import open_text
from maoi.core.types.events import Event
from maoi.core.types.records import RUN_LOG_VERSION, NoticeRecord, StartRecord, SummaryRecord, UpdateRecord
from maoi.core.types.schema import refuse_newer, validated

log = logging.getLogger(__name__)

MAX_LINE_CHARACTERS = 4_000_000
Entry = UpdateRecord | NoticeRecord | SummaryRecord | Event
_RECORD: TypeAdapter[Entry | StartRecord] = TypeAdapter(
    Annotated[Entry | StartRecord, Field(discriminator="type")]
)
_HEAD_BYTES = 1024  # enough to tell an editor's encoding, as a log is written in ASCII
_PADDING = "\0\x1a\ufeff \t\n"  # some file systems fill what a power cut interrupted with zeros


class Run:
    """One run's log. `records` and `entries` stream it; the properties hold it all in memory."""

    def __init__(self, files: Sequence[Path]) -> None:
        self.files = tuple(files)
        self.start = _first_start(self.files)
        self.damaged_lines = 0  # skipped by the last pass through the log

    @property
    def started_s(self) -> float | None:
        """In POSIX time."""
        return posix_time_s(self.start.started_at)

    def records(self) -> Iterator[UpdateRecord | NoticeRecord | SummaryRecord]:
        """What follows the start record, in order, but for the events."""
        return (entry for entry in self.entries() if not isinstance(entry, Event))

    def entries(self) -> Iterator[Entry]:
        """What follows the start record, in order."""
        self.damaged_lines = 0
        for path in self.files:
            for line in lines_of(path):
                try:
                    record = _RECORD.validate_json(line)
                except ValidationError:
                    self.damaged_lines += 1
                    continue
                if isinstance(record, StartRecord) and record != self.start:
                    raise InputError(f"{path} holds more than one run; keep each in a file of its own")
                if isinstance(record, Entry):
                    yield record

    @cached_property
    def _all(self) -> list[Entry]:
        return list(self.entries())

    @property
    def updates(self) -> list[UpdateRecord]:
        return [record for record in self._all if isinstance(record, UpdateRecord)]

    @property
    def events(self) -> list[Event]:
        return [record for record in self._all if isinstance(record, Event)]

    @property
    def notices(self) -> list[NoticeRecord]:
        return [record for record in self._all if isinstance(record, NoticeRecord)]

    @property
    def summary(self) -> SummaryRecord | None:
        """None when the run was cut short, or is still going."""
        return next((record for record in self._all if isinstance(record, SummaryRecord)), None)


def read_run(path: str | Path) -> Run:
    """The newest run in a folder, or the run that a log file belongs to."""
    path = Path(path)
    own = _numbered_runs(path) if path.is_dir() else []
    return Run(own[-1]) if own else read_runs(path)[-1]


def read_runs(path: str | Path) -> list[Run]:
    """Every run in a folder and below it, oldest first. A log that cannot be read is named, and left out."""
    by_folder: list[list[Run]] = []
    errors: list[InputError] = []
    for series in _series_of_runs(Path(path)):
        by_folder.append([])
        for files in series:
            try:
                by_folder[-1].append(Run(files))
            except InputError as error:
                errors.append(error)
    if not any(by_folder):
        raise errors[-1]
    for skipped in errors:
        log.warning("Left out: %s", skipped)
    # Within one folder the numbers give the order, whatever the node's clock said.
    return list(heapq.merge(*by_folder, key=lambda run: run.started_s or 0.0))


def files_by_run(path: Path) -> list[list[Path]]:
    return [files for series in _series_of_runs(path) for files in series]


def posix_time_s(date: str | None) -> float | None:
    with contextlib.suppress(ValueError, OverflowError, OSError):
        return datetime.fromisoformat(date).timestamp() if date else None
    return None


def _series_of_runs(path: Path) -> list[list[list[Path]]]:
    """Each folder's numbered runs are one series, and each renamed log is another. A run is its files."""
    if not path.exists():
        raise InputError(f"{path} does not exist")
    if not path.is_dir():
        runs = _numbered_runs(path.parent)
        return [[next((files for files in runs if path.parent / path.name in files), [path])]]
    found = []
    for root, folders, names in os.walk(path, onerror=lambda error: log.warning("Left out: %s", error)):
        folders[:] = sorted(name for name in folders if name != PICTURES and not name.startswith("."))
        logs = {Path(root, name) for name in names if name.lower().endswith(".jsonl") and name[0] != "."}
        if logs:
            renamed = logs - {file.path for file in log_files(Path(root))}
            found += [*([[file]] for file in sorted(renamed)), _numbered_runs(Path(root))]
    if not any(found):
        raise InputError(f"{path} holds no run log; `maoi run --out {path}` writes one")
    return found


def _numbered_runs(folder: Path) -> list[list[Path]]:
    runs: dict[int, list[Path]] = {}
    with reading(folder):
        files = log_files(folder)
    for file in files:
        try:
            # A power cut just after a file was made leaves it empty, or with part of its start record.
            is_begun = next(lines_of(file.path, whole_only=True), None) is not None
        except InputError:  # deleted just now to make room, or else `Run` will say what is wrong
            is_begun = file.path.exists()
        if is_begun:
            runs.setdefault(file.run, []).append(file.path)
    return [runs[run] for run in sorted(runs)]


def _first_start(files: Sequence[Path]) -> StartRecord:
    """Every file of a run opens with the same one, so a file whose head was cut off borrows it."""
    for path in files[:-1]:
        with contextlib.suppress(InputError):
            return _start_of(path)
    return _start_of(files[-1])


def _start_of(path: Path) -> StartRecord:
    line = next(lines_of(path), None)
    if line is None:
        raise InputError(f"{path} is empty")
    try:
        first = json.loads(line)
    except (ValueError, RecursionError):
        first = None
    if not isinstance(first, dict) or first.get("type") != "start":
        raise InputError(f"{path} is not a run log from `maoi run --out`: line 1 is not a whole start record")
    version = first.get("version")
    refuse_newer(path, version, RUN_LOG_VERSION)
    return validated(StartRecord, first, f"{path}, line 1")


def lines_of(path: Path, *, whole_only: bool = False) -> Iterator[str]:
    """The lines that are not blank. One that is over the limit comes in pieces, which will not parse."""
    try:
        with open_text(path, _HEAD_BYTES) as text:
            while line := text.readline(MAX_LINE_CHARACTERS):
                if (content := line.strip(_PADDING)) and (line.endswith("\n") or not whole_only):
                    yield content
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
