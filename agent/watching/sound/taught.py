"""Which sound is worth a look for taught phrases and sounds, and what is told of it."""

from collections.abc import Sequence

import numpy as np

from maoi.agent.watching.sound.bursts import Burst, Verdict
from maoi.agent.watching.sound.levels import RISE_DB, Levels, frames
from maoi.agent.watching.watcher import Change, Urgency
from maoi.core.types.results import AudioOutput
from maoi.models.speech.whisper.encoder import FRAME_S, FramesWanted, SoundFrames
from maoi.models.taught.sounds.sound_set import TaughtSound, matches
from maoi.models.taught.sounds.views import SPANS

_MARGIN = frames(0.32)  # also the pause that ends a stretch
_LONGEST, _SHORTEST_IN_A_ROW = frames(1.8), frames(0.7)
_DEPTH_DB, _CLEAR_DB = 14.0, 6.0
_SAME_WITHIN_S = {"phrase": 0.0, "sound": 5.0}  # an alarm's beeps are one alarm


class TaughtSounds:
    """Every rise is looked at once its pause has come, and sound with no pause in pieces that overlap."""

    history = frames(8.0)
    band_hz = (200, 7000)  # a smoke alarm is above the voice

    def __init__(self, sounds: Sequence[TaughtSound]) -> None:
        self._sounds = sounds
        longest = max(len(sound.frames()) + SPANS[sound.kind] for sound in sounds)
        self._overlap = frames(1.3 * longest * FRAME_S) + _MARGIN
        self._ended_s: dict[str, float] = {}

    def judge(self, levels: Levels, rise: int) -> Verdict:
        is_continued = bool(len(risen := levels.risen(max(rise - frames(0.6), 0))) and risen[0] < rise)
        level_db = levels.level_db[rise:][:_LONGEST]
        quiet_db = np.maximum.accumulate(level_db) - _DEPTH_DB
        loud = np.flatnonzero(level_db > np.maximum(quiet_db, levels.floor_db[rise:][:_LONGEST] + RISE_DB))
        # Each piece costs its overlap too, so those in a row are not cut at every pause.
        ends = np.maximum(loud + 1 + _MARGIN, _SHORTEST_IN_A_ROW * is_continued)
        pause_end = int(ends[ends <= np.append(loud[1:], ends[-1])][0])
        end = rise + min(pause_end, _LONGEST)
        if len(levels) < end:
            return Verdict(rise, needs=end)
        first = max(rise - (self._overlap if is_continued else _MARGIN), 0)
        before_db = levels.level_db[max(first - self.history, 0) : max(first, 1)]
        stands_out = levels.level_db[first:end].max() > np.quantile(before_db, 0.9) + _CLEAR_DB
        sound = levels.sound(first, end)
        is_cut = pause_end > _LONGEST
        burst = Burst(
            FramesWanted(sound.samples, sound.start_s),
            levels.time_s(end),
            urgency=Urgency.COMMAND if stands_out or not is_continued else Urgency.KNOWN,
            is_cut=is_cut,
        )
        return Verdict(min(end, rise + int(loud[-1])) if is_cut else end, burst)

    def changes(self, burst: Burst, output: AudioOutput) -> Sequence[Change]:
        if not isinstance(output, SoundFrames):
            return ()
        told = []
        for match in matches(self._sounds, output.frames):
            label, kind = match.sound.label, match.sound.kind
            start_s, end_s = (burst.sound.start_s + at * FRAME_S for at in (match.first, match.end))
            if kind == "phrase" and burst.is_cut and end_s > burst.end_s - 0.25:
                continue  # it may end otherwise, and the next piece has all of it
            key = label if kind == "sound" else ""  # two phrases are not said at once
            ended_s = self._ended_s.get(key, -np.inf)
            self._ended_s[key] = max(ended_s, end_s)
            if (start_s + end_s) / 2 > ended_s + _SAME_WITHIN_S[kind]:
                told.append(Change("command", "start", (label, end_s), label, end_s, round(match.score, 2)))
        return told
