"""From what a user typed to the source that reads it."""

import os
import re
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from maoi.agent.sensors.live.camera.sensor import LiveCamera
from maoi.agent.sensors.live.sound_faults import LiveSound
from maoi.agent.sensors.live.source import Source
from maoi.agent.sensors.live.stores import NewestPicture, NewestSound
from maoi.agent.sensors.live.supervisor import LiveSensor, Store
from maoi.agent.sensors.mmwave import read_config
from maoi.agent.sensors.orientation import Orientation
from maoi.agent.sensors.windows import SignalWindow
from maoi.core.errors import InputError
from maoi.core.files import user_path
from maoi.core.redact import redact
from maoi.core.settings.sensors import SOURCE_SETTINGS, SensorSettings
from maoi.core.types.names import Modality

_Opener = Callable[[str, SensorSettings], Source]


def _reader(name: str) -> _Opener:
    """`MODULE:CLASS` under this package. It is imported when chosen, because each brings a large library."""
    module, _, attribute = name.partition(":")
    return lambda *given: getattr(import_module(f"{__package__}.{module}"), attribute)(*given)


def _python(modality: Modality, source: str, settings: SensorSettings) -> Source:
    from maoi.agent.sensors.live.python_source import PythonSource

    return PythonSource(modality, source, settings)


def _standard_input(source: str, settings: SensorSettings) -> Source:
    from maoi.agent.sensors.live.signal.standard_input import StandardInput

    return StandardInput(settings)


def _serial_port(source: str, settings: SensorSettings) -> Source:
    from maoi.agent.sensors.live.signal.serial_port import SerialPort

    config = read_config(user_path(settings.radar_cfg)) if settings.radar_cfg else None
    return SerialPort(source, settings, config)


# One line for each kind of source: its modality, what the user types (in any case), and what reads it.
READERS: list[tuple[Modality, str, _Opener]] = [
    ("image", r"(rtsp|rtsps|http|https)://.*", _reader("camera.streams:NetworkCamera")),
    ("image", r"picamera2?(:[0-9]{1,3})?", _reader("camera.attached:PiCamera")),
    ("image", r"[0-9]{1,4}", _reader("camera.attached:UsbCamera")),
    ("image", r"python:.*", partial(_python, "image")),
    ("audio", r"(rtsp|rtsps|http|https)://.*", _reader("camera.streams:NetworkMicrophone")),
    ("audio", r"python:.*", partial(_python, "audio")),
    ("signal", r"-|/dev/stdin", _standard_input),
    ("signal", r"(socket|rfc2217)://.*", _serial_port),
    ("signal", r"(\\\\\.\\)?COM[0-9]+", _serial_port),
    ("signal", r"python:.*", partial(_python, "signal")),
]
# For a device's path, or a microphone's name.
_DEVICE_READERS: dict[Modality, _Opener] = {
    "image": _reader("camera.attached:UsbCamera"),
    "audio": _reader("microphone:Microphone"),
    "signal": _serial_port,
}

_URL = re.compile(r"[a-z][a-z0-9+.-]+://", re.IGNORECASE)
# Microphones have names such as "USB Audio 2.0" and "HDA Intel: ALC3246 Analog (hw:0,0)".
_FILE_NAME = re.compile(r"^[~./\\]|^[A-Za-z]:[\\/]|^\S*[/\\]\S*$|\.[A-Za-z][A-Za-z0-9]{1,4}$")
_NOT_SENSORS = ("/dev/shm/", "/dev/fd/", "/dev/null", "/dev/zero", "/dev/random", "/dev/urandom")
_MISSED_FRAMES_IN_A_STALL = 3


def is_live_source(modality: Modality, source: str) -> bool:
    """Whether `source` names a device, stream or Python source, present or not, rather than a file."""
    opener = _registered(modality, source)
    if _URL.match(source) or source.startswith("python:") or opener is _standard_input:
        return True
    # Unlike Path's methods, these take any text.
    if os.path.isfile(source) or os.path.isdir(source) or source.startswith(_NOT_SENSORS):  # noqa: PTH112, PTH113
        return False
    if opener is not None:
        return True
    if modality == "audio":
        return bool(source.strip()) and source != "off" and not _FILE_NAME.search(source)
    return source.startswith("/dev/") or (os.path.exists(source) and Path(source).is_char_device())  # noqa: PTH110


def open_live(
    modality: Modality, source: str, settings: SensorSettings, store: Store[Any] | None = None
) -> LiveSensor[Any]:
    """A sensor for `source`, not yet started. With `store`, deliveries go there in place of a window.

    Raises only for what waiting cannot mend, such as a bad .cfg or a missing library. A device that is
    absent is "down" until it appears.
    """
    opener = _registered(modality, source)
    if opener is None and _URL.match(source):
        raise InputError(
            f"sensors.{SOURCE_SETTINGS[modality]}: cannot read {redact(source)}; "
            f"a URL starts with one of {', '.join(_schemes(modality))}"
        )
    reader, stall_s = (opener or _DEVICE_READERS[modality])(source, settings), settings.stall_s
    if modality == "image":
        return LiveCamera(reader, store or NewestPicture(Orientation.set_in(settings)), stall_s)
    if modality == "audio":
        return LiveSound(reader, store or NewestSound(settings.audio_window_s), stall_s)
    rate_hz = getattr(reader, "rate_hz", settings.radar_rate_hz)
    if rate_hz is not None:
        stall_s = max(stall_s, _MISSED_FRAMES_IN_A_STALL / rate_hz)
    return LiveSensor(reader, store or SignalWindow(settings.signal_window_s, rate_hz), stall_s)


def _registered(modality: Modality, source: str) -> _Opener | None:
    for kind, pattern, opener in READERS:
        if kind == modality and re.fullmatch(pattern, source, re.IGNORECASE | re.DOTALL):
            return opener
    return None


def _schemes(modality: Modality) -> list[str]:
    patterns = [pattern for kind, pattern, _ in READERS if kind == modality and "://" in pattern]
    return [f"{name}://" for pattern in patterns for name in re.findall(r"\w+", pattern.partition("://")[0])]
