"""Which stretches of sound are worth a look: single words, or whole utterances."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from maoi.agent.watching.sound.levels import FRAME, RISE_DB, VOICE_HZ, VOWELS_HZ, Levels, frames
from maoi.agent.watching.watcher import Change, Urgency
from maoi.core.types.results import AudioOutput
from maoi.core.types.samples import AudioSample
from maoi.models.speech.architecture import COMMANDS

_MARGIN = frames(0.3)  # around a burst, for the consonants that lie outside the band of the voice
_SHORTEST, _SHORTEST_VOWEL = frames(0.08), frames(0.1)
_SHORTEST_CORE = frames(0.06)
_VOWEL_DB, _DIP_DB, _PAUSE_DB = 6.0, 15.0, 22.0  # under the peak
_FAINT_TALK_DB, _CLATTER_DB = 28.0, 15.0  # under the peak, and over the floor


@dataclass(frozen=True, eq=False)
class Burst:
    sound: AudioSample
    end_s: float
    least_score: float = 0.0  # that an answer needs to be told
    syllables: int = 0  # at least
    urgency: Urgency = Urgency.COMMAND
    is_cut: bool = False  # the sound goes on, and the next burst overlaps this one
    talk_level_db: float | None = None  # its peak, if it may be no more than a loud syllable of talk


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


class Words:
    """A burst as long as a word, that stands over the sound on both sides of it.

    All is measured down from the burst's own peak, so echo, clatter and quieter talk do not hide it. Only
    the burst's core counts as the word: its consonants and its echo fall in the `join` on each side.
    """

    history = frames(8.0)
    band_hz = VOWELS_HZ
    core_db = 7.0
    join, longest = frames(0.2), frames(1.1)
    before, after = frames(0.56), frames(0.44)  # from the core. The second is most of the delay
    least_gap_db, most_gap_db = 4.0, 8.0  # the more is asked, the quieter the room is
    least_score = 0.4
    # People pause around a "yes" or a "right" in ordinary talk too, but seldom for this long.
    before_in_talk, after_in_talk = frames(1.1), frames(1.0)
    talk_under_peak_db, talk_over_floor_db = 14.0, 10.0
    clear_of_talk_db = 9.0  # a stressed syllable seldom stands this far over the others
    peaks_over_usual_db = 2.0  # of steady noise
    unsure_db = (2.0, 6.0)  # over the talk: no look under the first, a higher score under the second
    least_scores_in_talk = (0.95, least_score)  # at those two
    remembered_s, as_loud_db = 300.0, 4.0

    def __init__(self) -> None:
        # Of the bursts amid talk: when, how loud, and whether the network heard a word.
        self._amid_talk: deque[tuple[float, float, bool]] = deque(maxlen=64)

    def judge(self, levels: Levels, rise: int) -> Verdict:
        level_db, peak = levels.level_db, rise
        while later := int(level_db[peak : peak + self.after].argmax()):
            peak += later
        if len(levels) < peak + self.after:
            return Verdict(peak, needs=peak + self.after + 1)
        peak_db, floor_db = level_db[peak], levels.floor_db[peak]
        if peak_db <= floor_db + RISE_DB:  # the floor has caught up
            return Verdict(peak + 1)

        reach, core_db = self.longest + self.join + 1, peak_db - self.core_db
        end = peak + _reach(level_db[peak:][:reach] > core_db, self.join)
        first = peak + 1 - _reach(level_db[peak::-1][:reach] > core_db, self.join)
        if later := int(level_db[peak:end].argmax()):
            return Verdict(peak + later)
        if end - first > self.longest or level_db[first:end].max() > peak_db:
            return Verdict(end)
        if len(levels) < end + self.after:
            return Verdict(peak, needs=end + self.after)

        earlier_db = level_db[max(first - self.history, 0) : max(first - self.join, 1)]
        over_usual_db = float(peak_db - np.median(earlier_db))
        needed_db = np.clip(0.2 * over_usual_db, self.least_gap_db, self.most_gap_db)
        if (
            end - first < _SHORTEST_CORE
            or self._gap_db(levels, first, end, self.before, self.after) < needed_db
        ):
            return Verdict(end)
        least_score: float | None = self.least_score
        is_amid_talk = self._has_talk(earlier_db > max(peak_db - _FAINT_TALK_DB, floor_db + _CLATTER_DB))
        # A clank in a lull of the room's noise is as doubtful as a syllable of talk.
        over_db = min(
            self._over_talk_db(earlier_db, peak_db, floor_db), over_usual_db - self.peaks_over_usual_db
        )
        if over_db < self.clear_of_talk_db:
            gap_db = self._gap_db(levels, first, end, self.before_in_talk, self.after_in_talk)
            least_score = self._least_score_in_talk(over_db, gap_db)
            is_amid_talk = gap_db <= _PAUSE_DB
            if least_score is not None and len(levels) < end + self.after_in_talk:
                return Verdict(peak, needs=end + self.after_in_talk)
        if least_score is None:
            return Verdict(end)
        sound = levels.sound(first - self.before, end + self.after)
        end_s = levels.time_s(end + _tail(sound, self.after))
        syllables, talk_level_db = _syllables(level_db[first:end]), float(peak_db) if is_amid_talk else None
        return Verdict(
            end + self.join, Burst(sound, end_s, least_score, syllables, talk_level_db=talk_level_db)
        )

    def changes(self, burst: Burst, output: AudioOutput) -> Sequence[Change]:
        """The network leaves other words blank, so only the syllables tell "stop it" from "stop"."""
        is_one_word = len((output.text or "").split()) == 1
        is_longer = output.text in COMMANDS and burst.syllables > 1
        is_unsure = output.score is not None and output.score < burst.least_score
        is_talk = self._is_the_talker(burst, is_one_word)
        return _command(burst, output) if is_one_word and not (is_longer or is_unsure or is_talk) else ()

    def _is_the_talker(self, burst: Burst, is_word: bool) -> bool:
        """Some talkers stress a syllable as far over the rest as a command would stand.

        They show it: their bursts of this level are mostly no word.
        """
        if burst.talk_level_db is None:
            return False
        since_s, least_db = burst.end_s - self.remembered_s, burst.talk_level_db - self.as_loud_db
        alike = [word for at_s, level_db, word in self._amid_talk if at_s > since_s and level_db > least_db]
        self._amid_talk.append((burst.end_s, burst.talk_level_db, is_word))
        return alike.count(False) > alike.count(True) + 1

    def _has_talk(self, is_loud: np.ndarray) -> bool:
        """Whether sound went on for longer than a word. Commands in a row do not, and clatter is too thin."""
        loud = np.flatnonzero(is_loud)
        runs = np.split(loud, np.flatnonzero(np.diff(loud) > frames(0.5)) + 1)
        return any(len(run) > self.longest / 2 and run[-1] - run[0] > self.longest for run in runs)

    def _gap_db(self, levels: Levels, first: int, end: int, before: int, after: int) -> float:
        """From the burst's peak down to the loudest sound around it, as far as that has been heard."""
        level_db = levels.level_db
        if levels.follows_gap and first < before:
            return 0.0
        sides = (
            level_db[max(first - before, 0) : max(first - self.join, 0)],
            level_db[end + self.join : end + after],
        )
        return float(level_db[first:end].max() - np.concatenate(sides).max())

    def _over_talk_db(self, earlier_db: np.ndarray, peak_db: float, floor_db: float) -> float:
        """From the peak down to the usual peaks of the talk before it. Infinite if there was none."""
        talk_db = max(peak_db - self.talk_under_peak_db, floor_db + self.talk_over_floor_db)
        if not self._has_talk(earlier_db > talk_db):
            return np.inf
        peaks_db = np.maximum.reduceat(earlier_db[::-1], np.arange(0, len(earlier_db), frames(0.8)))
        return float(peak_db - np.median(peaks_db[peaks_db > talk_db - self.core_db]))

    def _least_score_in_talk(self, over_db: float, gap_db: float) -> float | None:
        """None for what is taken for part of the talk, whatever the network would say."""
        if gap_db > _PAUSE_DB:  # the talker has stopped to give a command
            return 0.8
        clear_db = min(over_db, gap_db + 1)
        if clear_db <= self.unsure_db[0]:
            return None
        return float(np.interp(clear_db, self.unsure_db, self.least_scores_in_talk))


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


def _tail(sound: AudioSample, after: int) -> int:
    """How many of the last `after` frames are still the word. The s of "yes" is above the voice's band."""
    power = sound.samples.reshape(-1, FRAME).var(axis=1)
    is_heard = power[-after:][:_MARGIN] > max(4 * np.sort(power)[len(power) // 5], power.max() / 300)
    return _reach(np.append(True, is_heard), frames(0.22)) - 1
