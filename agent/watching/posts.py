"""Which watchers a node has, and the state of each watched sensor."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from maoi.agent.node import Node, sensor_power_w
from maoi.agent.planning.average import Average
from maoi.agent.sensors.sensor import Watchable
from maoi.agent.watching.camera import camera_watcher
from maoi.agent.watching.presence import presence_watcher
from maoi.agent.watching.sound import sound_watcher
from maoi.agent.watching.states import state_watcher
from maoi.agent.watching.watcher import Watcher
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.events import EventKind
from maoi.core.types.names import Modality, NetworkName
from maoi.models.runtime.loading import Networks

_FIRST_WATCH_CPU_S = 0.0003

# The sensor, the network that looks run, and the maker. When the budget is short, the last go first.
_WATCHERS: list[tuple[Modality, NetworkName | None, Callable[[Settings, Networks], Watcher | None]]] = [
    ("audio", "ds2", sound_watcher),
    ("signal", None, presence_watcher),
    ("image", "detector", camera_watcher),
    ("image", "resnet", state_watcher),
]


@dataclass
class Duty:
    watcher: Watcher
    network: NetworkName | None
    due_s: float = -math.inf
    has_looked: bool = False


@dataclass
class Post:
    """One sensor, and its watchers."""

    modality: Modality
    sensor: Any
    sensor_w: float  # charged while a recording is watched, as a live sensor draws it all the time
    watch_j: Average  # of one watch, without looks
    period_s: Average  # that the watchers ask for
    duties: list[Duty] = field(default_factory=list)
    slowdown: float = 1.0  # infinite while the budget cannot pay for watching
    due_s: float = -math.inf
    charged_s: float = 0.0
    heard_s: float = 0.0  # the end of the newest sound
    is_seeing: bool = False
    is_resting: bool = False
    is_over: bool = False

    @property
    def kinds(self) -> list[EventKind]:
        return [kind for duty in self.duties for kind in duty.watcher.kinds]

    @property
    def is_on(self) -> bool:
        return self.slowdown < math.inf and not self.is_over


def posts_of(node: Node) -> list[Post]:
    if node.settings.states.files and not ("image" in node.sensors and node.settings.watch.tells):
        raise InputError("states.files: taught classes need a camera, and events to be on")
    posts: dict[Modality, Post] = {}
    for modality, network, make in _WATCHERS if node.settings.watch.tells else ():
        sensor = node.sensors.get(modality)
        if not isinstance(sensor, Watchable) or not getattr(sensor, "shows_presence", True):
            continue
        if network not in (None, *node.networks.identities):
            continue
        if (watcher := make(node.settings, node.networks)) is None or not watcher.kinds:
            continue
        if modality not in posts:
            frame_j = node.settings.power.camera_j if modality == "image" else 0.0
            posts[modality] = Post(
                modality,
                sensor,
                sensor_w=0.0 if node.sensors[modality].is_live else sensor_power_w(modality, node.settings),
                watch_j=Average(frame_j + _FIRST_WATCH_CPU_S * node.calibration.power.core_w, prior_count=3),
                period_s=Average(watcher.period_s),
            )
        posts[modality].duties.append(Duty(watcher, network))
    return list(posts.values())
