"""Reads run logs back, whole or cut short."""

import codecs
import io
import json
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationError

from maoi.agent.outputs.runlog.folder import log_files
from maoi.core.errors import InputError
from maoi.core.types.events import Event
from maoi.core.types.records import RUN_LOG_VERSION, NoticeRecord, StartRecord, SummaryRecord, UpdateRecord
from maoi.core.types.schema import refuse_newer, validated

MAX_LINE_CHARACTERS = 4_000_000
Entry = UpdateRecord | NoticeRecord | SummaryRecord | Event
_RECORD: TypeAdapter[Entry | StartRecord] = TypeAdapter(
    Annotated[Entry | StartRecord, Field(discriminator="type")]
)
_PADDING = "\0\x1a \t\n"  # some file systems fill what a power cut interrupted with zeros


class Run:
    """One run's log. `records` and `entries` stream it; the properties hold it all in memory."""

    def __init__(self, files: Sequence[Path]) -> None:
        self.files = tuple(files)
        self.start = _start_of(self.files[0])
        self.damaged_lines = 0  # skipped by the last pass through the log

    def records(self) -> Iterator[UpdateRecord | NoticeRecord | SummaryRecord]:
        """What follows the start record, in order, but for the events."""
        return (entry for entry in self.entries() if not isinstance(entry, Event))

    def entries(self) -> Iterator[Entry]:
        """What follows the start record, in order."""
        self.damaged_lines = 0
        for path in self.files:
            for line in _lines(path):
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
    return Run(files_by_run(Path(path))[-1])


def read_runs(path: str | Path) -> list[Run]:
    """Every run in a folder, oldest first."""
    return [Run(files) for files in files_by_run(Path(path))]


def files_by_run(path: Path) -> list[list[Path]]:
    if not path.exists():
        raise InputError(f"{path} does not exist")
    folder = path if path.is_dir() else path.parent
    runs: dict[int, list[Path]] = {}
    try:
        for file in log_files(folder):
            # A power cut just after a file was made leaves it empty, or with part of its start record.
            if next(_lines(file.path, whole_only=True), None):
                runs.setdefault(file.run, []).append(file.path)
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
    if not path.is_dir():
        return [next((files for files in runs.values() if folder / path.name in files), [path])]
    # Else the logs were renamed.
    found = [runs[run] for run in sorted(runs)] or [[file] for file in sorted(folder.glob("*.jsonl"))]
    if not found:
        raise InputError(f"{path} holds no run log; `maoi run --out {path}` writes one")
    return found


def _start_of(path: Path) -> StartRecord:
    line = next(_lines(path), None)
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


def _lines(path: Path, *, whole_only: bool = False) -> Iterator[str]:
    """The lines that are not blank. One that is over the limit comes in pieces, which will not parse."""
    try:
        with path.open("rb") as binary:
            # A copy made with PowerShell's `>` is UTF-16.
            wide = binary.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            text = io.TextIOWrapper(binary, "utf-16" if wide else "utf-8-sig", errors="replace")
            while line := text.readline(MAX_LINE_CHARACTERS):
                if (content := line.strip(_PADDING)) and (line.endswith("\n") or not whole_only):
                    yield content
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
