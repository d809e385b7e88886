"""Streams: the node's sensors, each under its name."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from maoi.agent.sensors.opening import open_all
from maoi.agent.sensors.sensor import Sensor
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.settings.cameras import MAX_CAMERAS
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.names import STREAM_OF, Modality


@dataclass(frozen=True, eq=False)
class NamedSensor:
    name: str
    modality: Modality
    sensor: Sensor[Any]
    settings: Settings  # with a camera's own zones and rotation
    is_first: bool = True  # the first stream of a modality fills the records' keys for that modality

    @property
    def title(self) -> str:
        """For messages."""
        kind = STREAM_OF[self.modality]
        return self.name if self.name.startswith(kind) else f"{kind} {self.name}"

    @property
    def weight(self) -> float:
        return self.settings.plan.weights.get(self.name, 1.0)

    @property
    def sensor_w(self) -> float:
        """While it senses. A camera is charged by the frame."""
        power = self.settings.power
        return {"audio": power.mic_w, "signal": power.radar_w}.get(self.modality, 0.0)

    @property
    def frame_j(self) -> float:
        return self.settings.power.camera_j if self.modality == "image" else 0.0


def cameras_of(settings: Settings) -> dict[str, Settings]:
    """Each named camera, with the settings of a node that has it alone. `sensors.camera` comes first."""
    cameras = {}
    if settings.sensors.camera is not None and settings.sensors.camera.lower() != "off":
        cameras[STREAM_OF["image"]] = settings
    for name, camera in settings.cameras.items():
        if camera.source.lower() == "off":
            continue
        if name.lower() in cameras:
            raise InputError(f"cameras.{name}: the camera of sensors.camera has that name already")
        rotate = settings.sensors.rotate if camera.rotate is None else camera.rotate
        sensors = settings.sensors.model_copy(update={"camera": camera.source, "rotate": rotate})
        cameras[name] = settings.model_copy(
            update={"sensors": sensors, "objects": camera.objects(settings.objects)}
        )
    if len(cameras) > MAX_CAMERAS:
        raise InputError(f"there are {len(cameras)} cameras, and the limit is {MAX_CAMERAS}")
    return cameras


def camera_sensors(settings: Settings) -> dict[str, SensorSettings]:
    return {name: own.sensors for name, own in cameras_of(settings).items()}


def open_streams(settings: Settings, *, loop: bool) -> list[NamedSensor]:
    """Not yet started. With `loop`, recordings play over and over."""
    firsts: dict[str, Sensor[Any]] = {}
    further_cameras: dict[str | None, Sensor[Any]] = {}
    with ExitStack() as opened:
        for source, sensor in open_all(settings.sensors, camera_sensors(settings), loop=loop):
            opened.callback(sensor.close)
            if source.modality in firsts:
                further_cameras[source.camera_name] = sensor
            else:
                firsts[source.modality] = sensor
        streams = named(settings, {**firsts, **further_cameras})
        opened.pop_all()
    return streams


def named(settings: Settings, sensors: Mapping[Any, Sensor[Any]]) -> list[NamedSensor]:
    """`sensors` are by modality, and cameras after the first by name."""
    cameras = cameras_of(settings)
    first_camera = next(iter(cameras), STREAM_OF["image"])
    streams = []
    for key, sensor in sensors.items():
        name = first_camera if key == "image" else STREAM_OF.get(key, key)
        modality: Modality = key if key in STREAM_OF else "image"
        streams.append(NamedSensor(name, modality, sensor, cameras.get(name, settings), key in STREAM_OF))
    names = [stream.name for stream in streams]
    known = {*names, *settings.cameras, *STREAM_OF.values()}  # a source that is off may keep its weight
    if unknown := [name for name in settings.plan.weights if name not in known]:
        raise InputError(f"plan.weights: no stream is named '{unknown[0]}'; there are {', '.join(names)}")
    return streams
