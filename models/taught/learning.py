"""From photos to what a recogniser is fitted on, and how well it does on photos that it has not seen."""

from collections.abc import Callable, Iterator, Sequence

import cv2
import numpy as np

from maoi.core.errors import InputError
from maoi.core.types.results import Output
from maoi.core.types.samples import Floats, Pixels
from maoi.models.taught.recogniser import Recogniser, directions
from maoi.models.vision.classifier import ImageLogits, LogitsWanted

MIN_PHOTOS = 3
_MIN_LOGITS = 32  # fewer keep too little of a picture
_FOLDS = 5
_DIM, _SHIFT, _JPEG_QUALITY = 0.65, 0.04, 85


def describe(view: Pixels, resnet: Callable[[LogitsWanted], Output]) -> Floats:
    """(variants, logits) of `directions`. The first variant is the view itself."""
    rows = []
    for variant in _variants(view):
        output = resnet(LogitsWanted(variant, 0.0))
        if not isinstance(output, ImageLogits) or len(output.logits) < _MIN_LOGITS:
            raise InputError(
                f"models.resnet: teaching needs a network with at least {_MIN_LOGITS} classes or features"
            )
        rows.append(output.logits)
    return directions(np.array(rows))


def cross_validate(labels: Sequence[str], photos: Sequence[Floats]) -> list[list[str]]:
    """For each class and photo, the answer of a recogniser that was fitted without it.

    A fold is a run of neighbours, since photos taken in a row are nearly the same.
    """
    answers: list[list[str]] = [[] for _ in labels]
    for fold in range(_FOLDS):
        left_out = [np.array_split(np.arange(len(one)), _FOLDS)[fold] for one in photos]
        kept = [np.delete(one, rows, axis=0) for one, rows in zip(photos, left_out, strict=True)]
        recogniser = Recogniser.fit(labels, kept)
        for found, one, rows in zip(answers, photos, left_out, strict=True):
            found += [recogniser.judge(photo[0]).label for photo in one[rows]]
    return answers


def _variants(view: Pixels) -> Iterator[Pixels]:
    """What must not change the class: compression, dimmer light and a camera that has moved a little."""
    yield view
    jpeg = cv2.imencode(".jpg", view, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1]
    yield np.asarray(cv2.imdecode(jpeg, cv2.IMREAD_COLOR), np.uint8)
    height, width = view.shape[:2]
    yield (view[int(_SHIFT * height) :, int(_SHIFT * width) :] * _DIM).astype(np.uint8)
