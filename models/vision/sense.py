"""Whether a user's network makes sense of the probe photos, and with which scaling of their pixels."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from maoi.core.settings.normalisation import Normalisation
from maoi.models.vision.graph_port import ImagePort
from maoi.models.vision.probes import CLASS_WORDS

_USUAL = (
    "imagenet",
    "0..1",
    "-1..1",
    "0..255",
    "caffe",
    "imagenet bgr",
    "0..1 bgr",
    "-1..1 bgr",
    "0..255 bgr",
)
# Networks bear a slightly wrong scaling well, and five photos cannot show a small gain.
_CLEAR_GAIN = 0.2
_LEAST_RECOGNITION = 0.2  # ResNet-18 reaches 0.99
_LEAST_ODDS = 1000  # against naming the photos rightly by chance, which a wrong normalisation may do


def normalisations_for(port: ImagePort, *first: str) -> list[str]:
    """`first`, and then the usual ones that give this graph another input."""
    found: dict[Normalisation, str] = {}
    for text in (*first, *_USUAL):
        if port.input_type == "uint8":
            text = "0..255 bgr" if Normalisation.parse(text).is_bgr else "0..255"
        parsed = Normalisation.parse(text)
        found.setdefault(parsed._replace(is_bgr=False) if port.is_grey else parsed, text)
    return list(found.values())


def judge_normalisation(sense: Mapping[str, float], used: str) -> str | None:
    """The one that is clearly better than `used`, if any. `sense` scores each from 0 to 1."""
    best = max(sense, key=sense.__getitem__)
    return best if sense[best] >= sense[used] + _CLEAR_GAIN else None


def classifier_doubt(
    chances_with: Callable[[str], np.ndarray], normalisations: Sequence[str], labels: Sequence[str]
) -> str | None:
    """What is odd about a classifier, which gets the first of the `normalisations`.

    `chances_with` one of them gives (probe photos, classes).
    """
    used, *others = normalisations
    scaling = "models.resnet_normalisation" if others else "that it takes ImageNet's normalisation"
    if not np.isfinite(chances := chances_with(used)).all():
        return f"answers with values that are not numbers. Check its weights, and {scaling}"
    fitting = np.array(
        [[bool(words and re.search(words, name, re.I)) for name in labels] for words in CLASS_WORDS]
    )
    known = fitting.any(axis=1).sum()  # if none of its classes is in a photo, nothing tells right from wrong
    sense = {used: _recognition(chances, fitting) if known else 1.0}
    if len(labels) ** int(known) >= _LEAST_ODDS and sense[used] < 1 - _CLEAR_GAIN:
        sense |= {other: _recognition(chances_with(other), fitting) for other in others}
    if better := judge_normalisation(sense, used):
        return (
            f"recognises the shipped photos far better with {scaling} = '{better}'. "
            "Its labels may be wrong until you set that"
        )
    if np.allclose(chances, chances[0], rtol=1e-4, atol=0):
        return f"gives the same answer for five unlike photos. Check its weights, and {scaling}"
    if sense[used] < _LEAST_RECOGNITION:
        return (
            "does not recognise the shipped photos, although it has classes for them. "
            f"Check its weights, the order of its labels, and {scaling}"
        )
    return None


def _recognition(chances: np.ndarray, fitting: np.ndarray) -> float:
    """The mean chance of what a photo shows, less that of what the others show. At least 0."""
    signs = np.where(fitting, 1, -1 * fitting.any(axis=0))
    return max(0.0, float(np.nan_to_num(chances * signs).sum(axis=1).clip(-1, 1)[fitting.any(axis=1)].mean()))
