"""The sound watcher."""

from collections import deque
from collections.abc import Sequence

from maoi.agent.watching.sound.bursts import Burst, Cutter
from maoi.agent.watching.sound.levels import FRAME_S, LAG, VOICE_HZ, Levels, frames
from maoi.agent.watching.watcher import Change, Look, Urgency, Watcher
from maoi.core.types.results import AudioOutput
from maoi.core.types.samples import AUDIO_RATE_HZ, AudioSample

_IDLE_PERIOD_S = 0.5  # no word can start, end and have its pause in less
_SHORTEST_PERIOD_S = 0.04
_JITTER_S = 0.1  # a sound card's clock drifts from the agent's. A larger step is lost or repeated sound
_LATEST_S = 5.0  # after its end, a command is no longer looked at
_WARNED_FOR_S = 600.0
_DROPPED = (
    f"A sound waited over {_LATEST_S:g} s for the speech network and was dropped, so a command may be "
    "missed. The power budget is too small, or the machine is busy"
)


class Listener(Watcher):
    """Cuts bursts from the sound, asks for a look at each, and tells what was heard in it.

    A burst that lost sound interrupts is dropped. With no cutter, it only notes when there is sound.
    """

    modality = "audio"

    def __init__(self, cutter: Cutter | None, commands: tuple[str, ...] = ()) -> None:
        self.commands = commands
        self.kinds = ("command",) if cutter else ()
        self.period_s = _IDLE_PERIOD_S
        self._cutter, self._band_hz = cutter, cutter.band_hz if cutter else VOICE_HZ
        self._levels: Levels | None = None
        self._has_heard = False
        self._dropped_s = float("-inf")
        self._unjudged = 0  # the first such frame
        self._waiting: deque[Burst] = deque()

    def watch(self, fresh: AudioSample | None, now_s: float) -> Sequence[Change]:
        if fresh is not None and len(fresh.samples):
            self._hear(fresh)
        self._drop_late(now_s)
        return ()

    def next_look(self, now_s: float, affordable: Urgency) -> Look | None:
        self._drop_late(now_s)
        burst = next((burst for burst in self._waiting if burst.urgency <= affordable), None)
        if burst is None:
            return None
        self._waiting.remove(burst)
        return Look("ds2", burst.sound, burst.urgency, note=burst)

    def answer(self, look: Look, output: AudioOutput | None, now_s: float) -> Sequence[Change]:
        return self._cutter.changes(look.note, output) if self._cutter and output else ()

    def forget(self) -> None:
        self._levels = None
        self._waiting.clear()
        self.period_s, self.is_in_a_word = _IDLE_PERIOD_S, False

    def _hear(self, sample: AudioSample) -> None:
        levels, samples = self._levels, sample.samples
        if levels is None or sample.start_s > levels.end_s + _JITTER_S:
            levels = self._levels = Levels(sample.start_s, self._has_heard, self._band_hz)
            self._has_heard, self._unjudged = True, 0
        elif sample.start_s < levels.end_s - _JITTER_S:
            samples = samples[round((levels.end_s - sample.start_s) * AUDIO_RATE_HZ) :]
        else:
            levels.start_s += sample.start_s - levels.end_s
        known = len(levels)
        levels.extend(samples)
        if len(risen := levels.risen(known)):
            self.changed_s = levels.time_s(int(risen[-1]) + 1)
        self._cut(levels)
        spare = self._unjudged - (self._cutter.history if self._cutter else frames(2.0))
        if spare > 0:
            levels.drop(spare)
            self._unjudged -= spare

    def _cut(self, levels: Levels) -> None:
        """Judge all that can be judged, and sleep until the next verdict can be due."""
        self.period_s, self.is_in_a_word = _IDLE_PERIOD_S, False
        while self._cutter and len(risen := levels.risen(self._unjudged)):
            verdict = self._cutter.judge(levels, int(risen[0]))
            self._unjudged = verdict.resume
            if verdict.burst:
                self._waiting.append(verdict.burst)
            if verdict.needs is not None:
                due_s = levels.time_s(verdict.needs + LAG) + FRAME_S / 4
                self.period_s = max(due_s - levels.end_s, _SHORTEST_PERIOD_S)
                self.is_in_a_word = True
                return
        self._unjudged = len(levels)

    def _drop_late(self, now_s: float) -> None:
        while self._waiting and now_s - self._waiting[0].end_s > _LATEST_S:
            self._waiting.popleft()
            self._dropped_s = now_s
        self.problem = _DROPPED if now_s < self._dropped_s + _WARNED_FOR_S else None
