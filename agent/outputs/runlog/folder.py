"""The log files of one folder: their names, their order and the cap on their size.

Files take the next number in their folder. Run 3 starts in run-0003.jsonl and may go on in
run-0003-0004.jsonl. The numbers give the order, because a node's wall clock may jump.
A file's index is hidden beside it, and its events' pictures are in pictures/run-0003/. The three go together.
"""

import contextlib
import os
import re
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from io import FileIO
from pathlib import Path

from maoi.core.files import delete_unless_held, hold

_NAME = re.compile(r"run-([0-9]{4,})(?:-([0-9]{4,}))?\.jsonl")
PICTURES = "pictures"
_PICTURE = re.compile(rf"{PICTURES}/run-[0-9-]+/[0-9-]+\.jpg")


@dataclass(frozen=True, order=True)
class LogFile:
    number: int
    run: int
    path: Path


def log_files(folder: Path) -> list[LogFile]:
    """Oldest first."""
    return _numbered(folder, (path.name for path in folder.iterdir()))


def _numbered(folder: Path, names: Iterable[str]) -> list[LogFile]:
    matches = filter(None, map(_NAME.fullmatch, names))
    return sorted(LogFile(int(name[2] or name[1]), int(name[1]), folder / name[0]) for name in matches)


def index_path(log: Path) -> Path:
    return log.with_name(f".{log.name}.index")


def picture_name(log: Path, event_id: int) -> str:
    """From the log's folder."""
    return f"{PICTURES}/{log.stem}/{event_id}.jpg"


def picture_at(folder: Path, name: str) -> Path | None:
    """None if it is gone. A log from elsewhere cannot name any other file."""
    return folder / name if _PICTURE.fullmatch(name) and (folder / name).is_file() else None


def _with_remains(folder: Path) -> list[LogFile]:
    """Also the logs that someone renamed or deleted, of which the pictures or the index are left."""
    names = {path.name.removeprefix(".").removesuffix(".index") for path in folder.iterdir()}
    names |= {f"{path.name}.jsonl" for path in (folder / PICTURES).glob("run-*")}
    return _numbered(folder, names)


def create_next(folder: Path, after: LogFile | None) -> tuple[LogFile, FileIO]:
    """A new, empty file that continues the run of `after`, or starts a run. Safe beside other agents."""
    folder.mkdir(parents=True, exist_ok=True)
    number = max([file.number for file in _with_remains(folder)] + [after.number if after else 0])
    while True:
        number += 1
        name = f"run-{after.run:04d}-{number:04d}.jsonl" if after else f"run-{number:04d}.jsonl"
        try:
            stream = FileIO(folder / name, "x", opener=_appending)
        except FileExistsError:
            continue
        hold(stream)
        sync(folder)
        return LogFile(number, after.run if after else number, folder / name), stream


def _appending(path: str, flags: int) -> int:
    """Or a file that someone empties would go on behind a hole of zeros."""
    return os.open(path, flags | os.O_APPEND, 0o666)


def drop_oldest(folder: Path, keep_bytes: int) -> list[Path]:
    """Delete logs, with their pictures, until the rest fit in `keep_bytes`. Spare those being written."""
    sizes = {file.path: _bytes_of(file.path) for file in _with_remains(folder)}
    excess_bytes = sum(sizes.values()) - keep_bytes
    dropped = []
    for path, size in sizes.items():
        if excess_bytes <= 0:
            break
        # An empty file may be another agent's, made an instant before it is locked.
        if size and delete_unless_held(path):
            index_path(path).unlink(missing_ok=True)
            shutil.rmtree(folder / PICTURES / path.stem, ignore_errors=True)
            excess_bytes -= size
            dropped.append(path)
    return dropped


def _bytes_of(log: Path) -> int:
    total = 0
    for path in log, index_path(log), *(log.parent / PICTURES / log.stem).glob("*"):
        with contextlib.suppress(FileNotFoundError):  # another agent is making room too
            total += path.stat().st_size
    return total


def sync(path: Path) -> None:
    """Write a file or a folder to the disk. A new file outlives a power cut only if its folder is too."""
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
