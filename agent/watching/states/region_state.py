"""The state of one taught set: when to look at its region, and when an answer is a change."""

import math
from dataclasses import dataclass

from maoi.agent.watching.states.region_change import RegionChange
from maoi.agent.watching.watcher import Change, Urgency
from maoi.core.types.samples import Pixels
from maoi.models.taught.recogniser import UNKNOWN, Recogniser, Verdict
from maoi.models.taught.taught_set import TaughtSet

_HOLD_S = 1.0  # a new class must last this long
_UNKNOWN_HOLD_S = 5.0  # longer than someone takes to walk past
_RECHECK_S = 60.0
_RESTLESS_S = 2.0  # a region that does not settle is looked at anyway, after this long
_MIN_GAP_S, _MAX_GAP_S = 1.0, 16.0  # between looks; it doubles with each that finds nothing new
_LARGE_SHARE = 0.1  # a settled change of this much of the region does not wait for the gap
_STALE_S = 60.0  # with a change unlooked at for this long, the state is not known


@dataclass(frozen=True)
class _Candidate:
    verdict: Verdict
    since_s: float

    @property
    def due_s(self) -> float:
        return self.since_s + (_UNKNOWN_HOLD_S if self.verdict.label == UNKNOWN else _HOLD_S)


class RegionState:
    def __init__(self, taught: TaughtSet, recogniser: Recogniser) -> None:
        self.taught, self.recogniser = taught, recogniser
        self._change = RegionChange()
        self._told: Verdict | None = None
        self._candidate: _Candidate | None = None
        self._frame_s = self.looked_s = -math.inf
        self._gap_s = _MIN_GAP_S
        self._has_failed = False

    def label(self, now_s: float) -> str | None:
        is_stale = self._has_failed or now_s - self._change.since_s > _STALE_S
        return None if self._told is None or is_stale else self._told.label

    def see(self, grey: Pixels, frame_s: float) -> list[Change]:
        """A region that stays as it was when it was classified confirms that answer, with no second look."""
        self._change.add(self.taught.region.cut(grey), frame_s)
        self._frame_s = frame_s
        return [] if self._change.has_changed or self._has_failed else self._confirm()

    def urgency(self, now_s: float) -> Urgency | None:
        """How urgent the look is that is due now. None if none is."""
        change, waited_s = self._change, now_s - self.looked_s
        if self.looked_s == -math.inf:
            return Urgency.NEW
        if change.has_changed:
            if self._candidate and self._frame_s >= self._candidate.due_s:
                return Urgency.NEW
            if change.has_settled(now_s):
                is_due = waited_s >= (_MIN_GAP_S if change.share >= _LARGE_SHARE else self._gap_s)
            else:
                is_due = waited_s >= self._gap_s and now_s - change.since_s >= _RESTLESS_S
            if is_due:
                return (
                    Urgency.KNOWN
                    if self._gap_s == _MAX_GAP_S and not change.has_settled(now_s)
                    else Urgency.NEW
                )
        return Urgency.KNOWN if waited_s >= (self._gap_s if self._has_failed else _RECHECK_S) else None

    def looking(self, now_s: float) -> None:
        self._change.mark()
        self.looked_s = now_s

    def answer(self, logits: tuple[float, ...] | None) -> list[Change]:
        """None for a look that failed."""
        self._has_failed = logits is None
        held = self._told.label if self._told else None
        verdict = None if logits is None else self.recogniser.judge(logits, held)
        if verdict is None or verdict.label == held:
            self._candidate, self._gap_s = None, min(2 * self._gap_s, _MAX_GAP_S)
            return []
        self._gap_s = _MIN_GAP_S
        if self._candidate is None or self._candidate.verdict.label != verdict.label:
            self._candidate = _Candidate(verdict, self._frame_s)
        return self._confirm()

    def _confirm(self) -> list[Change]:
        """The first state is told at once, since there is none that it could flicker with."""
        old, new = self._told, self._candidate
        if new is None or (old is not None and self._frame_s < new.due_s):
            return []
        self._told, self._candidate, name = new.verdict, None, self.taught.name
        ended = [Change("state", "end", name, old.label, new.since_s, old.score, zone=name)] if old else []
        return [
            *ended,
            Change("state", "start", name, new.verdict.label, new.since_s, new.verdict.score, zone=name),
        ]
