"""The real loop on a simulated clock, with scripted sensors and watchers whose costs are round numbers."""

import threading
from dataclasses import dataclass, field

import numpy as np

from maoi.agent.loop import Loop
from maoi.agent.node import Node
from maoi.agent.outputs.sink import Sink
from maoi.agent.watching import posts
from maoi.agent.watching.watcher import Change, Look, Urgency, Watcher
from maoi.comparison.simulated.measured_costs import Cost
from maoi.comparison.simulated.node import Machine, ReplayedNetwork, TraceSensor
from maoi.core.settings.load import load_settings
from maoi.core.types.records import Health
from maoi.core.types.samples import AudioSample, Frame, ImageSample
from maoi.models.runtime.loading import Networks
from support.made_up_node import CALIBRATION, FREE_SENSORS, scene, step_costs

BUSY = scene(busy_s=31, calm_s=0)
PICTURE = ImageSample(np.zeros((8, 8, 3), np.uint8), 0.0)


class Watched(TraceSensor):
    is_down = staticmethod(lambda now_s: False)

    def fresh(self, now_s):
        if self.is_down(now_s):
            return None
        return Frame(now_s, lambda: PICTURE, lambda: None) if self._modality == "image" else [now_s]

    def health(self, now_s):
        return Health(state="down", detail="unplugged") if self.is_down(now_s) else Health(state="ok")


@dataclass
class Scripted(Watcher):
    """Wants a look of `urgency` every `every_s`, and tells a start for each answer."""

    kinds: tuple
    network: str | None = None
    urgency: Urgency = Urgency.NEW
    every_s: float = np.inf
    period_s: float = 0.2
    watch_j: float = 0.0
    notices: object = lambda now_s: False
    machine: Machine | None = None
    watched_s: list = field(default_factory=list)
    looks_s: list = field(default_factory=list)
    forgotten: int = 0
    looked_s: float = 0.0

    def watch(self, fresh, now_s):
        self.machine.spend(Cost(0, self.watch_j))
        self.watched_s.append(now_s)
        self.changed_s = now_s if self.notices(now_s) else self.changed_s
        return []

    def wish(self, now_s, affordable):
        if self.urgency > affordable or now_s < (self.looks_s[-1] if self.looks_s else 0) + self.every_s:
            return None
        self.looks_s.append(now_s)
        sample = PICTURE if self.network == "detector" else AudioSample(np.zeros(0, np.float32), now_s)
        return Look(self.network, sample, self.urgency)

    def answer(self, look, output, now_s):
        return [Change(self.kinds[0], "start", now_s, "thing", now_s)] if output else []

    def forget(self):
        self.forgotten += 1

    def boxes(self, now_s):
        return ()


class Heard(Sink):
    def __init__(self):
        self.records, self.events, self.withheld_kinds = [], [], []

    def publish(self, record):
        self.records.append(record)

    def tell(self, event, frame):
        self.events.append(event)

    def withheld(self, kind):
        self.withheld_kinds.append(kind)

    def of(self, kind):
        return [record for record in self.records if record.type == kind]


def run_watched(monkeypatch, watchers, duration_s, *, down=None, networks=None, edge=None, **overrides):
    """`watchers` and `down` are by modality. The detector costs 1 J, and the other networks 0.4 J."""
    machine, heard = Machine(BUSY, step_costs(), CALIBRATION, 0.0, 0.0), Heard()
    sensors = {modality: Watched(machine, modality) for modality in BUSY.modalities}
    for modality, is_down in (down or {}).items():
        sensors[modality].is_down = is_down
    for watcher in watchers.values():
        watcher.machine = machine
    table = [(modality, each.network, lambda *_, each=each: each) for modality, each in watchers.items()]
    monkeypatch.setattr(posts, "_WATCHERS", table)
    settings = load_settings(overrides={"power": FREE_SENSORS, **overrides})
    identities = {name: cost.identity for name, cost in CALIBRATION.networks.items()}
    loaded = Networks(
        {name: ReplayedNetwork(machine, name) for name in BUSY.sizes} | (networks or {}), identities
    )
    node = Node(
        settings, machine.clock, sensors, loaded, CALIBRATION, machine, edge, [heard], machine.cpu_time_s
    )
    yielded = list(Loop(node, BUSY.extractor()).run_with_events(threading.Event(), duration_s=duration_s))
    assert [each for each in yielded if each.type == "event"] == heard.events
    heard.true_power_w = machine.energy_j() / duration_s
    return heard
