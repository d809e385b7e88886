"""From the sources that the settings name to sensors."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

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


def open_sensors(settings: SensorSettings, *, loop: bool) -> dict[Modality, Sensor[Any]]:
    """A sensor for each modality that is on, not yet started. With `loop`, recordings play over and over."""
    named = {modality: getattr(settings, setting) for modality, setting in SOURCE_SETTINGS.items()}
    sources = {modality: source for modality, source in named.items() if source is not None}
    if settings.live:
        sources = live.discover() | sources
    elif all(source.lower() == OFF for source in sources.values()):
        sources = {modality: str(path) for modality, (path, _) in _SAMPLES.items()} | sources
    sensors: dict[Modality, Sensor[Any]] = {}
    with ExitStack() as opened:
        for modality in SOURCE_SETTINGS:
            if (source := sources.get(modality, OFF)).lower() != OFF:
                sensors[modality] = _open(modality, source, settings, loop)
                opened.callback(sensors[modality].close)
        opened.pop_all()
    if not sensors and settings.live:
        raise InputError("--live found no camera, microphone or radar to use; `maoi doctor` says why")
    if not sensors:
        raise InputError("every source is off; name one with --camera, --mic or --radar")
    return sensors


def _open(modality: Modality, source: str, settings: SensorSettings, loop: bool) -> Sensor[Any]:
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
