"""Which watchers a node has, and the state of each watched stream."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from maoi.agent.node import Node
from maoi.agent.sensors.sensor import Watchable
from maoi.agent.streams import NamedSensor
from maoi.agent.watching.camera import camera_watcher
from maoi.agent.watching.presence import presence_watcher
from maoi.agent.watching.sound import sound_watcher, taught_sound_watcher
from maoi.agent.watching.states import state_watcher
from maoi.agent.watching.watcher import Watcher
from maoi.core.average import Average
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.events import EventKind
from maoi.core.types.names import Modality, NetworkName
from maoi.core.types.samples import Frame
from maoi.models.runtime.loading import Networks
from maoi.models.taught.taught_set import TaughtSet, load_sets

_BUSY_FOR_S = 10.0  # after a change

# The modality, the network that looks run, and the maker.
_WATCHERS: list[tuple[Modality, NetworkName | None, Callable[[Settings, Networks], Watcher | None]]] = [
    ("audio", "ds2", sound_watcher),
    ("audio", "ds2", taught_sound_watcher),
    ("signal", None, presence_watcher),
    ("image", "detector", camera_watcher),
    ("image", "resnet", state_watcher),
]


@dataclass(eq=False)
class ScheduledWatcher:
    watcher: Watcher
    network: NetworkName | None
    due_s: float = -math.inf
    look_count: int = 0
    problem: str | None = None  # as the user was last told


@dataclass(eq=False)
class WatchedStream:
    stream: NamedSensor
    period_s: Average  # that the watchers ask for
    watchers: list[ScheduledWatcher] = field(default_factory=list)
    slowdown: float = 1.0  # infinite while the budget cannot pay for watching
    due_s: float = -math.inf
    watched_s: float = 0.0
    heard_s: float = 0.0  # the end of the newest sound
    frame: Frame | None = None
    scene: dict[str, Any] = field(default_factory=dict)
    was_busy: bool = True  # when its pace was last set
    is_seeing: bool = False
    is_resting: bool = False
    is_over: bool = False

    @property
    def sensor(self) -> Any:
        return self.stream.sensor

    @property
    def sensor_w(self) -> float:
        """Charged while a recording is watched. A live sensor's is in the background."""
        return 0.0 if self.stream.sensor.is_live else self.stream.sensor_w

    @property
    def kinds(self) -> list[EventKind]:
        return [kind for each in self.watchers for kind in each.watcher.kinds]

    @property
    def is_on(self) -> bool:
        return self.slowdown < math.inf and not self.is_over

    @property
    def changed_s(self) -> float:
        return max(each.watcher.changed_s for each in self.watchers)

    def is_busy(self, now_s: float) -> bool:
        return not self.is_seeing or now_s - self.changed_s < _BUSY_FOR_S

    def due_watchers(self, now_s: float) -> list[ScheduledWatcher]:
        """Watchers that share a camera each get frames at their own pace. Sound comes once, so all get it."""
        if len(self.watchers) == 1 or self.stream.modality != "image":
            return self.watchers
        return [each for each in self.watchers if now_s >= each.due_s - 0.01]

    def note_watch(self, now_s: float) -> None:
        self.watched_s = now_s
        self.schedule()
        asked_s = min(each.watcher.period_s for each in self.watchers)
        self.period_s.add(max(asked_s, (self.due_s - now_s) / self.slowdown), 0.05)

    def schedule(self) -> None:
        """A recording knows when it has more, so a slow one is not asked in vain."""
        period_s = min(each.watcher.period_s for each in self.watchers)
        deadline_s = min(each.watcher.deadline_s for each in self.watchers)
        data_s = getattr(self.sensor, "next_s", -math.inf)
        useful_s = min(data_s, deadline_s) if data_s < math.inf else -math.inf
        self.due_s = max(self.watched_s + period_s * self.slowdown, useful_s)


def watched_streams(node: Node, *, is_watched: bool) -> list[WatchedStream]:
    _check_taught_files(node, is_watched)
    found: dict[str, WatchedStream] = {}
    for modality, network, make in _WATCHERS if is_watched else ():
        for stream in node.streams:
            if stream.modality != modality or network not in (None, *node.networks.identities):
                continue
            if not isinstance(stream.sensor, Watchable) or not getattr(stream.sensor, "shows_presence", True):
                continue
            if make is state_watcher and not stream.is_first:  # classes are taught on one camera's view
                continue
            if (watcher := make(stream.settings, node.networks)) is not None and watcher.kinds:
                watcher.stall_s = stream.settings.sensors.stall_s if stream.sensor.is_live else 0.0
                watched = found.setdefault(stream.name, WatchedStream(stream, Average(watcher.period_s)))
                watched.watchers.append(ScheduledWatcher(watcher, network))
    return list(found.values())


def _check_taught_files(node: Node, is_watched: bool) -> None:
    modalities = {stream.modality for stream in node.streams}
    for file, taught in load_sets(node.settings.states.files).items():
        modality, sensor = ("image", "camera") if isinstance(taught, TaughtSet) else ("audio", "microphone")
        if not (is_watched and modality in modalities):
            raise InputError(
                f"states.files: the taught classes need a {sensor}, and events to be on ({file})"
            )
