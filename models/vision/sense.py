"""The scalings of pixels that a user's network is tried with, and when one beats the one in use."""

from collections.abc import Mapping

from maoi.core.settings.normalisation import Normalisation
from maoi.models.vision.graph_port import ImagePort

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
