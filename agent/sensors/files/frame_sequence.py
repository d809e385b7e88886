"""A video, a picture or a folder of pictures, as frames of one size."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from maoi.agent.sensors.files.images import other_pictures, picture_shots, pictures_in
from maoi.agent.sensors.files.kinds import kind_of, modality_of, wrong_kind
from maoi.agent.sensors.files.notes import Noted, Notes
from maoi.agent.sensors.files.shots import Shot, Shots
from maoi.agent.sensors.files.video_track import open_track
from maoi.agent.sensors.orientation import Orientation
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.samples import ImageSample, Pixels


def _every_frame() -> float:
    return -math.inf


class VideoFile(Noted):
    """Each iteration streams the frames from the start, and raises InputError where the file is damaged.

    Frames are scaled to the size of the first, so that any two can be compared.
    """

    def __init__(self, path: Path, shots: Shots, content: str = "video", notes: Notes | None = None) -> None:
        super().__init__(path, notes)
        self._shots = shots
        if (first := next(shots(_every_frame), None)) is None:
            raise InputError(f"{path} holds no frame that can be decoded")
        self.height, self.width = first.pixels().shape[:2]
        self.understood = f"{self.width} x {self.height}, {content}"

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
    path, settings = Path(path), settings or SensorSettings()
    kind, rate_hz = kind_of(path), settings.image_rate_hz
    if kind in ("folder", "picture"):
        folder, names = (path, pictures_in(path)) if kind == "folder" else (path.parent, [path.name])
        content = f"{len(names):,} pictures at {rate_hz:g} a second" if names[1:] else "one picture"
        if kind == "picture" and (others := other_pictures(path)):
            content += f"; left out: {others:,} more in the file (to play them, export them into a folder)"
        return VideoFile(path, _upright(lambda _: picture_shots(folder, names, rate_hz), settings), content)
    if modality_of(path) != "image":
        raise wrong_kind(path, "image")
    notes = Notes(path)
    shots, content = open_track(path, notes, settings)
    return VideoFile(path, _upright(shots, settings), content, notes)


def _upright(shots: Shots, settings: SensorSettings) -> Shots:
    orientation = Orientation.set_in(settings)

    def pixels_of(shot: Shot) -> Pixels:
        return orientation.upright(shot.pixels())

    return lambda wanted_s: (shot._replace(pixels=partial(pixels_of, shot)) for shot in shots(wanted_s))
