"""What the cost table expects, and what the server is told of it."""

import pytest

from maoi.agent.accounting.costs import CostTable
from maoi.agent.accounting.energy import Spent
from maoi.core.types.records import Health, LinkState
from maoi.edge.client.interface import EdgeUnavailable
from support.made_up_node import PERIODIC, Heard, made_up_node, run_node, server
from support.watched_node import camera, run_watched


def background_after(*energies_j):
    costs = CostTable(made_up_node(), 0.0, is_watched=False)
    for seq, energy_j in enumerate((0, *energies_j)):
        costs.learn_tick(Spent({}, {"background": energy_j}, 2.0), is_first=seq == 0)
    return costs.background_w


def test_the_first_seconds_of_a_stream_are_not_taken_for_its_steady_draw():
    assert background_after(0.7) < 0.9 * 0.2
    assert background_after(*[0.7] * 100) == pytest.approx(0.35, rel=0.02)


def test_the_report_to_the_server_holds_the_looks_and_leaves_out_what_watching_draws(monkeypatch):
    reports, shared = [], server()
    monkeypatch.setattr(shared, "report", reports.append)
    run_watched(monkeypatch, {"image": camera(0.95, period_s=0.25, watch_j=0.025)}, 150, 10, link=shared)
    last = reports[-1]
    # Each 2 s hold one update of 0.4 J and 0.04 s, and two looks of 1 J and 0.1 s.
    assert last.local_j == pytest.approx(2.4, rel=0.1) and last.edge.service_s == pytest.approx(0.24, rel=0.1)
    assert last.power_budget_w == pytest.approx(10 - 0.1, abs=0.01)
    assert last.own.power_budget_w == 10 and last.own.edge_jobs + last.own.local_jobs > 350


class SuspendedInFlight:
    def infer(self, update, detect):
        self.clock.advance(40)
        raise EdgeUnavailable("no answer by the deadline")

    usable = offers = staticmethod(lambda *_: True)
    costs = report = fleet_plan = staticmethod(lambda *_: None)
    link = staticmethod(lambda: LinkState(round_trip_s=0.005, throughput_bps=20e6))
    health = staticmethod(lambda: Health(state="ok"))


def test_a_suspended_process_pays_for_its_radio_up_to_the_deadline():
    edge = SuspendedInFlight()
    node = made_up_node(link=edge, sinks=[Heard()], watch=PERIODIC, plan={"place": "edge"})
    edge.clock = node.clock
    [update] = run_node(node, updates=1).updates
    assert (update.spent_s["failed_offload"], update.spent_j["failed_offload"]) == pytest.approx(
        (40, 2 * 0.1)
    )
