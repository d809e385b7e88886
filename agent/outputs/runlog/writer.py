"""Appends records to the run log, on a thread of its own."""

from __future__ import annotations

import contextlib
import errno
import logging
import math
import os
import queue
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from io import FileIO
from pathlib import Path
from typing import TYPE_CHECKING

from maoi.agent.outputs.event_pictures import Picture, picture_of
from maoi.agent.outputs.runlog.folder import LogFile, create_next, drop_oldest, picture_name, sync
from maoi.agent.outputs.runlog.index import BYTES_PER_EVENT, index_of
from maoi.agent.outputs.runlog.reader import posix_time_s
from maoi.agent.outputs.sink import Sink, json_text
from maoi.core.errors import InputError
from maoi.core.files import user_path
from maoi.core.settings import Settings
from maoi.core.types.events import Event
from maoi.core.types.records import NoticeRecord, OutputRecord, Record, StartRecord, SummaryRecord

if TYPE_CHECKING:
    from maoi.core.types.samples import Frame

log = logging.getLogger(__name__)

MAX_WAITING_RECORDS = 2048
MAX_KEPT_EVENTS = 1000  # through a full disk
MAX_WAITING_PICTURES = 256  # about 10 MB
_INDEX_EVERY_BYTES = 8_000_000
_FILES_PER_CAP = 10  # so making room gives up a tenth of the history at a time
_CLOSE_WAIT_S = 5.0
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)


def open_sink(settings: Settings, _: Sequence[Sink]) -> Sink:
    outputs = settings.outputs
    folder, max_bytes = user_path(outputs.out or ""), int(outputs.log_max_mb * 1e6)
    return RunLog(folder, max_bytes=max_bytes, sync_s=outputs.log_sync_s, pictures=outputs.pictures)


@dataclass
class _Told:
    event: Event
    picture: Picture | None


class RunLog(Sink):
    """Only ever appends whole lines to files that it created, and each file opens with the start record.

    A record that finds the disk full, or too many others waiting, is dropped and counted. The next one
    that can be written is preceded by a notice of the gap. Events wait in memory for room instead.
    """

    name = "log"

    def __init__(self, folder: Path, *, max_bytes: int, sync_s: float, pictures: bool = False) -> None:
        self._folder, self._max_bytes, self._sync_s = folder, max_bytes, sync_s
        self._keeps_pictures = pictures
        self._file: LogFile | None = None
        self._stream: FileIO | None = None
        self._size = 0
        self._beside_bytes = 0  # this file's pictures and index
        self._indexed_bytes = 0
        self._room_bytes = 0  # made for this file
        self._header = b""
        self._origin_s: float | None = None
        self._time_s = 0.0
        self._synced_s = -math.inf
        self._unsynced = False
        self._unsynced_pictures: list[Path] = []
        self._unwritten: deque[_Told] = deque()
        self._noted_missed = 0
        self._told_of_cap = False
        self._failure: str | None = None
        self._counting = threading.Lock()
        self._waiting: queue.SimpleQueue[Record | _Told | None] = queue.SimpleQueue()
        try:
            self._file, self._stream = create_next(folder, None)
        except OSError as error:
            if error.errno not in _DISK_FULL:
                cause = "it is a file, not a folder" if folder.is_file() else error.strerror
                raise InputError(f"cannot keep the run log in {folder}: {cause}") from None
        self._thread = threading.Thread(target=self._work, name="maoi-log", daemon=True)
        self._thread.start()

    def publish(self, record: Record) -> None:
        if not isinstance(record, OutputRecord):
            self._queue(record)

    def tell(self, event: Event, frame: Frame | None) -> None:
        is_pictured = (
            self._keeps_pictures and self._waiting.qsize() + len(self._unwritten) < MAX_WAITING_PICTURES
        )
        self._queue(_Told(event, picture_of(event, frame) if is_pictured else None))

    def _queue(self, record: Record | _Told) -> None:
        if self._waiting.qsize() < MAX_WAITING_RECORDS or isinstance(record, SummaryRecord):
            self._waiting.put(record)
        else:
            self._miss(1)

    def problem(self) -> str | None:
        if self._waiting.qsize() >= MAX_WAITING_RECORDS:
            return f"the disk under {self._folder} is not keeping up"
        return self._failure

    def close(self) -> None:
        if self._thread.is_alive():
            self._waiting.put(None)
            self._thread.join(_CLOSE_WAIT_S)
        while not self._waiting.empty():
            with contextlib.suppress(queue.Empty):
                self._miss(self._waiting.get_nowait() is not None)
        self._waiting.put(None)  # ends the thread, should a stuck disk come back

    def _miss(self, count: int) -> None:
        with self._counting:
            self.missed += count

    def _work(self) -> None:
        while True:
            sync_in_s = max(0.0, self._synced_s + self._sync_s - time.monotonic())
            if self._unsynced and not sync_in_s:
                self._sync()
            try:
                record = self._waiting.get(timeout=sync_in_s if self._unsynced else None)
            except queue.Empty:
                continue
            if record is None:
                break
            self._take(record)
        self._write_events()
        self._miss(len(self._unwritten))
        self._close_file()

    def _take(self, record: Record | _Told) -> None:
        if isinstance(record, _Told):
            self._unwritten.append(record)
            if len(self._unwritten) > MAX_KEPT_EVENTS:
                self._unwritten.popleft()
                self._miss(1)
        elif isinstance(record, StartRecord):
            self._header, self._origin_s = _line(record), posix_time_s(record.started_at)
        self._write_events()
        if isinstance(record, _Told):
            return
        self._time_s = getattr(record, "time_s", self._time_s)
        try:
            line = b"" if isinstance(record, StartRecord) else _line(record)
            self._write(self._stream_with_room_for(len(line)), line)
            if not isinstance(record, NoticeRecord):  # so short that it may fit on a full disk
                self._failure = None
        except OSError as error:
            self._fail(error)
            self._miss(not isinstance(record, StartRecord))  # that one is kept, and tried again

    def _write_events(self) -> None:
        try:
            while self._unwritten:
                self._write_event(self._unwritten[0])
                self._unwritten.popleft()
        except OSError as error:
            self._fail(error)

    def _write_event(self, told: _Told) -> None:
        """The picture goes first, so that no line names one that a kill left half written."""
        jpeg = (told.picture.result() if told.picture else None) or b""
        line = _line(told.event)
        stream = self._stream_with_room_for(len(line) + len(jpeg))
        name = self._save_picture(told.event.id, jpeg) if jpeg else None
        self._write(stream, _line(told.event.model_dump() | {"picture": name}) if name else line)
        self._beside_bytes += BYTES_PER_EVENT + (len(jpeg) if name else 0)

    def _save_picture(self, event_id: int, jpeg: bytes) -> str | None:
        """None if it cannot be kept. The event's line may still fit, and matters more."""
        assert self._file is not None
        name = picture_name(self._file.path, event_id)
        path = self._folder / name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(jpeg)
        except OSError as error:
            with contextlib.suppress(OSError):
                path.unlink()
            self._failure = f"cannot keep pictures in {path.parent}: {error.strerror or error}"
            return None
        self._unsynced_pictures.append(path)
        return name

    def _write(self, stream: FileIO, line: bytes) -> None:
        missed = self.missed
        if missed > self._noted_missed:
            message = f"{missed - self._noted_missed} records could not be written to this log"
            gap = NoticeRecord(time_s=self._time_s, level="warning", subject=self.name, message=message)
            line = _line(gap) + line
        self._append(stream, line if self._size else self._header + line)
        self._noted_missed = missed
        if self._size - self._indexed_bytes > _INDEX_EVERY_BYTES:
            self._index()

    def _stream_with_room_for(self, size: int) -> FileIO:
        file_bytes = self._max_bytes // _FILES_PER_CAP
        is_full = self._size > len(self._header) and self._size + self._beside_bytes + size > file_bytes
        if is_full or self._was_tampered_with():
            self._close_file()
        if self._stream is None:
            self._file, self._stream = create_next(self._folder, self._file)
        if (room_bytes := max(file_bytes, len(self._header) + size)) > self._room_bytes:
            self._room_bytes = room_bytes
            dropped = drop_oldest(self._folder, self._max_bytes - room_bytes)
            if dropped and not self._told_of_cap:
                self._told_of_cap = True
                log.warning(
                    "the logs in %s have reached outputs.log_max_mb; deleting the oldest, from %s on",
                    self._folder,
                    dropped[0].name,
                )
        return self._stream

    def _was_tampered_with(self) -> bool:
        """Whoever frees a full disk may delete the open log or its folder, or empty it like logrotate."""
        if self._stream is None or self._file is None:
            return False
        status = os.fstat(self._stream.fileno())
        if status.st_nlink and status.st_size != self._size:
            log.warning("%s was changed by another program. The run goes on in a new file", self._file.path)
        return not status.st_nlink or status.st_size != self._size

    def _index(self) -> None:
        """While the new lines are still in the system's cache, so that no query has to read them."""
        self._indexed_bytes = self._size
        with contextlib.suppress(OSError):
            if self._file is not None:
                index_of(self._file.path, self._origin_s)

    def _append(self, stream: FileIO, content: bytes) -> None:
        try:
            written = 0
            while written < len(content):
                written += stream.write(content[written:])
        except OSError as error:
            # Take back the half line. Where that fails too, leave it as the last line of its file.
            try:
                stream.truncate(self._size)
                stream.seek(self._size)
            except OSError:
                self._close_file()
            if error.errno not in _DISK_FULL and self._size:
                self._close_file()
            raise
        self._size += len(content)
        self._unsynced = True

    def _sync(self) -> None:
        self._synced_s, self._unsynced = time.monotonic(), False
        pictures, self._unsynced_pictures = self._unsynced_pictures, []
        for path in *pictures, *{picture.parent for picture in pictures}:
            sync(path)
        try:
            if self._stream is not None:
                os.fsync(self._stream.fileno())
        except OSError as error:
            self._fail(error)

    def _close_file(self) -> None:
        if self._stream is None or self._file is None:
            return
        self._sync()
        with contextlib.suppress(OSError):
            status = os.fstat(self._stream.fileno())
            self._stream.close()
            if status.st_nlink and not status.st_size:
                self._file.path.unlink()
        self._index()
        self._stream = None
        self._size = self._beside_bytes = self._indexed_bytes = self._room_bytes = 0

    def _fail(self, error: OSError) -> None:
        self._failure = f"cannot write the run log in {self._folder}: {error.strerror or error}"


def _line(record: object) -> bytes:
    return json_text(record).encode() + b"\n"
