"""What the loop does between ticks: watch each stream when it is due, run the looks, and tell the events."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from maoi.agent.accounting.costs import CostTable
from maoi.agent.accounting.energy import WATCHING, Ledger
from maoi.agent.features.detector_gate import KnownBoxes
from maoi.agent.node import Node
from maoi.agent.policy import Policy, State, Watch
from maoi.agent.records.run_records import RunRecords
from maoi.agent.watching.event_book import EventBook
from maoi.agent.watching.looking import Looking
from maoi.agent.watching.scenes import Scenes
from maoi.agent.watching.waking import Waking
from maoi.agent.watching.watched_streams import ScheduledWatcher, WatchedStream, watched_streams
from maoi.agent.watching.watcher import Change
from maoi.core.types.events import Event
from maoi.core.types.names import STREAM_OF
from maoi.core.types.samples import AUDIO_RATE_HZ, AudioSample, Frame

_PACE_EVERY_S = 5.0  # where no tick comes sooner
_MAX_LOOKS_AT_ONCE = 3
_NOTABLE_SLOWDOWN = 2.0
_CLOSING_QUIET_S = 1.0  # heard after a recording's end, so that its last word stands on its own


class Watching:
    def __init__(
        self,
        node: Node,
        ledger: Ledger,
        costs: CostTable,
        policy: Policy,
        looking: Looking,
        records: RunRecords,
    ) -> None:
        self._node, self._clock, self._ledger, self._costs = node, node.clock, ledger, costs
        self._policy, self._looking, self._records = policy, looking, records
        self._streams = watched_streams(node, is_watched=policy.watches)
        watchers = [each.watcher for watched in self._streams for each in watched.watchers]
        self._listeners = [watcher for watcher in watchers if "command" in watcher.kinds]
        self._book = EventBook(node.clock, node.sinks, node.settings.watch.max_events_per_min, records.notify)
        self._scenes = Scenes(node, self._streams)
        self._waking = Waking(self._streams, node.settings.watch)
        self._paced_s = -math.inf
        self.told, self.withheld = self._book.told, self._book.withheld
        self.commands = tuple(word for watcher in watchers for word in watcher.commands)
        self.kinds = tuple(dict.fromkeys(kind for watched in self._streams for kind in watched.kinds))

    @property
    def names(self) -> set[str]:
        """Of the streams that are being watched, and charged for it."""
        return {each.stream.name for each in self._streams if each.slowdown < math.inf}

    @property
    def has_seen_all(self) -> bool:
        """Whether every stream is a recording that has been watched to its end."""
        return sum(each.is_over for each in self._streams) == len(self._node.streams)

    @property
    def power_w(self) -> float:
        """Of sensors and watchers at their present pace, without looks."""
        return sum(
            each.sensor_w + self._watch_j(each) / (each.period_s.value * each.slowdown)
            for each in self._streams
            if each.is_on and not each.is_resting
        )

    @property
    def looks_w(self) -> float:
        now_s = self._clock.now_s()
        return sum(
            looks.rate_per_s * min(cost.energy_j for cost in looks.costs.values())
            for watched in self._streams
            if watched.is_on
            for looks in self._looking.of(watched, now_s)
        )

    def watches(self, now_s: float) -> list[Watch]:
        return [
            Watch(
                stream=each.stream.name,
                modality=each.stream.modality,
                weight=each.stream.weight,
                sensor_w=each.sensor_w,
                watch_j=self._watch_j(each),
                period_s=each.period_s.value,
                slowdown=each.slowdown,
                is_busy=each.is_busy(now_s),
                is_resting=each.is_resting or each.is_over,
                looks=self._looking.of(each, now_s),
            )
            for each in self._streams
        ]

    @property
    def is_word_under_way(self) -> bool:
        return any(watcher.is_in_a_word for watcher in self._listeners)

    def boxes(self, tick_s: float) -> dict[str, KnownBoxes]:
        """Of each camera that is watched for objects."""
        trackers: dict[str, Any] = {
            watched.stream.name: each.watcher
            for watched in self._streams
            if watched.is_on
            for each in watched.watchers
            if each.network == "detector"
        }
        return {
            name: KnownBoxes.of(each.boxes(tick_s), each.looked_s, tick_s) for name, each in trackers.items()
        }

    def start(self, origin_s: float) -> None:
        self._book.origin_s = self._scenes.origin_s = self._looking.origin_s = origin_s
        for watched in self._streams:
            watched.watched_s = watched.due_s = origin_s
        if self._streams:
            self._ledger.restart()
            self._scenes.show_first()

    def until(
        self, tick_s: float, stop: threading.Event, state: Callable[[], State]
    ) -> Iterator[Event | float]:
        """What is overdue is done even if the tick is, so that neither can shut the other out."""
        begun_s = now_s = self._clock.now_s()
        for each in self._streams:  # a slowed or resting watcher must not keep what the tick reported lost
            if each.is_seeing and each.sensor.is_live and each.sensor.health(now_s).state == "down":
                yield from self._watch(each, tick_s, 0) + self._lose(each, _lost(each))
        while self._streams and not stop.is_set():
            if now_s >= self._paced_s + _PACE_EVERY_S:
                with self._ledger.step(WATCHING):
                    events = self.pace(state())
                yield from events
            self._waking.update(now_s, self._book.has_object)
            watched = min(self._streams, key=_due_s)
            if _due_s(watched) > max(tick_s, begun_s):
                return
            yield watched.due_s
            if not watched.sensor.is_live:
                with self._ledger.step(None):
                    watched.sensor.prepare(max(watched.due_s, now_s))
            self._clock.sleep_until(watched.due_s, stop)
            if not stop.is_set():
                yield from self._watch(watched, tick_s, room_s=(tick_s - begun_s) / 2)
            now_s = self._clock.now_s()

    def pace(self, state: State) -> list[Event]:
        """Slow, stop or restart each stream's watchers as the policy says. Stopping ends their events."""
        now_s = self._clock.now_s()
        elapsed_s, self._paced_s = min(now_s - self._paced_s, _PACE_EVERY_S), now_s
        slowdowns, events = self._policy.pace(state) if self._streams else {}, []
        for watched in self._streams:
            was, watched.slowdown = watched.slowdown, slowdowns.get(watched.stream.name, 1.0)
            watched.was_busy = watched.is_busy(now_s)
            if watched.slowdown == math.inf:
                events += self._lose(watched, "budget too small")
                self._costs.streams[watched.stream.name].fade_watch(elapsed_s)
            elif was == math.inf:
                with self._ledger.step(None):
                    watched.sensor.fresh(now_s)  # what came meanwhile is too old to tell
                watched.watched_s = watched.due_s = now_s
            elif watched.slowdown < was and watched.is_seeing:
                watched.schedule()
            if watched.slowdown != was:
                self._tell_of_pace(watched)
        return events

    def finish(self) -> list[Event]:
        """Ends what is still open. A second call finds nothing."""
        events = []
        for watched in self._streams:
            if watched.is_on and getattr(watched.sensor, "next_s", 0) == math.inf:
                events += self._watch(watched, math.inf, 0) + self._watch(watched, math.inf, 0)
            events += self._lose(watched, "run ended")
            watched.is_over = True
        return events

    def _watch(self, watched: WatchedStream, tick_s: float, room_s: float) -> list[Event]:
        now_s, stream, events = self._clock.now_s(), watched.stream, []
        with self._ledger.step(WATCHING) as step:
            was_seeing = watched.is_seeing
            fresh, cause = self._fresh(watched, now_s)
            due = [] if fresh is None else watched.due_watchers(now_s)
            if due:
                watched.is_seeing = True
                self._node.perform(f"watch_{stream.modality}")
            for each in due:
                events += self._tell(watched, each.watcher.watch(fresh, now_s))
            for each in due:
                events += self._look(watched, each, tick_s, room_s)
                each.due_s = now_s + each.watcher.period_s
                if each.watcher.problem != each.problem:
                    self._tell_of_problem(watched, each)
            if cause:
                events += self._conclude(watched) + self._lose(watched, cause)
            if watched.is_seeing != was_seeing:
                self._records.mind_health()
            self._scenes.show(watched, always=isinstance(fresh, Frame))
        frame_j = stream.frame_j if isinstance(fresh, Frame) else 0.0
        if due:
            self._costs.streams[stream.name].learn_watch(step.energy_j + frame_j)
        self._ledger.add(WATCHING, energy_j=frame_j + watched.sensor_w * (now_s - watched.watched_s))
        watched.note_watch(now_s)
        if watched.slowdown > 1 and not watched.was_busy and watched.is_busy(now_s):
            self._paced_s = -math.inf  # a calm stream has stirred, and may now be worth more
        return events

    def _conclude(self, watched: WatchedStream) -> list[Event]:
        if not (watched.is_over and watched.is_seeing):
            return []
        return self._tell(
            watched, [change for each in watched.watchers for change in each.watcher.conclude()]
        )

    def _fresh(self, watched: WatchedStream, now_s: float) -> tuple[Any, str | None]:
        """What the sensor has for its watchers, and the cause if it is lost."""
        fresh = None if watched.is_over else watched.sensor.fresh(now_s)
        if isinstance(fresh, Frame):
            watched.frame = fresh
        elif isinstance(fresh, AudioSample):
            watched.heard_s = fresh.start_s + fresh.duration_s
        if fresh is not None:
            return fresh, None
        state = watched.sensor.health(now_s).state
        watched.is_over |= state == "ended" or getattr(watched.sensor, "next_s", 0) == math.inf
        if watched.is_over and watched.is_seeing and watched.stream.modality == "audio":
            fresh = AudioSample(
                np.zeros(round(_CLOSING_QUIET_S * AUDIO_RATE_HZ), np.float32), watched.heard_s
            )
        if state == "down" or watched.is_over:
            return fresh, _lost(watched) if state == "down" else "recording ended"
        return [] if any(now_s >= each.watcher.deadline_s for each in watched.watchers) else None, None

    def _look(
        self, watched: WatchedStream, each: ScheduledWatcher, tick_s: float, room_s: float
    ) -> list[Event]:
        events: list[Event] = []
        for _ in range(_MAX_LOOKS_AT_ONCE if each.network else 0):
            if not (found := self._looking.next_look(watched, each, self.is_word_under_way, tick_s, room_s)):
                break
            events += self._tell(watched, each.watcher.answer(*found, self._clock.now_s()))
        return events

    def _watch_j(self, watched: WatchedStream) -> float:
        return self._costs.streams[watched.stream.name].watch_j.value

    def _tell(self, watched: WatchedStream, changes: Iterable[Change]) -> list[Event]:
        return (
            self._book.tell(watched.stream.name, changes, self._scenes.frame_for(watched)) if changes else []
        )

    def _lose(self, watched: WatchedStream, cause: str) -> list[Event]:
        if not watched.is_seeing:
            return []
        watched.is_seeing = False
        events = self._book.end_all(watched.stream.name, cause, self._scenes.frame_for(watched))
        for each in watched.watchers:
            each.watcher.forget()
        watched.frame = None
        self._scenes.show(watched)
        return events

    def _tell_of_problem(self, watched: WatchedStream, each: ScheduledWatcher) -> None:
        stream, problem, recovery = watched.stream, each.watcher.problem, each.watcher.recovery
        label = "" if stream.name == STREAM_OF[stream.modality] else f"{stream.name}: "
        subject = f"{label}{each.network or stream.title} looks"
        # The last problem ends first, or a new one would hide behind it.
        self._records.notify(subject, None, label + recovery if recovery and not problem else "")
        self._records.notify(subject, problem and label + problem, "")
        each.problem = problem

    def _tell_of_pace(self, watched: WatchedStream) -> None:
        title, notify = watched.stream.title, self._records.notify
        cause = f"The budget of {self._node.settings.plan.power_budget_w:g} W"
        if watched.slowdown == math.inf:
            notify(
                f"{title} watcher", f"{cause} cannot pay for watching the {title}, so it gives no events", ""
            )
            return
        notify(f"{title} watcher", None, f"The {title} is watched again")
        if watched.slowdown > _NOTABLE_SLOWDOWN and watched.was_busy:  # once: the pace follows the scene
            period_s = watched.slowdown * watched.period_s.value
            problem = (
                f"{cause} pays for watching the {title} only every {period_s:.1f} s, so events come later"
            )
            notify(f"{title} pace", problem, "")


def _lost(watched: WatchedStream) -> str:
    return f"{STREAM_OF[watched.stream.modality]} lost"


def _due_s(watched: WatchedStream) -> float:
    return watched.due_s if watched.is_on and not watched.is_resting else math.inf
