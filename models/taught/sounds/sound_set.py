"""A set of taught phrases and sounds, and how they are found in the encoder's frames."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from maoi.core.types.samples import Floats
from maoi.core.types.schema import Data
from maoi.models.speech.whisper.encoder import WIDTH
from maoi.models.taught.names import MAX_CLASSES, Name
from maoi.models.taught.sounds.matching import best_path, scores, unit
from maoi.models.taught.sounds.views import SPANS, Kind, view_of

FORMAT = "maoi-taught-sounds"
VERSION = 1  # it stands for the encoder and the whitening too: new ones need a new version
LONGEST_PHRASE = 75  # frames
_HALF = np.dtype("<f2")
_LEAST_PART = 0.5  # of the threshold, for each third of a phrase. "Hey there" is not "hey workshop"


class TaughtSound(Data):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    label: Name
    kind: Kind
    threshold: float = Field(gt=0, le=1)
    template: bytes = Field(repr=False)  # little-endian float16, (frames, WIDTH)

    @classmethod
    def of(cls, label: str, kind: Kind, threshold: float, template: Floats) -> "TaughtSound":
        return cls(label=label, kind=kind, threshold=threshold, template=template.astype(_HALF).tobytes())

    @model_validator(mode="after")
    def _check_template(self) -> "TaughtSound":
        frames, rest = divmod(len(self.template), WIDTH * _HALF.itemsize)
        if rest or not 1 <= frames <= LONGEST_PHRASE:
            raise ValueError("its template is cut short or too long")
        if not np.isfinite(np.frombuffer(self.template, _HALF)).all():
            raise ValueError("its template is damaged")
        return self

    def frames(self) -> Floats:
        return unit(np.frombuffer(self.template, _HALF).astype(np.float32).reshape(-1, WIDTH))


class SoundSet(Data):
    format: Literal["maoi-taught-sounds"] = "maoi-taught-sounds"
    version: Literal[1] = 1
    name: Name
    classes: tuple[TaughtSound, ...] = Field(min_length=1, max_length=MAX_CLASSES)


@dataclass(frozen=True)
class Match:
    sound: TaughtSound
    score: float
    first: int  # frames of the encoder
    end: int


def matches(sounds: Sequence[TaughtSound], frames: np.ndarray, *, only_best: bool = True) -> list[Match]:
    """In order of time. Of two phrases or two sounds that overlap, `only_best` keeps the better one."""
    views = {kind: view_of(kind)(frames) for kind in {sound.kind for sound in sounds}}
    found = [match for sound in sounds for match in _matches_of(sound, views[sound.kind])]
    kept: list[Match] = []
    for match in sorted(found, key=lambda match: -match.score):
        rivals = (other for other in kept if only_best and other.sound.kind == match.sound.kind)
        if not any(other.first < match.end and match.first < other.end for other in rivals):
            kept.append(match)
    return sorted(kept, key=lambda match: match.end)


def _matches_of(sound: TaughtSound, frames: Floats) -> Iterator[Match]:
    template = sound.frames()
    found = scores(template, frames)
    while found[last := int(found.argmax())] >= sound.threshold:
        path = best_path(template, frames[: last + 1], last)
        cosines = (template * frames[path]).sum(axis=1)
        parts = np.array_split(cosines, min(3, len(cosines)))
        end = last + SPANS[sound.kind]
        if min(part.mean() for part in parts) >= _LEAST_PART * sound.threshold:
            yield Match(sound, float(found[last]), int(path[0]), end)
        found[path[0] : end + len(template) // 2] = -1
