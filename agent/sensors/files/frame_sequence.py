"""A video, a picture or a folder of pictures, as frames of one size."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from maoi.agent.sensors.files.images import picture_shots, pictures_in
from maoi.agent.sensors.files.kinds import kind_of, modality_of, wrong_kind
from maoi.agent.sensors.files.shots import Shot
from maoi.agent.sensors.files.video_track import movie_shots
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.samples import ImageSample, Pixels


def _every_frame() -> float:
    return -math.inf


class VideoFile:
    """Each iteration streams the frames from the start, and raises InputError where the file is damaged.

    Frames are scaled to the size of the first, so that any two can be compared.
    """

    def __init__(self, path: Path, shots: Callable[[Callable[[], float]], Iterator[Shot]]) -> None:
        self.path = path
        self._shots = shots
        if (first := next(shots(_every_frame), None)) is None:
            raise InputError(f"{path} holds no frame that can be decoded")
        self.height, self.width = first.pixels().shape[:2]

    def __iter__(self) -> Iterator[ImageSample]:
        return (ImageSample(shot.pixels(), shot.time_s) for shot in self.shots())

    def shots(self, wanted_s: Callable[[], float] = _every_frame) -> Iterator[Shot]:
        """Unconverted frames. Those that are out of date by `wanted_s()` may be left out."""
        return (shot._replace(pixels=partial(self._fitted, shot)) for shot in self._shots(wanted_s))

    def _fitted(self, shot: Shot) -> Pixels:
        pixels = shot.pixels()
        if pixels.shape[:2] == (self.height, self.width):
            return pixels
        import cv2

        return np.asarray(
            cv2.resize(pixels, (self.width, self.height), interpolation=cv2.INTER_AREA), np.uint8
        )


def open_video(path: Path, settings: SensorSettings | None = None) -> VideoFile:
    path, rate_hz = Path(path), (settings or SensorSettings()).image_rate_hz
    kind = kind_of(path)
    if kind in ("folder", "picture"):
        folder, names = (path, pictures_in(path)) if kind == "folder" else (path.parent, [path.name])
        return VideoFile(path, lambda _: picture_shots(folder, names, rate_hz))
    if modality_of(path) != "image":
        raise wrong_kind(path, "image")
    return VideoFile(path, partial(movie_shots, path))
