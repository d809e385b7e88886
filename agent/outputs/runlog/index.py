"""Where the events lie in one log file, and when they happened.

A log is mostly updates, so an index beside it spares a query from reading them. It is only a cache: one that
is missing, damaged or of other content is made again, and one that is behind is extended.
"""

import contextlib
import struct
import zlib
from array import array
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

from pydantic_core import from_json

from maoi.agent.outputs.runlog.folder import index_path
from maoi.core.errors import MaoiError
from maoi.core.files import write_atomically

BYTES_PER_EVENT = 16
_VERSION = 1
# Version, bytes of log covered, and checksums of that log's two ends and of the entries. Two doubles follow
# for each event. They are in the machine's byte order, as is the version, which so tells of another.
_HEADER = struct.Struct("=4sIQII")
_MAGIC = b"maoi"
_END_BYTES = 4096
_CHUNK_BYTES = 100_000  # far more than an event's line. Megabytes would stay in a running agent's heap
_WORTH_SAVING_BYTES = 100_000  # a shorter stretch is read again in a millisecond or two


@dataclass
class Index:
    covered_bytes: int = 0
    entries: array = field(default_factory=lambda: array("d"))  # each event's POSIX time and line's offset


def has_offsets(path: Path) -> bool:
    """False for a copy that was compressed, or saved again by an editor or PowerShell."""
    with path.open("rb") as log:
        head = log.read(_CHUNK_BYTES)
    return len(head) < 4 or (head.startswith(b'{"') and b"\r" not in head)


def index_of(path: Path, origin_s: float | None) -> Index:
    """`origin_s` is the POSIX time of the run's start, for the events of releases that logged no date."""
    with path.open("rb") as log:
        index = _stored(path, log) or Index()
        stored_bytes = index.covered_bytes
        _extend(index, log, origin_s)
        if index.covered_bytes - stored_bytes >= _WORTH_SAVING_BYTES:
            entries = index.entries.tobytes()
            checksums = _checksum(log, index.covered_bytes), zlib.crc32(entries)
            header = _HEADER.pack(_MAGIC, _VERSION, index.covered_bytes, *checksums)
            with contextlib.suppress(MaoiError):  # the folder is read-only, or the disk full
                write_atomically(index_path(path), header + entries)
        log.seek(index.covered_bytes)  # an editor may have dropped the last line's end
        if (rest := log.readline(_CHUNK_BYTES)) and (time_s := _time_of(rest, origin_s)) is not None:
            index.entries.extend((time_s, index.covered_bytes))
    return index


def _stored(path: Path, log: BinaryIO) -> Index | None:
    try:
        content = index_path(path).read_bytes()
        magic, version, covered_bytes, of_log, of_entries = _HEADER.unpack_from(content)
        entries = content[_HEADER.size :]
        if (magic, version, of_entries) == (_MAGIC, _VERSION, zlib.crc32(entries)):
            return (
                Index(covered_bytes, array("d", entries)) if of_log == _checksum(log, covered_bytes) else None
            )
    except (OSError, struct.error, ValueError, OverflowError):
        pass
    return None


def _checksum(log: BinaryIO, covered_bytes: int) -> int:
    log.seek(0)
    head = log.read(min(covered_bytes, _END_BYTES))
    log.seek(covered_bytes - len(head))
    return zlib.crc32(head + log.read(len(head)))


def _extend(index: Index, log: BinaryIO, origin_s: float | None) -> None:
    """Over whole lines only, since the last may still be growing."""
    while True:
        log.seek(index.covered_bytes)
        chunk = log.read(_CHUNK_BYTES)
        whole_bytes = chunk.rfind(b"\n") + 1
        if not whole_bytes and len(chunk) < _CHUNK_BYTES:
            return
        end = 0
        while (found := chunk.find(b'"event"', end, whole_bytes)) >= 0:
            start, end = chunk.rfind(b"\n", 0, found) + 1, chunk.index(b"\n", found)
            if (time_s := _time_of(chunk[start:end], origin_s)) is not None:
                index.entries.extend((time_s, index.covered_bytes + start))
        index.covered_bytes += whole_bytes or len(chunk)


def _time_of(line: bytes, origin_s: float | None) -> float | None:
    """None for a line that is no event, or is damaged."""
    try:
        entry = from_json(line.strip(b"\0"), cache_strings=False)  # or it keeps 16,384 events' dates
        if entry["type"] != "event":
            return None
        if entry.get("time"):
            return datetime.fromisoformat(entry["time"]).timestamp()
        return None if origin_s is None else origin_s + float(entry["at_s"])
    except (ValueError, TypeError, KeyError, OverflowError):
        return None
