"""From what a user typed to the source that reads it."""

import os
import re
from pathlib import Path
from typing import Any

from maoi.agent.sensors.live.camera.sensor import LiveCamera
from maoi.agent.sensors.live.source import Source
from maoi.agent.sensors.live.stores import NewestPicture, NewestSound
from maoi.agent.sensors.live.supervisor import LiveSensor, Store
from maoi.agent.sensors.mmwave import read_config
from maoi.agent.sensors.windows import SignalWindow
from maoi.core.errors import InputError
from maoi.core.files import user_path
from maoi.core.redact import redact
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.names import Modality

_URL = re.compile(r"([a-z][a-z0-9+.-]+)://", re.IGNORECASE)
_PICAMERA = re.compile(r"picamera2?(?::([0-9]{1,3}))?", re.IGNORECASE)
_CAMERA_NUMBER = re.compile(r"[0-9]{1,4}")
_WINDOWS_PORT = re.compile(r"(\\\\\.\\)?COM[0-9]+", re.IGNORECASE)
# Microphones have names such as "USB Audio 2.0" and "HDA Intel: ALC3246 Analog (hw:0,0)".
_FILE_NAME = re.compile(r"^[~./\\]|^[A-Za-z]:[\\/]|^\S*[/\\]\S*$|\.[A-Za-z][A-Za-z0-9]{1,4}$")
_NOT_SENSORS = ("/dev/shm/", "/dev/fd/", "/dev/null", "/dev/zero", "/dev/random", "/dev/urandom")
_STANDARD_INPUT = ("-", "/dev/stdin")
_STREAM_SCHEMES = ("rtsp", "rtsps", "http", "https")
_SERIAL_SCHEMES = ("socket", "rfc2217")
_MISSED_FRAMES_IN_A_STALL = 3


def is_live_source(modality: Modality, source: str) -> bool:
    """Whether `source` names a device, stream or Python source, present or not, rather than a file."""
    if _URL.match(source) or source.startswith("python:"):
        return True
    if modality == "signal" and source in _STANDARD_INPUT:
        return True
    # Unlike Path's methods, these take any text.
    if os.path.isfile(source) or os.path.isdir(source) or source.startswith(_NOT_SENSORS):  # noqa: PTH112, PTH113
        return False
    if modality == "audio":
        return bool(source.strip()) and source != "off" and not _FILE_NAME.search(source)
    if source.startswith("/dev/") or (os.path.exists(source) and Path(source).is_char_device()):  # noqa: PTH110
        return True
    patterns = (_CAMERA_NUMBER, _PICAMERA) if modality == "image" else (_WINDOWS_PORT,)
    return any(pattern.fullmatch(source) for pattern in patterns)


def open_live(
    modality: Modality, source: str, settings: SensorSettings, store: Store[Any] | None = None
) -> LiveSensor[Any]:
    """A sensor for `source`, not yet started. With `store`, deliveries go there in place of a window.

    Raises only for what waiting cannot mend, such as a bad .cfg or a missing library. A device that is
    absent is "down" until it appears.
    """
    stall_s = settings.stall_s
    window: Store[Any]
    if modality == "image":
        reader, window = _camera(source, settings), NewestPicture()
    elif modality == "audio":
        reader, window = _microphone(source, settings), NewestSound(settings.audio_window_s)
    else:
        reader, rate_hz = _signal(source, settings)
        window = SignalWindow(settings.signal_window_s, rate_hz)
        if rate_hz is not None:
            stall_s = max(stall_s, _MISSED_FRAMES_IN_A_STALL / rate_hz)
    return (LiveCamera if modality == "image" else LiveSensor)(
        reader, window if store is None else store, stall_s
    )


def _is_url(source: str, setting: str, schemes: tuple[str, ...]) -> bool:
    url = _URL.match(source)
    if url and url[1].lower() not in schemes:
        known = ", ".join(f"{scheme}://" for scheme in schemes)
        raise InputError(f"sensors.{setting}: cannot read {redact(source)}; a URL starts with one of {known}")
    return bool(url)


# Each reader is imported when it is chosen, because each brings a large library.
def _camera(source: str, settings: SensorSettings) -> Source:
    if source.startswith("python:"):
        return _python("image", source, settings)
    if _is_url(source, "camera", _STREAM_SCHEMES):
        from maoi.agent.sensors.live.camera.streams import NetworkCamera

        return NetworkCamera(source, settings)
    from maoi.agent.sensors.live.camera.attached import PiCamera, UsbCamera

    if picamera := _PICAMERA.fullmatch(source):
        return PiCamera(int(picamera[1] or 0), settings.camera_size)
    return UsbCamera(int(source) if _CAMERA_NUMBER.fullmatch(source) else source, settings.camera_size)


def _microphone(source: str, settings: SensorSettings) -> Source:
    if source.startswith("python:"):
        return _python("audio", source, settings)
    if _is_url(source, "mic", _STREAM_SCHEMES):
        from maoi.agent.sensors.live.camera.streams import NetworkMicrophone

        return NetworkMicrophone(source, settings)
    from maoi.agent.sensors.live.microphone import Microphone

    return Microphone(source)


def _signal(source: str, settings: SensorSettings) -> tuple[Source, float | None]:
    """With its frame rate, where that is known beforehand."""
    if source.startswith("python:"):
        return _python("signal", source, settings), settings.radar_rate_hz
    if source in _STANDARD_INPUT:
        from maoi.agent.sensors.live.signal.standard_input import StandardInput

        return StandardInput(settings), settings.radar_rate_hz
    from maoi.agent.sensors.live.signal.serial_port import SerialPort

    _is_url(source, "radar", _SERIAL_SCHEMES)
    config = read_config(user_path(settings.radar_cfg)) if settings.radar_cfg else None
    port = SerialPort(source, settings, config)
    return port, port.rate_hz


def _python(modality: Modality, source: str, settings: SensorSettings) -> Source:
    from maoi.agent.sensors.live.python_source import PythonSource

    return PythonSource(modality, source, settings.radar_columns)
