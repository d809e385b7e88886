"""Appends records to the run log, on a thread of its own."""

import contextlib
import errno
import logging
import math
import os
import queue
import threading
import time
from collections.abc import Sequence
from io import FileIO
from pathlib import Path

from maoi.agent.outputs.runlog.folder import LogFile, create_next, drop_oldest
from maoi.agent.outputs.sink import Sink, json_text
from maoi.core.errors import InputError
from maoi.core.files import user_path
from maoi.core.settings import Settings
from maoi.core.types.events import Event
from maoi.core.types.records import NoticeRecord, OutputRecord, Record, StartRecord
from maoi.core.types.samples import Frame

log = logging.getLogger(__name__)

MAX_WAITING_RECORDS = 2048
_FILES_PER_CAP = 10  # so making room gives up a tenth of the history at a time
_CLOSE_WAIT_S = 5.0
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)


def open_sink(settings: Settings, _: Sequence[Sink]) -> Sink:
    outputs = settings.outputs
    max_bytes = int(outputs.log_max_mb * 1e6)
    return RunLog(user_path(outputs.out or ""), max_bytes=max_bytes, sync_s=outputs.log_sync_s)


class RunLog(Sink):
    """Only ever appends whole lines to files that it created, and each file opens with the start record.

    A record that finds the disk full, or too many others waiting, is dropped and counted. The next one
    that can be written is preceded by a notice of the gap.
    """

    name = "log"

    def __init__(self, folder: Path, *, max_bytes: int, sync_s: float) -> None:
        self._folder, self._max_bytes, self._sync_s = folder, max_bytes, sync_s
        self._file: LogFile | None = None
        self._stream: FileIO | None = None
        self._size = 0
        self._header = b""
        self._time_s = 0.0
        self._synced_s = -math.inf
        self._unsynced = False
        self._noted_missed = 0
        self._told_of_cap = False
        self._failure: str | None = None
        self._counting = threading.Lock()
        self._waiting: queue.SimpleQueue[Record | Event | None] = queue.SimpleQueue()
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
        self._queue(event)

    def _queue(self, record: Record | Event) -> None:
        if self._waiting.qsize() < MAX_WAITING_RECORDS or record.type == "summary":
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
            try:
                self._write(record)
                if not isinstance(record, NoticeRecord | Event):  # so short that it may fit on a full disk
                    self._failure = None
            except OSError as error:
                self._fail(error)
                self._miss(not isinstance(record, StartRecord))  # that one is kept, and tried again
        self._close_file()

    def _write(self, record: Record | Event) -> None:
        line = _line(record)
        if isinstance(record, StartRecord):
            self._header, line = line, b""
        self._time_s = getattr(record, "time_s", self._time_s)
        missed = self.missed
        if missed > self._noted_missed:
            message = f"{missed - self._noted_missed} records could not be written to this log"
            gap = NoticeRecord(time_s=self._time_s, level="warning", subject=self.name, message=message)
            line = _line(gap) + line
        stream = self._stream_with_room_for(len(line))
        self._append(stream, line if self._size else self._header + line)
        self._noted_missed = missed

    def _stream_with_room_for(self, size: int) -> FileIO:
        file_bytes = self._max_bytes // _FILES_PER_CAP
        # Whoever frees a full disk may well delete the open log, or its folder.
        deleted = self._stream is not None and os.fstat(self._stream.fileno()).st_nlink == 0
        if deleted or (self._size > len(self._header) and self._size + size > file_bytes):
            self._close_file()
        if self._stream is None:
            self._file, self._stream = create_next(self._folder, self._file)
        if not self._size:
            dropped = drop_oldest(self._folder, self._max_bytes - max(file_bytes, len(self._header) + size))
            if dropped and not self._told_of_cap:
                self._told_of_cap = True
                log.warning(
                    "the logs in %s have reached outputs.log_max_mb; deleting the oldest, from %s on",
                    self._folder,
                    dropped[0].name,
                )
        return self._stream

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
        self._stream, self._size = None, 0

    def _fail(self, error: OSError) -> None:
        self._failure = f"cannot write the run log in {self._folder}: {error.strerror or error}"


def _line(record: Record | Event) -> bytes:
    return json_text(record).encode() + b"\n"
