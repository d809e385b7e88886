"""From recordings to a template and its threshold, and how well they do on what they were not made from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maoi.core.types.samples import Floats
from maoi.models.speech.whisper.encoder import describe
from maoi.models.taught.sounds.examples import MARGIN, across_a_room
from maoi.models.taught.sounds.matching import averaged, scores, unit
from maoi.models.taught.sounds.rivals import Rivals
from maoi.models.taught.sounds.sound_set import TaughtSound, matches
from maoi.models.taught.sounds.views import Kind, view_of

_ROOMS, _FOLDS = 6, 5
_FALSE_PER_HOUR = 0.4  # by the fitted tail, which is too light for other readers
_OTHERS_TAKEN = 0.015  # of the other phrases, and of the other sounds
# A phrase that is easy to catch can afford to turn away more that are nearly it.
_SHARE_OF_OWN_SCORE, _HIGHEST_BY_OWN_SCORE = 0.58, 0.42
_INSIDE = slice(MARGIN, -MARGIN)

Example = Sequence[Floats]  # the encoder's frames of one recording: as it is, then in generated rooms


@dataclass(frozen=True)
class Estimate:
    caught: list[bool]  # each recording, by a template that was made without it
    caught_in_rooms: float  # the share of its copies with echo and noise
    false_per_hour: float  # in talk
    other_phrases: float  # the share that is taken for it
    other_sounds: float


def example_of(samples: Floats, random: np.random.Generator) -> Example:
    return [describe(samples), *(describe(across_a_room(samples, random)) for _ in range(_ROOMS))]


def learn(label: str, kind: Kind, examples: Sequence[Example]) -> tuple[TaughtSound, Estimate]:
    viewed = [[view_of(kind)(frames) for frames in example] for example in examples]
    template = _template(kind, viewed)
    folds = [_template(kind, _without(viewed, fold)) for fold in range(min(_FOLDS, len(viewed)))]
    without = [folds[index % _FOLDS] for index in range(len(viewed))]
    own = [scores(without[n], copy).max() for n, copies in enumerate(viewed) for copy in copies[1:]]
    rivals = Rivals.of(template, kind)
    threshold = max(
        rivals.score_of_rate(_FALSE_PER_HOUR),
        rivals.score_of_share("phrases", _OTHERS_TAKEN),
        rivals.score_of_share("sounds", _OTHERS_TAKEN),
        min(_SHARE_OF_OWN_SCORE * float(np.median(own)), _HIGHEST_BY_OWN_SCORE),
    )
    threshold = round(min(threshold, 1.0), 3)
    caught = [
        [bool(matches([TaughtSound.of(label, kind, threshold, one)], frames)) for frames in example]
        for one, example in zip(without, examples, strict=True)
    ]
    return TaughtSound.of(label, kind, threshold, template), Estimate(
        caught=[copies[0] for copies in caught],
        caught_in_rooms=float(np.mean([copies[1:] for copies in caught])),
        false_per_hour=rivals.false_per_hour(threshold),
        other_phrases=rivals.share_over("phrases", threshold),
        other_sounds=rivals.share_over("sounds", threshold),
    )


def _without(examples: Sequence[Example], fold: int) -> list[Example]:
    return [example for index, example in enumerate(examples) if index % _FOLDS != fold]


def _template(kind: Kind, viewed: Sequence[Example]) -> Floats:
    """A recording's copies keep its timing, so they are averaged frame by frame."""
    means = [unit(np.sum(copies, axis=0)) for copies in viewed]
    if kind == "phrase":
        return averaged(means, _INSIDE)
    return unit(np.sum([unit(frames.mean(axis=0, keepdims=True)) for frames in means], axis=0))
