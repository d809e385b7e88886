"""Tells taught classes apart: ridge regression picks one, and the nearest example says whether it fits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from maoi.core.types.samples import Floats

UNKNOWN = "unknown"

# Distances are 1 - cosine. These were chosen on `TUNING` in benchmarks/camera/taught_scenes.py.
_RIDGE = 0.02  # times the examples' total variance
_MIN_REACH = 0.33  # dusk moves a picture by up to 0.28, and unrelated photos begin at 0.35
_MAX_REACH = 0.7
_REACH_OVER_SPREAD = 1.3
_MIN_LEAD = 0.1  # of the best score over the second
_HELD_REACH = 1.15  # for the class that is held already, so that a picture at a limit does not flicker


class Verdict(NamedTuple):
    label: str
    score: float | None  # in 0..1; None for UNKNOWN


def directions(logits: Sequence[float] | np.ndarray) -> Floats:
    """Centred and of length 1 along the last axis. Dim light and int8 change the length more than this."""
    values = np.asarray(logits, np.float32)
    centred = values - values.mean(axis=-1, keepdims=True)
    return np.asarray(
        centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-12), np.float32
    )


@dataclass(frozen=True)
class Recogniser:
    labels: Sequence[str]
    examples: Sequence[Floats]  # for each class, (examples, logits) of `directions`
    reaches: Floats  # (classes,): how far from its nearest example a picture may be
    slopes: Floats  # (classes, logits)
    offsets: Floats  # (classes,)

    @classmethod
    def fit(cls, labels: Sequence[str], photos: Sequence[Floats]) -> "Recogniser":
        """`photos` has (photos, variants, logits) of `directions` for each class. Classes weigh the same."""
        examples = [one.reshape(-1, one.shape[-1]) for one in photos]
        counts = np.array([len(one) for one in examples])
        rows, truth = np.vstack(examples).astype(np.float64), np.repeat(np.eye(len(labels)), counts, axis=0)
        shares = np.repeat(1 / (len(labels) * counts), counts)
        centre, roots = shares @ rows, np.sqrt(shares)[:, None]
        left, sizes, right = np.linalg.svd((rows - centre) * roots, full_matrices=False)
        gains = sizes / (sizes**2 + _RIDGE * (sizes**2).sum() + 1e-9)
        slopes = ((truth - 1 / len(labels)) * roots).T @ left * gains @ right
        reaches = np.array([_reach(one) for one in photos], np.float32)
        offsets = 1 / len(labels) - slopes @ centre
        return cls(labels, examples, reaches, slopes.astype(np.float32), offsets.astype(np.float32))

    def judge(self, logits: Sequence[float] | np.ndarray, held: str | None = None) -> Verdict:
        """`held` is the class that was last told."""
        direction = directions(logits)
        scores = self.slopes @ direction + self.offsets
        second, best = np.argsort(scores)[-2:]
        is_held = self.labels[best] == held
        distance = 1 - (self.examples[best] @ direction).max()
        is_near = distance <= self.reaches[best] * (_HELD_REACH if is_held else 1)
        if is_near and (is_held or scores[best] - scores[second] >= _MIN_LEAD):
            return Verdict(self.labels[best], float(scores[best].clip(0, 1)))
        return Verdict(UNKNOWN, None)


def _reach(photos: Floats) -> float:
    """A class whose photos differ much from each other also accepts new pictures from further away."""
    likeness = (photos @ photos[:, 0].T).max(axis=1)
    np.fill_diagonal(likeness, -1)
    spread = np.quantile(1 - likeness.max(axis=0), 0.9)
    return float(np.clip(_REACH_OVER_SPREAD * spread, _MIN_REACH, _MAX_REACH))
