"""The sizes of a DeepSpeech2, and what its outputs stand for."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from maoi.core.types.schema import Data

__all__ = ["COMMANDS", "MEL_BANDS", "PAPER", "SPECTRUM_BINS", "Architecture", "FrontEnd"]

COMMANDS = ("yes", "no", "up", "down", "left", "right", "on", "off", "stop", "go")
MEL_BANDS = 40
SPECTRUM_BINS = 161

# "spectrum" is deepspeech.pytorch's. Up to its v2.0, the Hamming window was symmetric.
FrontEnd = Literal["mel", "spectrum", "spectrum-symmetric"]
_Side = Annotated[int, Field(ge=1, le=64)]
_Pair = tuple[_Side, _Side]  # frequency, time


class Architecture(Data):
    front_end: FrontEnd = "mel"
    channels: int = Field(48, ge=1, le=256)
    kernels: tuple[_Pair, _Pair] = ((7, 5), (5, 5))
    strides: tuple[_Pair, _Pair] = ((2, 2), (2, 2))
    cell: Literal["lstm", "gru", "rnn"] = "lstm"
    hidden: int = Field(128, ge=1, le=4096)
    layers: int = Field(3, ge=1, le=16)
    lookahead: int | None = Field(None, ge=1, le=256)  # frames; None means bidirectional
    labels: tuple[str, ...] = Field(min_length=2, max_length=10_000)  # whole words, or characters
    blank: int = Field(0, ge=0)
    vocabulary: tuple[str, ...] | None = None  # the words to report; None when the labels are characters

    @model_validator(mode="after")
    def _check_labels(self) -> Self:
        if self.blank >= len(self.labels) or not set(self.vocabulary or ()) <= set(self.labels):
            raise ValueError("the blank and the vocabulary must be among the labels")
        return self

    @property
    def bands(self) -> int:
        return MEL_BANDS if self.front_end == "mel" else SPECTRUM_BINS


# The paper states a stride of (2, 2) twice, but its 5 GFLOPs a second need deepspeech.pytorch's strides.
PAPER = Architecture(
    front_end="spectrum",
    channels=32,
    kernels=((41, 11), (21, 11)),
    strides=((2, 2), (2, 1)),
    cell="gru",
    hidden=800,
    layers=5,
    labels=tuple("_'ABCDEFGHIJKLMNOPQRSTUVWXYZ "),
)
