"""Teaching a set of classes from a folder that holds a folder of photos for each."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from maoi.agent.sensors.files.images import pictures_in, read_picture
from maoi.agent.watching.states.folders import checked_name, class_folders
from maoi.core.errors import InputError
from maoi.core.settings.models import ModelSettings
from maoi.core.types.samples import Pixels
from maoi.models.runtime.loading import Networks
from maoi.models.taught.learning import MIN_PHOTOS, cross_validate, describe
from maoi.models.taught.names import MAX_CLASSES
from maoi.models.taught.recogniser import Recogniser
from maoi.models.taught.region import Region, aspect_of, is_same_shape
from maoi.models.taught.taught_set import TaughtSet, stored_classes

MAX_PHOTOS = 500
_MIN_REGION_PX = 8


@dataclass(frozen=True)
class Lesson:
    taught: TaughtSet
    answers: dict[str, dict[Path, str]]  # by class and photo: what cross-validation took it for

    @property
    def accuracy(self) -> float:
        """The mean over the classes, so that a large class hides no small one. UNKNOWN counts as wrong."""
        shares = [list(found.values()).count(label) / len(found) for label, found in self.answers.items()]
        return sum(shares) / len(shares)


def teach(folder: Path, name: str, region: Region, settings: ModelSettings) -> Lesson:
    """Every photo is read before the network loads, so that a bad one is refused at once."""
    name, paths = checked_name(name, "the set's name"), _photos_in(folder)
    views, aspect = _views(paths, region)
    networks = Networks.load(settings, ["resnet"])
    resnet, labels = partial(networks.run, "resnet"), list(paths)
    photos = [np.stack([describe(views[path], resnet) for path in paths[label]]) for label in labels]
    taught = TaughtSet(
        name=name,
        weights=networks.identities["resnet"].weights,
        image_px=settings.image_px,
        region=region,
        aspect=aspect,
        classes=tuple(stored_classes(Recogniser.fit(labels, photos))),
    )
    answers = zip(labels, cross_validate(labels, photos), strict=True)
    return Lesson(taught, {label: dict(zip(paths[label], found, strict=True)) for label, found in answers})


def _photos_in(folder: Path) -> dict[str, list[Path]]:
    folders = class_folders(folder)
    if not 2 <= len(folders) <= MAX_CLASSES:
        raise InputError(
            f"{folder} must hold a folder of photos for each of 2 to {MAX_CLASSES} classes, "
            f"such as open/ and shut/. It holds {len(folders)}"
        )
    paths: dict[str, list[Path]] = {}
    for label, one in folders.items():
        paths[label] = [one / name for name in pictures_in(one)]
        if (count := len(paths[label])) < MIN_PHOTOS:
            raise InputError(f"{one}: a class needs at least {MIN_PHOTOS} photos, and this has {count}")
    if (count := sum(map(len, paths.values()))) > MAX_PHOTOS:
        raise InputError(f"{folder} holds {count:,} photos; the limit is {MAX_PHOTOS}")
    return paths


def _views(paths: Mapping[str, list[Path]], region: Region) -> tuple[dict[Path, Pixels], float]:
    """What the network sees of each photo, and the first photo's aspect."""
    views: dict[Path, Pixels] = {}
    aspects: dict[Path, float] = {}
    seen: dict[bytes, tuple[str, Path]] = {}
    for label, path in ((label, path) for label, some in paths.items() for path in some):
        pixels = read_picture(path)
        views[path], aspects[path] = region.view(pixels), aspect_of(pixels)
        first = next(iter(aspects))
        if not region.is_whole and not is_same_shape(aspects[path], aspects[first]):
            raise InputError(f"{path} has another shape than {first}, so the region is another part of it")
        if min(height_width := views[path].shape[:2]) < _MIN_REGION_PX:
            height, width = height_width
            raise InputError(
                f"{path}: the region is {width} x {height} pixels; {_MIN_REGION_PX} is the least"
            )
        twin_label, twin = seen.setdefault(views[path].tobytes(), (label, path))
        if twin_label != label:
            raise InputError(f"{path} and {twin} show the same, but are in different classes")
    return views, next(iter(aspects.values()))
