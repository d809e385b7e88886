"""Which stretches of sound are worth a look: single words, or whole utterances."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from maoi.agent.watching.sound.levels import FRAME, FRAME_S, RISE_DB, Levels, frames
from maoi.core.types.samples import AudioSample

_MARGIN = frames(0.3)  # around a burst, for the consonants that lie outside the band of the voice
_SHORTEST = frames(0.08)


@dataclass(frozen=True)
class Burst:
    sound: AudioSample
    end_s: float
    least_score: float = 0.0  # that an answer needs to be told


@dataclass(frozen=True)
class Verdict:
    """On the sound that follows a rise."""

    resume: int  # the first frame that is still to be judged
    burst: Burst | None = None
    needs: int | None = None  # it cannot be judged before there are this many frames


class Cutter(Protocol):
    history: int  # the frames that it reads before a rise

    def judge(self, levels: Levels, rise: int) -> Verdict: ...

    def accepts(self, text: str) -> bool: ...


class Words:
    """A burst as long as a word, with quiet on both sides.

    Quiet is measured from the burst's own peak, so an echo, a breath or a distant clatter does not break it.
    """

    history = frames(5.0)
    pause = frames(0.38)
    pause_before = frames(0.5)
    longest = frames(1.1)
    edge_db = 6.0  # over the floor
    depth_db = 22.0  # under the peak
    clear_db = 5.0  # a word must stand this far over the sound of the seconds before
    score_alone, score_in_company = 0.6, 0.9

    def judge(self, levels: Levels, rise: int) -> Verdict:
        level_db = levels.level_db
        peak = rise
        while later := int(level_db[peak : peak + self.pause + 1].argmax()):
            peak += later
        if len(levels) <= peak + self.pause:
            return Verdict(peak, needs=peak + self.pause + 1)
        if level_db[peak] <= levels.floor_db[peak] + RISE_DB:  # the floor has caught up
            return Verdict(peak + 1)
        before_db = level_db[max(peak - frames(4.0), 0) : max(peak - frames(0.4), 1)]
        quiet_db = self._quiet_db(level_db[peak], levels.floor_db[peak], before_db)
        length = _reach(level_db[peak : peak + self.longest + self.pause + 1] > quiet_db, self.pause)
        if later := int(level_db[peak : peak + length].argmax()):
            return Verdict(peak + later)
        end = peak + length
        first = (
            peak
            + 1
            - _reach(level_db[peak::-1][: self.longest + self.pause_before + 1] > quiet_db, self.pause_before)
        )
        if end - first > self.longest or level_db[first : peak + 1].max() > level_db[peak]:
            return Verdict(peak + self.pause)
        if len(levels) < end + self.pause:
            return Verdict(peak, needs=end + self.pause)
        if end - first < _SHORTEST or (levels.follows_gap and first < self.pause_before):
            return Verdict(end + self.pause)
        company_db = max(level_db[peak] - 15, levels.floor_db[peak] + RISE_DB)
        is_alone = np.count_nonzero(before_db > company_db) < frames(1.0)
        sound = levels.sound(first - _MARGIN, end + _MARGIN)
        least_score = self.score_alone if is_alone else self.score_in_company
        return Verdict(end + self.pause, Burst(sound, _word_end_s(levels, first, end), least_score))

    def accepts(self, text: str) -> bool:
        return len(text.split()) == 1

    def _quiet_db(self, peak_db: float, floor_db: float, before_db: np.ndarray) -> float:
        """Uneven noise counts as quiet when the burst stands clear of it. Talk is as loud as its words."""
        quiet_db = max(floor_db + self.edge_db, peak_db - self.depth_db)
        noise_db = np.sort(before_db)[len(before_db) * 9 // 10] + 2
        return max(quiet_db, noise_db) if peak_db > noise_db + self.clear_db else quiet_db


class Utterances:
    """Everything up to a pause. Talk without one is cut at its quietest moment."""

    history = frames(2.0)
    pause = frames(0.7)
    longest = frames(15.0)

    def judge(self, levels: Levels, rise: int) -> Verdict:
        risen = levels.risen(max(rise - _MARGIN, 0))
        first = int(risen[risen < rise].max(initial=rise - _MARGIN - 1)) + 1  # after a cut, nothing twice
        risen = risen[risen >= rise]
        is_loud = np.zeros(self.longest + 1, bool)
        is_loud[risen[risen <= rise + self.longest] - rise] = True
        end = rise + _reach(is_loud, self.pause)
        if end - rise > self.longest - self.pause and len(levels) > rise + self.longest:
            searched = rise + self.longest - frames(3.0)
            end = searched + int(levels.level_db[searched:end].argmin())
            return Verdict(end, Burst(levels.sound(first, end), levels.time_s(end)))
        if len(levels) < end + self.pause:
            return Verdict(rise, needs=end + self.pause)
        if np.count_nonzero(is_loud[: end - rise]) < _SHORTEST:
            return Verdict(end)
        return Verdict(end, Burst(levels.sound(first, end + _MARGIN), levels.time_s(end)))

    def accepts(self, text: str) -> bool:
        return bool(text)


def _reach(is_loud: np.ndarray, pause: int) -> int:
    """The frames from the first, which is loud, to the last before `pause` quiet ones."""
    loud = np.flatnonzero(is_loud)
    breaks = np.flatnonzero(np.diff(loud) > pause)
    return int(loud[breaks[0] if len(breaks) else -1]) + 1


def _word_end_s(levels: Levels, first: int, end: int) -> float:
    """The s of "yes" outlasts the voice, so the end is sought in the whole spectrum."""
    sound = levels.sound(first - _MARGIN, end + _MARGIN)
    power = sound.samples.reshape(-1, FRAME).var(axis=1)
    heard = np.flatnonzero(power > max(4 * np.sort(power)[len(power) // 5], power.max() / 300))
    return max(levels.time_s(end), sound.start_s + (int(heard[-1]) + 1) * FRAME_S if len(heard) else 0.0)
