"""Scenes and costs with round numbers, for running the real loop on a simulated clock."""

import numpy as np

from maoi.comparison.policy_scores import Yardstick
from maoi.comparison.simulated.measured_costs import Cost, MeasuredCosts, Offload, StepCosts
from maoi.comparison.simulated.runs import Simulation
from maoi.comparison.simulated.trace import STEP_S, Moment, Trace
from maoi.core.settings.load import load_settings
from maoi.core.types.calibration import Calibration, Law, NetworkCost, PowerModel
from maoi.core.types.records import Features, LinkState
from maoi.core.types.results import AudioOutput, Box, Detection, ImageOutput, NetworkIdentity, SignalOutput
from maoi.core.types.samples import ImageSample

NETWORK_COSTS = {
    "resnet": Cost(0.02, 0.2),
    "ds2": Cost(0.01, 0.1),
    "tft": Cost(0.01, 0.1),
    "detector": Cost(0.1, 1.0),
}
PERSON = Detection(boxes=(Box(left=0, top=0, right=0.5, bottom=0.5, label="person", score=0.9),))
OUTPUTS = {
    "resnet": ImageOutput(label="street", confidence=0.5),
    "ds2": AudioOutput(text=""),
    "tft": SignalOutput(forecast=None, note="made up"),
    "detector": PERSON,
}
CALIBRATION = Calibration(
    o_base={},
    networks={
        name: NetworkCost(
            identity=NetworkIdentity(model=name, weights="made up"),
            base_size=1,
            time_s=Law(fixed=cost.time_s),
            cpu_s=Law(fixed=cost.energy_j / 10),
        )
        for name, cost in NETWORK_COSTS.items()
    },
    power=PowerModel(meter="estimate", estimated=True, core_w=10),
)
FREE_SENSORS = {"camera_j": 0, "mic_w": 0, "radar_w": 0}


def scene(*, busy_s, calm_s):
    random = np.random.default_rng(0)
    moments = []
    for step in range(round((busy_s + calm_s) / STEP_S)):
        is_busy = step * STEP_S < busy_s
        pixels = random.integers(0, 256 if is_busy else 1, (24, 32, 3), np.uint8)
        features = Features(v_sem=6 if is_busy else 3.5, q_aud=768_000, d_sig=1 if is_busy else 0, q_sig=3840)
        detection = PERSON if is_busy else Detection(boxes=())
        sensing_s = {"image": 0.0, "audio": 2.0, "signal": 3.0}
        moments.append(Moment(features, ImageSample(pixels, 0), detection, sensing_s))
    return Trace("made up", 3.0, moments, OUTPUTS, dict.fromkeys(OUTPUTS, 1.0))


def step_costs(factor=1.0, background_w=0.0):
    steps = {
        name: [Cost(factor * cost.time_s, factor * cost.energy_j)] for name, cost in NETWORK_COSTS.items()
    }
    return StepCosts(
        steps | {step: [Cost(0, 0)] for step in ("sensing", "features", "planning")}, background_w
    )


def simulation(trace, background_w=0.0, **overrides):
    settings = load_settings(overrides={"power": FREE_SENSORS, **overrides})
    offloads = {
        detect: [Offload(Cost(0.01, 0.1), 20_000, 0.12 if detect else 0.03)] for detect in (False, True)
    }
    ours = step_costs(background_w=background_w)
    costs = MeasuredCosts(step_costs(4), ours, ours, offloads, LinkState(round_trip_s=0, throughput_bps=1e9))
    return Simulation(settings, CALIBRATION, trace, costs, Yardstick(trace, settings))
