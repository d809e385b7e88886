"""How pixels are scaled for a network, as a setting spells it."""

import math
import re
from typing import Annotated, NamedTuple

from pydantic import AfterValidator

_Colours = tuple[float, float, float]

# The mean and deviation of each channel, with pixels in 0..1.
_NAMED: dict[str, tuple[_Colours, _Colours]] = {
    "imagenet": ((0.485, 0.456, 0.406), (0.229, 0.224, 0.225)),
    "0..1": ((0, 0, 0), (1, 1, 1)),
    "-1..1": ((0.5, 0.5, 0.5), (0.5, 0.5, 0.5)),
    "0..255": ((0, 0, 0), (1 / 255, 1 / 255, 1 / 255)),
    "caffe": ((123.68 / 255, 116.779 / 255, 103.939 / 255), (1 / 255, 1 / 255, 1 / 255)),
}
_WAYS = f"write {', '.join(_NAMED)}, or mean R,G,B std R,G,B for pixels in 0..1. 'bgr' may follow"


class Normalisation(NamedTuple):
    """(pixel / 255 - mean) / deviation. Both are in the order red, green, blue, whatever `is_bgr` says."""

    mean: _Colours
    deviation: _Colours
    is_bgr: bool

    @classmethod
    def parse(cls, text: str) -> "Normalisation":
        words = re.sub(r"[\s,=()\[\]]+", " ", text.lower()).split()
        order = words.pop() if words[-1:] in (["rgb"], ["bgr"]) else None
        if len(words) == 1 and words[0] in _NAMED:
            return cls(*_NAMED[words[0]], is_bgr=order == "bgr" or (words[0], order) == ("caffe", None))
        if not (found := re.fullmatch("mean (.+) std (.+)", " ".join(words))):
            raise ValueError(_WAYS)
        mean, deviation = map(_colours, found.groups())
        if max(mean) > 1 or max(deviation) > 1 or min(deviation) < 1e-3:
            raise ValueError("mean and std are for pixels in 0..1: at most 1, and std at least 0.001")
        return cls(mean, deviation, is_bgr=order == "bgr")


def _colours(text: str) -> _Colours:
    """One number stands for all three."""
    try:
        numbers = [float(word) for word in text.split()]
        red, green, blue = numbers * 3 if len(numbers) == 1 else numbers
    except ValueError:
        raise ValueError(_WAYS) from None
    if not all(map(math.isfinite, numbers)):
        raise ValueError(_WAYS)
    return red, green, blue


def _checked(text: str) -> str:
    Normalisation.parse(text)
    return text


NormalisationText = Annotated[str, AfterValidator(_checked)]
