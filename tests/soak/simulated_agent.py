"""The real loop and consumers on a simulated clock: `python -m soak.simulated_agent KEY=VALUE...`.

Each line of standard input is an order: how many updates to run, which sensors are down, and how the link is.
Scenes, networks, the link and the server are made up, and take no real time.
"""

import contextlib
import json
import logging
import sys
import threading

import numpy as np

from maoi.agent.loop import Loop
from maoi.agent.memory import tidying, use_one_heap
from maoi.agent.outputs import open_sinks
from maoi.agent.sensors.sensor import SignalFrame
from maoi.cli.terminal import Terminal
from maoi.core.settings.load import load_settings, parse_assignments
from maoi.core.types.names import MODALITIES
from maoi.edge.replayed.shared import Link, SharedEdge
from support.made_up_node import CALIBRATION, DEAD_BPS, GOOD_BPS, MadeUpSensor, made_up_node

LINKS_BPS = {"good": GOOD_BPS, "slow": 10e3, "dead": DEAD_BPS}


class World:
    """The state that the last order gave. It is also the trace of the server's link."""

    down, link = (), "good"

    def sent_s(self, start_s, bits):
        return start_s + bits / LINKS_BPS[self.link]

    def sensor(self, modality):
        kind = WatchedRadar if modality == "signal" else TickedSensor
        return kind(modality, lambda now_s: now_s % 300 < 60, lambda _: modality in self.down, is_live=True)


class TickedSensor(MadeUpSensor):
    fresh = None  # its samples would mean nothing to a real watcher


class WatchedRadar(MadeUpSensor):
    """Someone is always there."""

    _frame = SignalFrame(np.ones((1, 1), np.float32), ("distance",), is_series=True, present=True)

    def fresh(self, now_s):
        return None if self.is_down(now_s) else [(now_s, self._frame)]


def main(assignments):
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    logging.getLogger("maoi").setLevel(logging.INFO)
    use_one_heap()  # this and `tidying` are as in `maoi run`
    overrides, world = parse_assignments(assignments), World()
    with contextlib.ExitStack() as stack:
        terminal = Terminal(as_json=True, on_closed_pipe=lambda: None, events=True)
        sinks = open_sinks(load_settings(overrides=overrides), [terminal])
        for sink in sinks:
            stack.callback(sink.close)
        sensors = {modality: world.sensor(modality) for modality in MODALITIES}
        link = SharedEdge(Link(world, 0.005), CALIBRATION)
        loop = Loop(made_up_node(sensors=sensors, link=link, sinks=sinks, **overrides))
        updates = stack.enter_context(contextlib.closing(loop.run(threading.Event())))
        tidy = stack.enter_context(tidying())
        for order in map(json.loads, sys.stdin):
            world.down, world.link = order["down"], order["link"]
            for _ in range(order["updates"]):
                next(updates)
                tidy()


if __name__ == "__main__":
    main(sys.argv[1:])
