"""From the sources that the settings name to sensors."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

from maoi import sample_data
from maoi.agent.sensors import live
from maoi.agent.sensors.files import open_audio, open_signal, open_video
from maoi.agent.sensors.replay import AudioReplay, SignalReplay, VideoReplay
from maoi.agent.sensors.sensor import Sensor
from maoi.agent.sensors.simulator import SimulatedRadar
from maoi.core.errors import InputError
from maoi.core.files import user_path
from maoi.core.settings.sensors import SOURCE_SETTINGS, SensorSettings
from maoi.core.types.names import Modality

__all__ = ["open_sensors"]

OFF, SIMULATED = "off", "simulated"
_SAMPLES: dict[Modality, tuple[Path, str]] = {
    "image": (sample_data.CAMERA, "sample video"),
    "audio": (sample_data.MIC, "sample sound (partly synthetic)"),
    "signal": (sample_data.RADAR, "sample radar (simulated)"),
}


class SourceSpec(NamedTuple):
    """A source that is on."""

    modality: Modality
    address: str  # as typed: a file, a device, a URL
    settings: SensorSettings
    camera_name: str | None = None  # of a named camera


def _sample_clips() -> dict[Modality, str]:
    return {modality: str(path) for modality, (path, _) in _SAMPLES.items()}


def sources_of(
    settings: SensorSettings,
    cameras: Mapping[str, SensorSettings],
    if_none_named: Callable[[], dict[Modality, str]],
) -> list[SourceSpec]:
    """Cameras come first. `cameras` has each one's own settings, and takes the place of `settings.camera`."""
    named = {modality: getattr(settings, setting) for modality, setting in SOURCE_SETTINGS.items()}
    addresses = {modality: address for modality, address in named.items() if address is not None}
    if settings.live:
        addresses = live.discover() | addresses
    elif not cameras and all(address.lower() == OFF for address in addresses.values()):
        addresses = if_none_named() | addresses
    if cameras:
        addresses["image"] = OFF
    return [SourceSpec("image", own.camera or "", own, name) for name, own in cameras.items()] + [
        SourceSpec(modality, address, settings)
        for modality in SOURCE_SETTINGS
        if (address := addresses.get(modality, OFF)).lower() != OFF
    ]


def open_sensors(settings: SensorSettings, *, loop: bool) -> dict[Modality, Sensor[Any]]:
    """A sensor for each modality that is on, not yet started. With `loop`, recordings play over and over."""
    return {source.modality: sensor for source, sensor in open_all(settings, {}, loop=loop)}


def open_all(
    settings: SensorSettings, cameras: Mapping[str, SensorSettings], *, loop: bool
) -> list[tuple[SourceSpec, Sensor[Any]]]:
    """If one fails to open, those before it are closed."""
    sources = sources_of(settings, cameras, _sample_clips)
    if not sources and settings.live:
        raise InputError("--live found no camera, microphone or radar to use; `maoi doctor` says why")
    if not sources:
        raise InputError("every source is off; name one with --camera, --mic or --radar")
    with ExitStack() as opened:
        sensors = [opened.enter_context(closing(open_source(source, loop=loop))) for source in sources]
        opened.pop_all()
    return list(zip(sources, sensors, strict=True))


def open_source(wanted: SourceSpec, *, loop: bool) -> Sensor[Any]:
    modality, source, settings, _ = wanted
    if not source.strip():
        raise InputError(f"--{SOURCE_SETTINGS[modality]} is empty; name a source, or `off`")
    if modality == "signal" and source.lower() == SIMULATED:
        radar = SimulatedRadar(settings.radar_rate_hz) if settings.radar_rate_hz else SimulatedRadar()
        return SignalReplay(radar, "simulated radar", settings.signal_window_s, loop=False)
    if live.is_live_source(modality, source):
        return live.open_live(modality, source, settings)
    path = user_path(source)
    sample, label = _SAMPLES[modality]
    description = label if path == sample else str(path)
    if modality == "image":
        return VideoReplay(open_video(path, settings), description, loop=loop)
    if modality == "audio":
        return AudioReplay(
            open_audio(path, settings.mic_channel), description, settings.audio_window_s, loop=loop
        )
    return SignalReplay(open_signal(path, settings), description, settings.signal_window_s, loop=loop)
