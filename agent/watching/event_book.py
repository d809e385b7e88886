"""Numbers events, pairs each end with its start, limits their rate, and hands them to the outputs."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field

from maoi.agent.outputs.sink import Sink
from maoi.agent.watching.watcher import Change
from maoi.core.clock import Clock, date_of
from maoi.core.types.events import Event, EventKind
from maoi.core.types.samples import Frame


@dataclass
class Tally:
    """Of starts."""

    told: Counter[EventKind] = field(default_factory=Counter)
    withheld: Counter[EventKind] = field(default_factory=Counter)


class EventBook:
    """A start past the rate limit is only counted, and its end dropped. A told start always ends."""

    def __init__(self, clock: Clock, sinks: Sequence[Sink], max_per_min: int) -> None:
        self.tally = Tally()
        self.origin_s = 0.0
        self._clock, self._sinks, self._max_per_min = clock, sinks, max_per_min
        self._open: dict[tuple[EventKind, Hashable], Event] = {}
        self._allowed: dict[EventKind, tuple[float, float]] = {}  # starts left, and as of when

    def is_open(self, kind: EventKind) -> bool:
        return any(open_kind == kind for open_kind, _ in self._open)

    def tell(self, source: str, changes: Iterable[Change], frame: Frame | None) -> list[Event]:
        events = [event for change in changes if (event := self._event_of(source, change))]
        return self._hand_on(events, frame)

    def end_all(self, kinds: Iterable[EventKind], cause: str, frame: Frame | None) -> list[Event]:
        now_s = self._clock.now_s() - self.origin_s
        ending = {"phase": "end", "at_s": now_s, "reported_s": now_s, "cause": cause}
        keys = [key for key in self._open if key[0] in kinds]
        return self._hand_on([self._open.pop(key).model_copy(update=ending) for key in keys], frame)

    def _hand_on(self, events: list[Event], frame: Frame | None) -> list[Event]:
        events = [event.model_copy(update={"time": self._date_of(event)}) for event in events]
        for event in events:
            for sink in self._sinks:
                sink.tell(event, frame)
        return events

    def _date_of(self, event: Event) -> str:
        return date_of(self._clock, self.origin_s + event.at_s).isoformat(timespec="milliseconds")

    def _event_of(self, source: str, change: Change) -> Event | None:
        now_s, key = self._clock.now_s() - self.origin_s, (change.kind, change.key)
        at_s = min(now_s, max(0.0, change.at_s - self.origin_s))
        if change.phase == "end":
            if (start := self._open.pop(key, None)) is None:
                return None
            ending = {"phase": "end", "at_s": max(at_s, start.at_s), "reported_s": now_s}
            return start.model_copy(update={**ending, "box": change.box or start.box})
        if key in self._open:
            return None
        if not self._is_allowed(change.kind, now_s):
            self.tally.withheld[change.kind] += 1
            for sink in self._sinks:
                sink.withheld(change.kind)
            return None
        self.tally.told[change.kind] += 1
        event = Event(
            kind=change.kind,
            phase="start",
            id=self.tally.told.total(),
            label=change.label,
            score=change.score,
            at_s=at_s,
            reported_s=now_s,
            box=change.box,
            zone=change.zone,
            source=source,
        )
        if change.kind != "command":
            self._open[key] = event
        return event

    def _is_allowed(self, kind: EventKind, now_s: float) -> bool:
        left, as_of_s = self._allowed.get(kind, (self._max_per_min, now_s))
        left = min(self._max_per_min, left + (now_s - as_of_s) * self._max_per_min / 60)
        self._allowed[kind] = (left - 1 if left >= 1 else left, now_s)
        return left >= 1
