"""What the loop does between ticks: watch each sensor when it is due, run the looks, and tell the events."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from maoi.agent.accounting.energy import WATCHING, Ledger
from maoi.agent.accounting.notices import SOURCE_NAMES
from maoi.agent.answering.looks import LookRunner
from maoi.agent.features.detector_gate import Sighting
from maoi.agent.node import Node
from maoi.agent.outputs.sink import Sink
from maoi.agent.planning.budget import Budget
from maoi.agent.watching.allowance import allot
from maoi.agent.watching.event_book import EventBook
from maoi.agent.watching.posts import Duty, Post, posts_of
from maoi.agent.watching.waking import Waking
from maoi.agent.watching.watcher import Urgency
from maoi.core.types.events import Event, Scene
from maoi.core.types.names import STREAM_OF, Modality, NetworkName
from maoi.core.types.samples import AUDIO_RATE_HZ, AudioSample, Frame

_ALLOT_EVERY_S = 2.0
_MAX_LOOKS_AT_ONCE = 3
_NOTABLE_SLOWDOWN = 2.0
_MAX_SURPRISE = 5.0
_STOPPED_COST_FADES = 0.995  # at each allotment, or a watcher stopped in a busy minute would stay so
_CLOSING_QUIET_S = 1.0  # heard after a recording's end, so that its last word stands on its own


@dataclass(frozen=True)
class Watched:
    """What a tick takes from the watchers."""

    sighting: Sighting | None  # None while no camera is watched for objects
    errors: dict[NetworkName, str]


class Watching:
    def __init__(
        self,
        node: Node,
        ledger: Ledger,
        budget: Budget,
        looks: LookRunner,
        notify: Callable[[str, str | None, str], None],
    ) -> None:
        self._clock, self._settings = node.clock, node.settings
        self._ledger, self._budget, self._looks, self._notify = ledger, budget, looks, notify
        self._posts, self._sensor_count = posts_of(node), len(node.sensors)
        self._sinks = [sink for sink in node.sinks if isinstance(sink, Sink)]
        self._book = EventBook(node.clock, self._sinks, node.settings.watch.max_events_per_min)
        self._waking = Waking(self._posts, node.settings.watch)
        self._frame: Frame | None = None
        self._shown: dict[str, Any] = {}
        self._allotted_s = -math.inf
        self.tally = self._book.tally
        self.commands = tuple(
            word for post in self._posts for duty in post.duties for word in duty.watcher.commands
        )
        self.kinds = tuple(kind for post in self._posts for kind in post.kinds)

    @property
    def modalities(self) -> set[Modality]:
        """Whose sensors are being watched, and charged for it."""
        return {post.modality for post in self._posts if post.slowdown < math.inf}

    @property
    def has_seen_all(self) -> bool:
        """Whether every sensor is a recording that has been watched to its end."""
        return sum(post.is_over for post in self._posts) == self._sensor_count

    def start(self, origin_s: float) -> None:
        self._book.origin_s = origin_s
        for post in self._posts:
            post.charged_s = origin_s
        if self._posts:
            self._ledger.restart()
            self._show(self._posts, always=True)

    def at(self, tick_s: float) -> Watched:
        trackers: list[Any] = [
            duty.watcher
            for post in self._posts
            if post.is_on
            for duty in post.duties
            if duty.network == "detector"
        ]
        sighting = Sighting.of(trackers[0].boxes(tick_s), trackers[0].looked_s, tick_s) if trackers else None
        return Watched(sighting, dict(self._looks.errors))

    def until(self, tick_s: float, stop: threading.Event) -> Iterator[Event]:
        """What is overdue is done even if the tick is, so that neither can shut the other out."""
        begun_s = now_s = self._clock.now_s()
        for post in self._posts:  # a slowed or resting watcher must not keep what the tick has reported lost
            if post.is_seeing and post.sensor.is_live and post.sensor.health(now_s).state == "down":
                yield from self._watch(post, tick_s, 0) + self._lose(post, _lost(post))
        while self._posts and not stop.is_set():
            if now_s >= self._allotted_s + _ALLOT_EVERY_S:
                yield from self._allot(now_s)
            self._waking.update(now_s, has_object=self._book.is_open("object"))
            post = min(self._posts, key=_due_s)
            if _due_s(post) > max(tick_s, begun_s):
                return
            if not post.sensor.is_live:
                with self._ledger.step(None):
                    post.sensor.prepare(max(post.due_s, now_s))
            self._clock.sleep_until(post.due_s, stop)
            if not stop.is_set():
                # A look that would make the tick late waits until after it, if it can ever fit between two.
                yield from self._watch(post, tick_s, room_s=(tick_s - begun_s) / 2)
            now_s = self._clock.now_s()

    def finish(self) -> list[Event]:
        """Ends what is still open. A second call finds nothing."""
        events = []
        for post in self._posts:
            if post.is_on and getattr(post.sensor, "next_s", 0) == math.inf:
                events += self._watch(post, math.inf, 0) + self._watch(post, math.inf, 0)
            events += self._lose(post, "run ended")
            post.is_over = True
        return events

    def _watch(self, post: Post, tick_s: float, room_s: float) -> list[Event]:
        now_s, events = self._clock.now_s(), []
        before_j = self._ledger.charged_j(WATCHING)
        with self._ledger.step(WATCHING):
            fresh = None if post.is_over else post.sensor.fresh(now_s)
            cause = self._cause_of_loss(post, now_s) if fresh is None else None
            if cause and post.is_over and post.is_seeing and post.modality == "audio":
                fresh = AudioSample(
                    np.zeros(round(_CLOSING_QUIET_S * AUDIO_RATE_HZ), np.float32), post.heard_s
                )
            duties = [duty for duty in post.duties if fresh is not None and _takes(post, duty, now_s)]
            if isinstance(fresh, Frame):
                self._frame = fresh
            elif isinstance(fresh, AudioSample):
                post.heard_s = fresh.start_s + fresh.duration_s
            for duty in duties:
                changes = duty.watcher.watch(fresh, now_s)
                events += self._book.tell(STREAM_OF[post.modality], changes, self._frame)
        post.is_seeing |= bool(duties)
        for duty in duties:
            events += self._look(post, duty, tick_s, room_s)
            duty.due_s = now_s + duty.watcher.period_s
            self._notify(f"{duty.network} looks", duty.watcher.problem, "")
        if cause:
            events += self._lose(post, cause)
        with self._ledger.step(WATCHING):
            self._show([post], always=isinstance(fresh, Frame))
        self._charge(
            post, now_s, self._ledger.charged_j(WATCHING) - before_j, is_frame=isinstance(fresh, Frame)
        )
        return events

    def _charge(self, post: Post, now_s: float, cpu_j: float, *, is_frame: bool) -> None:
        """And set the next watch."""
        frame_j = self._settings.power.camera_j if is_frame else 0.0
        self._ledger.add(WATCHING, energy_j=frame_j + post.sensor_w * (now_s - post.charged_s))
        period_s = min(duty.watcher.period_s for duty in post.duties)
        post.charged_s = now_s
        post.due_s = max(now_s + period_s * post.slowdown, _next_data_s(post))
        post.watch_j.add(min(cpu_j + frame_j, _MAX_SURPRISE * post.watch_j.value + frame_j), 0.05)
        post.period_s.add(max(period_s, (post.due_s - now_s) / post.slowdown), 0.05)

    def _look(self, post: Post, duty: Duty, tick_s: float, room_s: float) -> list[Event]:
        events: list[Event] = []
        if duty.network is None:
            return events
        for _ in range(_MAX_LOOKS_AT_ONCE):
            with self._ledger.step(WATCHING):
                now_s, (look_s, look_j) = self._clock.now_s(), self._looks.expected(duty.network)
                affordable = self._budget.affordable(look_j, now_s)
                if not duty.has_looked:  # until it has, the watcher knows nothing
                    affordable = max(affordable or Urgency.NEW, Urgency.NEW)
                elif affordable and tick_s - now_s < min(look_s, room_s):
                    affordable = Urgency.COMMAND
                if affordable is None or (
                    affordable is Urgency.COMMAND and "command" not in duty.watcher.kinds
                ):
                    break
                if (look := duty.watcher.next_look(now_s, affordable)) is None:
                    break
            duty.has_looked = True
            if look.urgency is Urgency.COMMAND:
                self._budget.spend_on_command(look_j)
            output = self._looks.run(look.network, look.sample)
            with self._ledger.step(WATCHING):
                changes = duty.watcher.answer(look, output, self._clock.now_s())
                events += self._book.tell(STREAM_OF[post.modality], changes, self._frame)
        return events

    def _cause_of_loss(self, post: Post, now_s: float) -> str | None:
        state = post.sensor.health(now_s).state
        post.is_over |= state == "ended" or getattr(post.sensor, "next_s", 0) == math.inf
        if state == "down":
            return _lost(post)
        return "recording ended" if post.is_over else None

    def _lose(self, post: Post, cause: str) -> list[Event]:
        if not post.is_seeing:
            return []
        post.is_seeing = False
        events = self._book.end_all(post.kinds, cause, self._frame)
        for duty in post.duties:
            duty.watcher.forget()
        if post.modality == "image":
            self._frame = None
        self._show([post])
        return events

    def _allot(self, now_s: float) -> Iterator[Event]:
        budget, self._allotted_s = self._budget, now_s
        slowdowns, budget.watching_w = allot(self._posts, budget.power_w, budget.background_w)
        for post, slowdown in zip(self._posts, slowdowns, strict=True):
            if post.slowdown == math.inf > slowdown:
                post.sensor.fresh(now_s)  # what came meanwhile is too old to tell
                post.charged_s = post.due_s = now_s
            post.slowdown = slowdown
            if slowdown == math.inf:
                post.watch_j.value *= _STOPPED_COST_FADES
                yield from self._lose(post, "budget too small")
            self._tell_of_pace(post)
        networks = [
            duty.network for post in self._posts if post.is_on for duty in post.duties if duty.network
        ]
        budget.dearest_look_j = max((self._looks.expected(name)[1] for name in networks), default=0.0)

    def _tell_of_pace(self, post: Post) -> None:
        name, cause = SOURCE_NAMES[post.modality], f"The budget of {self._budget.power_w:g} W"
        if post.slowdown == math.inf:
            problem = f"{cause} cannot pay for watching the {name}, so it gives no events"
            self._notify(f"{name} watcher", problem, "")
            return
        self._notify(f"{name} watcher", None, f"The {name} is watched again")
        if post.slowdown > _NOTABLE_SLOWDOWN:  # told once: the pace follows the scene from then on
            period_s = post.slowdown * post.period_s.value
            problem = (
                f"{cause} pays for watching the {name} only every {period_s:.1f} s, so events come later"
            )
            self._notify(f"{name} pace", problem, "")

    def _show(self, posts: Iterable[Post], *, always: bool = False) -> None:
        parts = self._shown | {
            key: value
            for post in posts
            for duty in post.duties
            for key, value in duty.watcher.scene().items()
        }
        if always or parts != self._shown:
            self._shown = parts
            scene = Scene.model_construct(time_s=self._clock.now_s() - self._book.origin_s, **parts)
            for sink in self._sinks:
                sink.see(scene, self._frame)


def _lost(post: Post) -> str:
    return f"{SOURCE_NAMES[post.modality]} lost"


def _due_s(post: Post) -> float:
    return post.due_s if post.is_on and not post.is_resting else math.inf


def _takes(post: Post, duty: Duty, now_s: float) -> bool:
    """Watchers that share a camera each get frames at their own pace."""
    return len(post.duties) == 1 or now_s >= duty.due_s - 0.01


def _next_data_s(post: Post) -> float:
    """A recording knows when it has more, so a slow one is not asked in vain."""
    next_s = getattr(post.sensor, "next_s", -math.inf)
    return next_s if next_s < math.inf else -math.inf
