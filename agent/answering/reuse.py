"""Keeps answers, and gives them again for inputs that have not changed."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from maoi.agent.answering.sameness import colour_thumbnail, is_same_picture, is_same_signal, loud_times_s
from maoi.core.types.names import Modality
from maoi.core.types.results import AudioOutput
from maoi.core.types.samples import AudioSample, Update

_LOOK_MARGIN_S = 0.3  # of quiet around a look's words, which may lie outside the window
_SMEAR_S = 0.06  # loudness is smoothed, so it outlasts the sound by this much


@dataclass(frozen=True)
class _Kept:
    likeness: Any
    output: Any
    computed_s: float


@dataclass(frozen=True)
class Sorted:
    """A tick's modalities: those whose answer is known, and how the others can be recognised later."""

    known: dict[Modality, Any]
    likenesses: dict[Modality, Any]


class KeptAnswers:
    """Each sample is compared with the one that its answer was computed from, so a slow change adds up."""

    def __init__(self, still_share: float) -> None:
        self._still_share = still_share
        self._kept: dict[Modality, _Kept] = {}
        self._heard: deque[tuple[float, float, AudioOutput]] = deque(maxlen=16)

    def sort(self, update: Update, max_age_s: float) -> Sorted:
        known: dict[Modality, Any] = {}
        likenesses: dict[Modality, Any] = {}
        if update.image is not None:
            likenesses["image"] = colour_thumbnail(update.image.pixels)
        if update.audio is not None and (loud_s := loud_times_s(update.audio)) is not None:
            if not len(loud_s):
                likenesses["audio"] = "steady"
            elif (transcript := self._from_looks(update.audio, loud_s)) is not None:
                known["audio"] = transcript
        if update.signal is not None:
            likenesses["signal"] = update.signal
        for modality, likeness in likenesses.items():
            kept = self._kept.get(modality)
            if (
                kept
                and update.tick_s - kept.computed_s < max_age_s
                and self._is_same(modality, likeness, kept)
            ):
                known[modality] = kept.output
        return Sorted(known, likenesses)

    def keep(self, modality: Modality, likeness: Any, output: Any, computed_s: float) -> None:
        """A word in steady sound was a mistake, and untrained networks are run for their cost alone."""
        if not output.untrained and not getattr(output, "text", None):
            self._kept[modality] = _Kept(likeness, output, computed_s)

    def heard(self, sound: AudioSample, output: AudioOutput) -> None:
        """Take a look's transcript."""
        if output.text is not None:
            self._heard.append((sound.start_s, sound.start_s + sound.duration_s, output))

    def _is_same(self, modality: Modality, likeness: Any, kept: _Kept) -> bool:
        if modality == "image":
            return is_same_picture(likeness, kept.likeness, self._still_share)
        return modality == "audio" or is_same_signal(likeness, kept.likeness)

    def _from_looks(self, window: AudioSample, loud_s: np.ndarray) -> AudioOutput | None:
        """The window's transcript, if looks have covered all that stands out in it."""
        first_s, last_s = window.start_s - _LOOK_MARGIN_S, window.start_s + window.duration_s + _LOOK_MARGIN_S
        is_covered, outputs = np.zeros(len(loud_s), bool), []
        for start_s, end_s, output in self._heard:
            is_inside = (start_s - _SMEAR_S <= loud_s) & (loud_s <= end_s + _SMEAR_S)
            if first_s <= start_s and end_s <= last_s and (is_inside & ~is_covered).any():
                is_covered |= is_inside
                outputs.append(output)
        if not is_covered.all():
            return None
        if len(outputs) == 1:
            return outputs[0]
        return AudioOutput(text=" ".join(output.text for output in outputs if output.text))
