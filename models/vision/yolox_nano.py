"""YOLOX-Nano from its publisher: the default detector, whenever it can be had."""

import contextlib
import dataclasses
import logging
import os
import threading
import time

from maoi.core.errors import InputError, MaoiError
from maoi.core.files import write_atomically
from maoi.core.settings.models import ModelSettings
from maoi.models.runtime.interface import Recipe
from maoi.models.store.cache import export_folder, exported
from maoi.models.store.downloads import DownloadError, failure_note, is_downloaded, url_file
from maoi.models.vision.onnx_recipes import downloaded_yolo

log = logging.getLogger(__name__)

NAME, FALLBACK = "yolox-nano", "detr"
URL = "https://github.com/Megvii-BaseDetection/YOLOX/releases/download/0.1.1rc0/yolox_nano.onnx"
SHA256 = "c789161ed43c8269fcd4e67c67eeeb4e80c622da2eb296a20bc6007bd18a0b7d"
# The choice is kept in the environment so that child processes inherit it. Else a download that ends in
# the middle of a run would have them calibrate one detector while the run uses the other.
CHOICE_VARIABLE = "MAOI_AUTO_DETECTOR"

_SILENCE_S = 5.0
_RETRY_AFTER_S = 24 * 3600
_choosing = threading.Lock()


def recipe(settings: ModelSettings) -> Recipe:
    return dataclasses.replace(downloaded_yolo(URL, SHA256), model=NAME)


def auto_detector() -> str:
    """What `models.detector = "auto"` stands for, in this process and its children."""
    with _choosing:
        if not os.environ.get(CHOICE_VARIABLE):
            os.environ[CHOICE_VARIABLE] = _choose()
    if (choice := os.environ[CHOICE_VARIABLE]) not in (NAME, FALLBACK):
        raise InputError(f"{CHOICE_VARIABLE} must be {NAME} or {FALLBACK}, or not be set")
    return choice


def _choose() -> str:
    settings = ModelSettings(detector=NAME)
    if export_folder(recipe(settings)).is_dir() or is_downloaded(URL, SHA256):
        obstacle = None
    elif (obstacle := _noted_obstacle()) is None:
        obstacle = _Attempt().wait()
    elif _is_time_to_retry():
        _Attempt()  # for the next start
    if obstacle is None:
        try:
            exported(recipe(settings), settings)
            return NAME
        except MaoiError as error:
            log.warning("Using DETR, as the lighter YOLOX-Nano could not be prepared: %s", error)
            return FALLBACK
    log.warning("Using DETR, as the lighter YOLOX-Nano %s. It is tried again another day", obstacle)
    return FALLBACK


def _noted_obstacle() -> str | None:
    try:
        return failure_note(NAME).read_text("utf-8", "replace")[:300] or None
    except OSError:
        return None


def _is_time_to_retry() -> bool:
    try:
        return abs(time.time() - failure_note(NAME).stat().st_mtime) > _RETRY_AFTER_S
    except OSError:  # another process has just removed the note
        return True


def _write_note(obstacle: str) -> str:
    with contextlib.suppress(MaoiError):
        write_atomically(failure_note(NAME), obstacle.encode())
    return obstacle


class _Attempt:
    """A download on a thread of its own, since no time-out covers the look-up of a host's name."""

    def __init__(self) -> None:
        self._heard_s = time.monotonic()
        self._obstacle: str | None = None
        self._thread = threading.Thread(target=self._download, name=NAME, daemon=True)
        self._thread.start()

    def wait(self) -> str | None:
        """For as long as bytes keep coming. None when the file is there, else what went wrong."""
        while self._thread.is_alive():
            if time.monotonic() - self._heard_s > _SILENCE_S:
                return _write_note(f"could not be downloaded (no answer in {_SILENCE_S:g} s)")
            self._thread.join(0.1)
        return self._obstacle

    def _download(self) -> None:
        try:
            url_file(URL, sha256=SHA256, on_block=self._hear)
        except MaoiError as error:
            reason = error.reason if isinstance(error, DownloadError) else error
            self._obstacle = _write_note(f"could not be downloaded ({reason})")

    def _hear(self) -> None:
        self._heard_s = time.monotonic()
