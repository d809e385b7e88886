"""A recording's content at every quarter second, worked out once with the real features and detector."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from maoi.agent.features.extractor import FeatureExtractor
from maoi.agent.sensing import first_window_s
from maoi.agent.sensors import open_sensors
from maoi.comparison.recordings import MAX_LENGTH_S, Recording
from maoi.core.clock import ManualClock
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.names import NETWORK_OF, Modality, NetworkName
from maoi.core.types.records import Features
from maoi.core.types.results import Detection, Output
from maoi.core.types.samples import AudioSample, ImageSample, SignalSample, Update
from maoi.models.runtime.loading import Networks

STEP_S = 0.25
_DETECT_EVERY_STEPS = 4
_KEPT_WIDTH_PX = 256


@dataclass(frozen=True)
class Moment:
    features: Features  # of sound and signal; those of images depend on when the last one was taken
    image: ImageSample | None  # every n-th pixel, which leaves the mean difference of two frames as it was
    detection: Detection | None
    sensing_s: dict[Modality, float]
    audio: AudioSample | None = None  # what decides whether an answer can be reused
    signal: SignalSample | None = None


@dataclass(frozen=True)
class Trace:
    name: str
    start_s: float  # the time in the recording of the first moment
    moments: list[Moment]
    outputs: dict[NetworkName, Output]  # one real answer each: what an answer says moves no plan
    sizes: dict[NetworkName, float]

    @property
    def modalities(self) -> list[Modality]:
        return list(self.moments[0].sensing_s)

    @property
    def length_s(self) -> float:
        return len(self.moments) * STEP_S

    def at(self, time_s: float) -> Moment:
        return self.moments[math.floor(time_s / STEP_S + 1e-6) % len(self.moments)]

    def edited_as(self, recording: Recording) -> "Trace":
        times_s = [time_s for span_s in recording.spans_s for time_s in np.arange(*span_s, STEP_S).tolist()]
        moments = [self.at(time_s - self.start_s) for time_s in times_s]
        return replace(self, name=recording.name, moments=moments or self.moments)

    def extractor(self, offset_s: float = 0.0) -> Callable[[Update], Features]:
        of_images = FeatureExtractor()

        def extract(update: Update) -> Features:
            i_img = of_images(Update(update.seq, update.tick_s, update.image)).i_img
            return self.at(update.tick_s + offset_s).features.model_copy(update={"i_img": i_img})

        return extract


def trace_of(recording: Recording, settings: Settings, networks: Networks) -> Trace:
    """Starts at the first full window and covers one lap, so that the trace loops as the recording does."""
    settings = recording.playing_in(settings)
    first_s, length_s = first_window_s(recording.files, settings), _length_s(settings)
    sensors, extract = open_sensors(settings.sensors, loop=True), FeatureExtractor()
    moments: list[Moment] = []
    update, detection = Update(0, 0.0), None
    try:
        for sensor in sensors.values():
            sensor.start(ManualClock())
        for step in range(max(1, round(length_s / STEP_S))):
            time_s = first_s + step * STEP_S
            new = {name: sample for name, sensor in sensors.items() if (sample := sensor.read(time_s))}
            update = replace(update, tick_s=time_s, **new)
            for sensor in sensors.values():
                if (health := sensor.health(time_s)).state == "down":
                    raise InputError(str(health.detail))
            if update.image and "detector" in networks.identities and step % _DETECT_EVERY_STEPS == 0:
                detection = networks.run("detector", update.image)
            moments.append(_moment(update, extract(replace(update, image=None)), detection))
    finally:
        for sensor in sensors.values():
            sensor.close()
    samples = {NETWORK_OF[modality]: sample for modality, sample in update.samples.items()}
    if update.image and detection:
        samples["detector"] = update.image
    outputs = {name: networks.run(name, sample) for name, sample in samples.items()}
    sizes = {name: networks.size_of(name, sample) for name, sample in samples.items()}
    return Trace(recording.name, first_s, moments, outputs, sizes)


def _moment(update: Update, features: Features, detection: Output | None) -> Moment:
    image = update.image
    if image is not None:
        stride = math.ceil(image.pixels.shape[1] / _KEPT_WIDTH_PX)
        image = replace(image, pixels=np.ascontiguousarray(image.pixels[::stride, ::stride]))
    sensing_s = {modality: update.tick_s - sample.start_s for modality, sample in update.samples.items()}
    return Moment(
        features,
        image,
        detection if isinstance(detection, Detection) else None,
        sensing_s,
        update.audio,
        update.signal,
    )


def _length_s(settings: Settings) -> float:
    """Of the longest file."""
    sensors, time_s = open_sensors(settings.sensors, loop=False), 0.0
    try:
        for sensor in sensors.values():
            sensor.start(ManualClock())
        while time_s < MAX_LENGTH_S:
            time_s += 1.0
            for sensor in sensors.values():
                sensor.read(time_s)
            if all(sensor.health(time_s).state in ("ended", "down") for sensor in sensors.values()):
                break
    finally:
        for sensor in sensors.values():
            sensor.close()
    return time_s
