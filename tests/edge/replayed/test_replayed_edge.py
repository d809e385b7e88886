from types import SimpleNamespace

import numpy as np
import pytest

from maoi import Settings
from maoi.agent.repeatable import StandIn
from maoi.core.types.calibration import Calibration
from maoi.core.types.results import AudioOutput
from maoi.core.types.samples import AudioSample, Update
from maoi.edge.client.interface import EdgeUnavailable
from maoi.edge.replayed.client import ReplayedEdge
from maoi.edge.replayed.shared import Link, SharedEdge
from maoi.edge.replayed.trace import LinkTrace
from maoi.edge.wire.payload import encode

LAW = {"fixed": 0.3}
CALIBRATION = Calibration.model_validate(
    {
        "o_base": {},
        "networks": {
            "ds2": {"identity": {"model": "", "weights": ""}, "base_size": 1, "time_s": LAW, "cpu_s": LAW}
        },
        "steps": {"encode_audio": {"time_s": 0.01, "cpu_s": 0.01}},
        "power": {"meter": "made-up", "estimated": True, "core_w": 5},
    }
)


def test_nodes_wait_for_the_air_and_for_the_server():
    edge = SharedEdge(Link(LinkTrace.of_phases([(1, 2e6)]), 0.005), CALIBRATION)
    waits_s = [edge.carry(0, 25_000, 0.3, patience_s=1.1) for _ in range(4)]
    assert waits_s[:3] == [pytest.approx((0.005 + 0.1 * n, 0.2 * (n - 1))) for n in (1, 2, 3)]
    assert waits_s[3] is None


def test_a_node_pays_for_a_dead_link_once_and_comes_back():
    trace, machine = LinkTrace.of_phases([(10, 1e5), (20, 0), (100, 1e5)]), StandIn(CALIBRATION)
    heard = AudioOutput(text="go")
    networks = SimpleNamespace(run=lambda *_: heard, size_of=lambda *_: 2.0, identities={"ds2": None})
    edge = ReplayedEdge(SharedEdge(Link(trace, 0.1), CALIBRATION), Settings(), networks, machine)
    noise = np.random.default_rng(0).uniform(-0.1, 0.1, 32_000).astype(np.float32)
    update = Update(0, 0.0, audio=AudioSample(noise, 0.0))
    size_bits = 8 * encode(update, Settings()).size_bytes

    costs, reply = edge.costs(update, {}, 0, 5), edge.infer(update, detect=False)
    assert (costs.payload_bits, costs.throughput_bps, costs.encode_j) == pytest.approx((size_bits, 1e5, 0.05))
    assert reply.output_of("ds2") == heard
    assert machine.clock.now_s() == pytest.approx(0.01 + size_bits / 1e5 + 0.1 + 0.3)

    machine.clock.sleep_until(11)
    for _ in range(2):
        with pytest.raises(EdgeUnavailable):
            edge.infer(update, detect=False)
    assert machine.clock.now_s() == pytest.approx(13) and edge.costs(update, {}, 0, 5) is None
    machine.clock.sleep_until(42)
    assert edge.usable() and edge.health().faults == 1
