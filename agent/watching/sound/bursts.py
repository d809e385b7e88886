"""Which stretches of sound are worth a look: single words, or whole utterances."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from maoi.agent.watching.sound.levels import FRAME, FRAME_S, RISE_DB, VOICE_HZ, Levels, frames
from maoi.agent.watching.watcher import Change, Urgency
from maoi.core.types.results import AudioOutput
from maoi.core.types.samples import AudioSample
from maoi.models.speech.architecture import COMMANDS

_MARGIN = frames(0.3)  # around a burst, for the consonants that lie outside the band of the voice
_SHORTEST, _SHORTEST_VOWEL = frames(0.08), frames(0.1)
_VOWEL_DB, _DIP_DB = 6.0, 15.0  # under the peak


@dataclass(frozen=True, eq=False)
class Burst:
    sound: AudioSample
    end_s: float
    least_score: float = 0.0  # that an answer needs to be told
    syllables: int = 0  # at least
    urgency: Urgency = Urgency.COMMAND
    is_cut: bool = False  # the sound goes on, and the next burst overlaps this one


@dataclass(frozen=True)
class Verdict:
    """On the sound that follows a rise."""

    resume: int  # the first frame that is still to be judged
    burst: Burst | None = None
    needs: int | None = None  # it cannot be judged before there are this many frames


class Cutter(Protocol):
    history: int  # the frames that it reads before a rise
    band_hz: tuple[int, int]  # whose level it follows

    def judge(self, levels: Levels, rise: int) -> Verdict: ...

    def changes(self, burst: Burst, output: AudioOutput) -> Sequence[Change]: ...


@dataclass(frozen=True)
class Standard:
    """What a burst must meet to count as a word on its own."""

    pause_before: int  # frames
    pause_after: int
    least_score: float


class Words:
    """A burst as long as a word, with quiet on both sides.

    Quiet is measured from the burst's own peak, so an echo, a breath or a distant clatter does not break it.
    """

    history = frames(8.0)
    band_hz = VOICE_HZ
    longest = frames(1.1)
    alone = Standard(frames(0.5), frames(0.38), least_score=0.4)
    # People pause around a "yes" or a "right" in ordinary talk too, but seldom for this long.
    after_talk = Standard(frames(1.0), frames(0.9), least_score=0.8)
    edge_db = 6.0  # quiet ends this far over the floor
    depth_db = 22.0  # or this far under the peak
    clear_db = 5.0  # a burst must stand this far over uneven noise
    uneven_db = 25.0  # noise reaches at most this far over its floor. Talk reaches further
    talk_over_floor_db = 15.0
    talk_under_peak_db = 25.0  # talk further under the peak is someone else's

    def judge(self, levels: Levels, rise: int) -> Verdict:
        level_db, least_pause = levels.level_db, self.alone.pause_after
        peak = rise
        while later := int(level_db[peak : peak + least_pause + 1].argmax()):
            peak += later
        if len(levels) <= peak + least_pause:
            return Verdict(peak, needs=peak + least_pause + 1)
        peak_db, floor_db = level_db[peak], levels.floor_db[peak]
        if peak_db <= floor_db + RISE_DB:  # the floor has caught up
            return Verdict(peak + 1)

        before_db = level_db[max(peak - self.history, 0) : max(peak - frames(0.4), 1)]
        quiet_db = self._quiet_db(peak_db, floor_db, before_db)
        talk_db = max(peak_db - self.talk_under_peak_db, floor_db + self.talk_over_floor_db)
        standard = self.after_talk if self._has_talk(before_db > talk_db) else self.alone
        ahead_db = level_db[peak:][: self.longest + standard.pause_after + 1]
        behind_db = level_db[peak::-1][: self.longest + standard.pause_before + 1]
        end = peak + _reach(ahead_db > quiet_db, standard.pause_after)
        first = peak + 1 - _reach(behind_db > quiet_db, standard.pause_before)
        if end - first > self.longest or level_db[first : peak + 1].max() > peak_db:
            return Verdict(peak + least_pause)
        if later := int(level_db[peak:end].argmax()):
            return Verdict(peak + later)

        settled = end + standard.pause_after
        if len(levels) < settled:
            return Verdict(peak, needs=settled)
        if end - first < _SHORTEST or (levels.follows_gap and first < standard.pause_before):
            return Verdict(settled)
        sound = levels.sound(first - _MARGIN, end + _MARGIN)
        end_s = max(levels.time_s(end), _end_s(sound))
        return Verdict(settled, Burst(sound, end_s, standard.least_score, _syllables(level_db[first:end])))

    def changes(self, burst: Burst, output: AudioOutput) -> Sequence[Change]:
        """The network leaves other words blank, so only the syllables tell "stop it" from "stop"."""
        is_one_word = len((output.text or "").split()) == 1
        is_longer = output.text in COMMANDS and burst.syllables > 1
        is_unsure = output.score is not None and output.score < burst.least_score
        return _command(burst, output) if is_one_word and not (is_longer or is_unsure) else ()

    def _quiet_db(self, peak_db: float, floor_db: float, before_db: np.ndarray) -> float:
        """Uneven noise counts as quiet when the burst stands clear of it."""
        quiet_db = max(floor_db + self.edge_db, peak_db - self.depth_db)
        noise_db = np.sort(before_db)[len(before_db) * 9 // 10] + 2
        if peak_db <= noise_db + self.clear_db:
            return quiet_db
        return max(quiet_db, min(noise_db, floor_db + self.uneven_db))

    def _has_talk(self, is_loud: np.ndarray) -> bool:
        """Whether sound went on for longer than a word. Commands in a row do not, and clatter is too thin."""
        loud = np.flatnonzero(is_loud)
        runs = np.split(loud, np.flatnonzero(np.diff(loud) > self.alone.pause_before) + 1)
        return any(len(run) > self.longest / 2 and run[-1] - run[0] > self.longest for run in runs)


class Utterances:
    """Everything up to a pause. Talk without one is cut at its quietest moment."""

    history = frames(2.0)
    band_hz = VOICE_HZ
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

    def changes(self, burst: Burst, output: AudioOutput) -> Sequence[Change]:
        return _command(burst, output)


def _command(burst: Burst, output: AudioOutput) -> Sequence[Change]:
    if not output.text:
        return ()
    return (Change("command", "start", burst.end_s, output.text, burst.end_s, output.score),)


def _reach(is_loud: np.ndarray, pause: int) -> int:
    """The frames from the first, which is loud, to the last before `pause` quiet ones."""
    loud = np.flatnonzero(is_loud)
    breaks = np.flatnonzero(np.diff(loud) > pause)
    return int(loud[breaks[0] if len(breaks) else -1]) + 1


def _syllables(level_db: np.ndarray) -> int:
    """Stretches near the peak, with a deep dip between them."""
    under_db = level_db.max() - level_db
    parts = np.split(under_db, np.flatnonzero(under_db > _DIP_DB))
    return sum(int(np.count_nonzero(part < _VOWEL_DB) >= _SHORTEST_VOWEL) for part in parts)


def _end_s(sound: AudioSample) -> float:
    """The s of "yes" outlasts the voice, so a word's end is sought in the whole spectrum."""
    power = sound.samples.reshape(-1, FRAME).var(axis=1)
    heard = np.flatnonzero(power > max(4 * np.sort(power)[len(power) // 5], power.max() / 300))
    return sound.start_s + (int(heard.max(initial=-1)) + 1) * FRAME_S
