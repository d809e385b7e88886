"""Numbers events, pairs each end with its start, limits their rate, and hands them to the outputs."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence

from maoi.agent.outputs.sink import Sink
from maoi.agent.watching.watcher import Change
from maoi.core.clock import Clock, date_of
from maoi.core.types.events import Event, EventKind
from maoi.core.types.samples import Frame


class EventBook:
    """A start past the rate limit is only counted, and its end dropped. A told start always ends."""

    def __init__(
        self, clock: Clock, sinks: Sequence[Sink], max_per_min: int, notify: Callable[[str, str, str], None]
    ) -> None:
        self.told: Counter[EventKind] = Counter()  # starts
        self.withheld: Counter[EventKind] = Counter()
        self.origin_s = 0.0
        self._clock, self._sinks, self._max_per_min, self._notify = clock, sinks, max_per_min, notify
        self._open: dict[tuple[str, EventKind, Hashable], Event] = {}
        self._allowed: dict[Hashable, tuple[float, float]] = {}  # starts left, and as of when

    def has_object(self, source: str) -> bool:
        return any(key[:2] == (source, "object") for key in self._open)

    def tell(self, source: str, changes: Iterable[Change], frame: Frame | None) -> list[Event]:
        events = [event for change in changes if (event := self._event_of(source, change))]
        return self._hand_on(events, frame)

    def end_all(self, source: str, cause: str, frame: Frame | None) -> list[Event]:
        now_s = self._clock.now_s() - self.origin_s
        ending = {"phase": "end", "at_s": now_s, "reported_s": now_s, "cause": cause}
        keys = [key for key in self._open if key[0] == source]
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
        now_s, key = self._clock.now_s() - self.origin_s, (source, change.kind, change.key)
        at_s = min(now_s, max(0.0, change.at_s - self.origin_s))
        if change.phase == "end":
            if (start := self._open.pop(key, None)) is None:
                return None
            ending = {"phase": "end", "at_s": max(at_s, start.at_s), "reported_s": now_s}
            return start.model_copy(update={**ending, "box": change.box or start.box, "cause": change.cause})
        if key in self._open:
            return None
        # Entries into zones have a limit of their own, so that they cannot crowd out arrivals.
        if not self._is_allowed((source, change.kind, change.zone is None), now_s):
            self._notify(
                f"{change.kind} rate",
                f"Over {self._max_per_min} {change.kind} events started in a minute, so some are counted and "
                "not told. Raise watch.max_events_per_min to get them all",
                "",
            )
            self.withheld[change.kind] += 1
            for sink in self._sinks:
                sink.withheld(change.kind)
            return None
        self.told[change.kind] += 1
        event = Event(
            kind=change.kind,
            phase="start",
            id=self.told.total(),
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

    def _is_allowed(self, limit: Hashable, now_s: float) -> bool:
        left, as_of_s = self._allowed.get(limit, (self._max_per_min, now_s))
        left = min(self._max_per_min, left + (now_s - as_of_s) * self._max_per_min / 60)
        self._allowed[limit] = (left - 1 if left >= 1 else left, now_s)
        return left >= 1
