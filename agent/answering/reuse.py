"""Keeps a stream's answer, and gives it again for a sample that has not changed."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from maoi.agent.answering.sameness import colour_thumbnail, is_same_picture, is_same_signal, loud_times_s
from maoi.core.types.results import AudioOutput
from maoi.core.types.samples import AudioSample, ImageSample, Sample

_LOOK_MARGIN_S = 0.3  # of quiet around a look's words, which may lie outside the window
_SMEAR_S = 0.06  # loudness is smoothed, so it outlasts the sound by this much


class _Kept(NamedTuple):
    likeness: Any
    output: Any
    computed_s: float


class KeptAnswer:
    """Each sample is compared with the one that the answer was computed from, so a slow change adds up."""

    def __init__(self, still_share: float) -> None:
        self._still_share = still_share
        self._kept: _Kept | None = None
        self._newest: _Kept | None = None  # None for a sample that no other can be like
        self._heard: deque[tuple[float, float, AudioOutput]] = deque(maxlen=16)

    def recall(self, sample: Sample, now_s: float, max_age_s: float) -> Any | None:
        """The answer for this sample, if it is known without a network."""
        self._newest = None
        likeness: Any = sample
        if isinstance(sample, ImageSample):
            likeness = colour_thumbnail(sample.pixels)
        elif isinstance(sample, AudioSample):
            if (loud_s := loud_times_s(sample)) is None:
                return None
            if len(loud_s):
                return self._from_looks(sample, loud_s)
            likeness = None
        self._newest, kept = _Kept(likeness, None, now_s), self._kept
        if kept is None or now_s - kept.computed_s >= max_age_s:
            return None
        if isinstance(sample, ImageSample):
            return kept.output if is_same_picture(likeness, kept.likeness, self._still_share) else None
        return kept.output if likeness is None or is_same_signal(likeness, kept.likeness) else None

    def keep(self, output: Any) -> None:
        """The network's answer for the sample last recalled.

        A word in steady sound was a mistake, and untrained networks are run for their cost alone.
        """
        if self._newest and not output.untrained and not getattr(output, "text", None):
            self._kept = self._newest._replace(output=output)

    def forget(self) -> None:
        self._kept = None

    def take_look(self, sample: Sample, output: Any) -> None:
        """A look's transcript can serve the next tick."""
        if isinstance(sample, AudioSample) and type(output) is AudioOutput and output.text is not None:
            self._heard.append((sample.start_s, sample.start_s + sample.duration_s, output))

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
