"""The real loop on a repeatable node, with made-up sensors and networks whose costs are round numbers."""

import threading

import numpy as np

from maoi.agent.loop import Loop
from maoi.agent.outputs.sink import Sink
from maoi.agent.repeatable import repeatable_node
from maoi.core.settings.load import load_settings, merged
from maoi.core.types.calibration import Calibration, Law, NetworkCost, PowerModel
from maoi.core.types.names import MODALITIES
from maoi.core.types.records import Health
from maoi.core.types.results import AudioOutput, Box, Detection, ImageOutput, NetworkIdentity, SignalOutput
from maoi.core.types.samples import AudioSample, Frame, ImageSample, SignalSample
from maoi.edge.replayed.client import ReplayedEdge
from maoi.edge.replayed.shared import Link, SharedEdge
from maoi.edge.replayed.trace import LinkTrace
from maoi.models.runtime.loading import Networks

CORE_W = 10
TIMES_S = {"resnet": 0.02, "ds2": 0.01, "tft": 0.01, "detector": 0.1}  # so 0.2, 0.1, 0.1 and 1 J
WINDOWS_S = {"image": 0.0, "audio": 2.0, "signal": 3.0}
PERSON = Detection(boxes=(Box(left=0, top=0, right=0.5, bottom=0.5, label="person", score=0.9),))
OUTPUTS = {
    "resnet": ImageOutput(label="street", confidence=0.5),
    "ds2": AudioOutput(text=""),
    "tft": SignalOutput(forecast=None, note="made up"),
    "detector": PERSON,
}
IDENTITIES = {name: NetworkIdentity(model=name, weights="made up") for name in TIMES_S}
CALIBRATION = Calibration(
    o_base={},
    networks={
        name: NetworkCost(
            identity=IDENTITIES[name], base_size=1, time_s=Law(fixed=time_s), cpu_s=Law(fixed=time_s)
        )
        for name, time_s in TIMES_S.items()
    },
    power=PowerModel(meter="estimate", estimated=True, core_w=CORE_W),
)
# Sensors are free, and every busy interval has a Ψ of 2.
BASE_SETTINGS = {
    "power": {"camera_j": 0, "mic_w": 0, "radar_w": 0},
    "features": {"v_sem_floor": 0, "v_sem_span": 0.1, "v_sem_event": 0.1},
}
PAPERS_SENSORS = {"camera_j": 0.005, "mic_w": 0.01056, "radar_w": 0.05}
PERIODIC = {"enabled": False}
GOOD_BPS, DEAD_BPS = 20e6, 1e-3


def always(now_s):
    return True


def never(now_s):
    return False


class MadeUpSensor:
    """Noise while `is_busy`, and else next to nothing. Its samples are tiny, and dated as whole windows."""

    description = "made up"

    def __init__(self, modality, is_busy=always, is_down=never, is_live=False):
        self.modality, self.is_busy, self.is_down, self.is_live = modality, is_busy, is_down, is_live
        self._random = np.random.default_rng(0)

    def read(self, now_s):
        if self.is_down(now_s):
            return None
        start_s, level = now_s - WINDOWS_S[self.modality], float(self.is_busy(now_s))
        if self.modality == "image":
            return ImageSample(self._random.integers(0, 1 + 255 * level, (24, 32, 3), np.uint8), start_s)
        noise = self._random.uniform(-1, 1, 480).astype(np.float32)
        if self.modality == "audio":
            return AudioSample(level * noise, start_s, source_rate_hz=48_000)
        return SignalSample((10 * level + 1e-3) * noise[:8, None], ("x",), 240, start_s)

    def fresh(self, now_s):
        if self.is_down(now_s):
            return None
        return Frame(now_s, lambda: self.read(now_s), lambda: None) if self.modality == "image" else [now_s]

    def health(self, now_s):
        return Health(state="down", detail="unplugged") if self.is_down(now_s) else Health(state="ok")

    def start(self, clock):
        pass

    def prepare(self, tick_s):
        pass

    def close(self):
        pass


class MadeUpNetwork:
    def __init__(self, output):
        self._output = output

    def __call__(self, sample):
        if isinstance(self._output, Exception):
            raise self._output
        return self._output

    def size_of(self, sample):
        return 1


class Heard(Sink):
    def __init__(self):
        self.records, self.events, self.withheld_kinds, self.scenes = [], [], [], []

    def publish(self, record):
        self.records.append(record)

    def tell(self, event, frame):
        self.events.append(event)

    def see(self, scene, frame):
        self.scenes.append(scene)

    def withheld(self, kind):
        self.withheld_kinds.append(kind)

    def of(self, kind):
        return [record for record in self.records if record.type == kind]

    @property
    def updates(self):
        return self.of("update")

    @property
    def summary(self):
        return self.records[-1]


def server(*phases, round_trip_s=0.005):
    """One as fast as the node, behind a link with these (seconds, bit/s) in turn."""
    return SharedEdge(Link(LinkTrace.of_phases(phases or [(1, GOOD_BPS)]), round_trip_s), CALIBRATION)


def made_up_node(
    *, sensors=None, is_busy=always, outputs=None, link=None, start_s=0.0, sinks=(), **overrides
):
    """`sensors` and `outputs` replace the usual ones. `link` is a `server`, or a client."""
    settings = load_settings(overrides=merged(BASE_SETTINGS, overrides))
    sensors = {modality: MadeUpSensor(modality, is_busy) for modality in MODALITIES} | (sensors or {})
    networks = Networks(
        {name: MadeUpNetwork(each) for name, each in (OUTPUTS | (outputs or {})).items()}, IDENTITIES
    )

    def connect(stand_in):
        return ReplayedEdge(link, settings, networks, stand_in) if isinstance(link, SharedEdge) else link

    sensors = {key: sensor for key, sensor in sensors.items() if sensor}
    return repeatable_node(
        settings, sensors, networks, CALIBRATION, start_s=start_s, sinks=sinks, connect=connect
    )


def run_node(node, *, policy=None, **limits):
    [heard] = node.sinks
    loop = Loop(node, policy and policy(node.settings, node.calibration))
    yielded = list(loop.run_with_events(threading.Event(), **limits))
    assert [each for each in yielded if each.type == "event"] == heard.events
    assert [each for each in yielded if each.type == "update"] == heard.updates
    assert [loop.summary] == heard.of("summary") == heard.records[-1:]
    heard.true_power_w = node.meter.energy_j() / heard.summary.duration_s
    return heard


def run_made_up(budget_w=10, *, duration_s=None, updates=None, policy=None, **parts):
    """Without watchers. `watch=PERIODIC` gives the periodic agent."""
    parts = merged({"plan": {"power_budget_w": budget_w}, "watch": {"events": False}}, parts)
    return run_node(
        made_up_node(sinks=[Heard()], **parts), policy=policy, duration_s=duration_s, updates=updates
    )
