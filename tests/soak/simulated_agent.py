"""The real loop and consumers on a simulated clock: `python -m soak.simulated_agent KEY=VALUE...`.

Each line of standard input is an order: how many updates to run, which sensors are down, and how the link is.
Scenes, features, networks, the link and the server are made up, and take no real time.
"""

import contextlib
import json
import logging
import sys
import threading

import numpy as np

from maoi.agent.loop import Loop
from maoi.agent.node import Node
from maoi.agent.outputs import open_sinks
from maoi.agent.sensors.sensor import SignalFrame
from maoi.cli.terminal import Terminal
from maoi.comparison.simulated.edge import SharedEdge, SimulatedEdgeClient
from maoi.comparison.simulated.node import Machine, ReplayedNetwork, TraceSensor
from maoi.core.settings.load import load_settings, parse_assignments
from maoi.core.types.records import Health, LinkState
from maoi.models.runtime.loading import Networks
from support.made_up_node import CALIBRATION, scene, simulation

LINKS = {
    "good": LinkState(round_trip_s=0.005, throughput_bps=20e6),
    "slow": LinkState(round_trip_s=0.2, throughput_bps=20e3),
    "dead": None,
}


class World:
    """The state that the last order gave. It is also the simulated edge's link."""

    down, link = (), "good"

    def at(self, time_s):
        return LINKS[self.link]


class FailingSensor(TraceSensor):
    is_live = True

    def __init__(self, machine, modality, world):
        super().__init__(machine, modality)
        self._is_down = lambda: modality in world.down

    def read(self, now_s):
        return None if self._is_down() else super().read(now_s)

    def health(self, now_s):
        return Health(state="down", detail="unplugged") if self._is_down() else Health(state="ok")


class WatchedRadar(FailingSensor):
    """Someone is always there."""

    _frame = SignalFrame(np.ones((1, 1), np.float32), ("distance",), is_series=True, present=True)

    def fresh(self, now_s):
        return None if self._is_down() else [(now_s, self._frame)]


def main(assignments):
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    logging.getLogger("maoi").setLevel(logging.INFO)
    settings, world = load_settings(overrides=parse_assignments(assignments)), World()
    trace = scene(busy_s=60, calm_s=240)
    costs = simulation(trace).costs
    machine = Machine(trace, costs.connected, CALIBRATION, start_s=0.0, offset_s=0.0)
    networks = Networks(
        {name: ReplayedNetwork(machine, name) for name in trace.sizes},
        {name: network.identity for name, network in CALIBRATION.networks.items()},
    )
    sensors = {modality: FailingSensor(machine, modality, world) for modality in trace.modalities}
    sensors["signal"] = WatchedRadar(machine, "signal", world)
    edge = SimulatedEdgeClient(machine, SharedEdge(world, coordinates=False), costs.offloads, settings)
    with contextlib.ExitStack() as stack:
        sinks = [Terminal(as_json=True, on_closed_pipe=lambda: None, events=True), *open_sinks(settings)]
        for sink in sinks:
            stack.callback(sink.close)
        parts = (sensors, networks, CALIBRATION, machine, edge, sinks, machine.cpu_time_s)
        loop = Loop(Node(settings, machine.clock, *parts), trace.extractor())
        updates = stack.enter_context(contextlib.closing(loop.run(threading.Event())))
        for order in map(json.loads, sys.stdin):
            world.down, world.link = order["down"], order["link"]
            for _ in range(order["updates"]):
                next(updates)


if __name__ == "__main__":
    main(sys.argv[1:])
