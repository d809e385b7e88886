"""A set of taught classes, and its file."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from maoi.core.errors import InputError
from maoi.core.files import user_path, write_atomically
from maoi.core.text import read_text
from maoi.core.types.samples import Floats
from maoi.core.types.schema import Data, refuse_newer, validated
from maoi.models.taught.names import MAX_CLASSES, Name
from maoi.models.taught.recogniser import UNKNOWN, Recogniser
from maoi.models.taught.region import Region
from maoi.models.taught.sounds import sound_set
from maoi.models.taught.sounds.sound_set import SoundSet

FORMAT = "maoi-taught"
VERSION = 1
_HALF, _SINGLE = np.dtype("<f2"), np.dtype("<f4")


class TaughtClass(Data):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    label: Name
    reach: float = Field(gt=0, le=2)
    offset: float = Field(ge=-1e6, le=1e6)
    slope: bytes = Field(repr=False)  # little-endian float32, one for each logit
    examples: bytes = Field(repr=False)  # little-endian float16, (examples, logits)


class TaughtSet(Data):
    """It holds for one classifier's weights and input size, on any engine and in any precision."""

    format: Literal["maoi-taught"] = "maoi-taught"
    version: Literal[1] = 1
    name: Name
    weights: str
    image_px: int
    region: Region
    aspect: float = Field(gt=0)  # the photos' width over their height
    classes: tuple[TaughtClass, ...] = Field(min_length=2, max_length=MAX_CLASSES)

    @model_validator(mode="after")
    def _check_classes(self) -> "TaughtSet":
        labels = [UNKNOWN, *(one.label.casefold() for one in self.classes)]
        if len(set(labels)) < len(labels):
            raise ValueError(f"each class needs a name of its own, and '{UNKNOWN}' is taken")
        try:
            recogniser = self.recogniser()
        except ValueError:
            raise ValueError("the classes' numbers are cut short") from None
        if not all(one.size and np.isfinite(one).all() for one in (recogniser.slopes, *recogniser.examples)):
            raise ValueError("the classes' numbers are damaged")
        return self

    def recogniser(self) -> Recogniser:
        slopes = np.stack([_numbers(one.slope, _SINGLE) for one in self.classes])
        return Recogniser(
            labels=[one.label for one in self.classes],
            examples=[_numbers(one.examples, _HALF).reshape(-1, slopes.shape[1]) for one in self.classes],
            reaches=np.array([one.reach for one in self.classes], np.float32),
            slopes=slopes,
            offsets=np.array([one.offset for one in self.classes], np.float32),
        )


def stored_classes(recogniser: Recogniser) -> list[TaughtClass]:
    return [
        TaughtClass(
            label=label,
            reach=recogniser.reaches[index],
            offset=recogniser.offsets[index],
            slope=recogniser.slopes[index].astype(_SINGLE).tobytes(),
            examples=recogniser.examples[index].astype(_HALF).tobytes(),
        )
        for index, label in enumerate(recogniser.labels)
    ]


def save_set(taught: TaughtSet | SoundSet, path: Path) -> None:
    write_atomically(path, taught.model_dump_json(indent=1).encode() + b"\n")


def load_set(path: Path) -> TaughtSet | SoundSet:
    try:
        values = json.loads(read_text(path))
    except (ValueError, RecursionError):
        values = None
    if not isinstance(values, dict) or values.get("format") not in (FORMAT, sound_set.FORMAT):
        raise InputError(f"{path} is not a whole file from `maoi teach`")
    if values["format"] == sound_set.FORMAT:
        refuse_newer(path, values.get("version"), sound_set.VERSION)
        return validated(SoundSet, values, str(path))
    refuse_newer(path, values.get("version"), VERSION)
    return validated(TaughtSet, values, str(path))


def load_sets(files: Iterable[str]) -> dict[str, TaughtSet | SoundSet]:
    """Those of the setting `states.files`, by file."""
    try:
        return {file: load_set(user_path(file)) for file in files}
    except InputError as error:
        raise InputError(f"states.files: {error}") from None


def _numbers(content: bytes, dtype: np.dtype) -> Floats:
    return np.frombuffer(content, dtype).astype(np.float32)
