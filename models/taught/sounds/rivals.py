"""What a template must not match: talk, other short phrases and other sounds, as signs of their frames."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from maoi.core.types.samples import Floats
from maoi.models.speech.whisper.encoder import WIDTH
from maoi.models.taught.sounds.matching import scores_of_cosines
from maoi.models.taught.sounds.views import Kind, background

Group = Literal["talk", "phrases", "sounds"]

GROUPS: tuple[Group, ...] = ("talk", "phrases", "sounds")
TALK_PIECE_S = 3.0
# For a normal variable, the mean of x times its sign is sqrt(2 / pi). This undoes that.
_SIGN_SCALE = float(np.sqrt(np.pi / 2 / WIDTH))
_BLOCK = 4096


@dataclass(frozen=True)
class Rivals:
    """One template's best score in each piece of each group, in rising order."""

    best: dict[Group, Floats]

    @classmethod
    def of(cls, template: Floats, kind: Kind) -> "Rivals":
        best = {}
        for group in GROUPS:
            signs = background(f"{kind}.{group}.signs")
            blocks = (np.unpackbits(signs[at : at + _BLOCK], axis=1) for at in range(0, len(signs), _BLOCK))
            cosines = np.hstack([template @ (2 * block.T.astype(np.float32) - 1) for block in blocks])
            scores = scores_of_cosines(_SIGN_SCALE * cosines)
            best[group] = np.sort(np.maximum.reduceat(scores, background(f"{kind}.{group}.starts")))
        return cls(best)

    def share_over(self, group: Group, threshold: float) -> float:
        return float(np.mean(self.best[group] >= threshold))

    def score_of_share(self, group: Group, share: float) -> float:
        return float(np.quantile(self.best[group], 1 - share))

    def false_per_hour(self, threshold: float) -> float:
        """In talk. The count, or what an exponential tail gives if that is more."""
        start, scale, per_hour = self._tail()
        counted = self.share_over("talk", threshold) * 3600 / TALK_PIECE_S
        return max(counted, per_hour * float(np.exp(-max(threshold - start, 0) / scale)))

    def score_of_rate(self, false_per_hour: float) -> float:
        start, scale, per_hour = self._tail()
        return start + scale * float(np.log(per_hour / false_per_hour))

    def _tail(self) -> tuple[float, float, float]:
        """Its start, scale and rate. The highest scores are too few to fit, and may be the phrase itself.

        A piece's score is a maximum, so it has about Gumbel's distribution, whose median and ninth decile
        lie 1.9 scales apart.
        """
        median, start = map(float, np.quantile(self.best["talk"], (0.5, 0.9)))
        return start, max(start - median, 1e-3) / 1.9, 0.1 * 3600 / TALK_PIECE_S
