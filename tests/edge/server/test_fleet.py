import asyncio

import numpy as np
import pytest

from maoi.core.clock import ManualClock
from maoi.core.settings.edge import ServerSettings
from maoi.core.types.plan import NodeFigures
from maoi.edge.server import coordinator as coordinator_module
from maoi.edge.server.coordinator import Coordinator
from maoi.solver.measured.nodes import plan_at, plan_nodes
from support.node_reports import random_reports
from support.waiting import wait_until


def crowd(count):
    """Namesakes that would each offload alone, to a server too slow for them all."""
    (report,) = random_reports(np.random.default_rng(0), 1)
    edge = report.edge.model_copy(update={"service_s": 1.0, "throughput_bps": 1e7})
    changes = {"name": "gate", "edge": edge, "power_budget_w": 1.0, "local_j": 5.0, "min_interval_s": 1.0}
    return [report.model_copy(update=changes)] * count


@pytest.fixture
def fleet(monkeypatch):
    monkeypatch.setattr(coordinator_module, "_PATIENCE_S", 60)
    clock = ManualClock()
    coordinator = Coordinator(ServerSettings(max_agents=12, expiry_s=1000), 1, clock)

    def tell(agent_id, report, after_s=0.0):
        clock.advance(after_s)
        return asyncio.run(coordinator.report(str(agent_id), report))

    return coordinator, tell


def test_each_agent_gets_its_part_of_the_joint_plan(fleet):
    coordinator, tell = fleet
    reports = crowd(12)
    for number, report in enumerate(reports):
        tell(number, report)
    assert tell(0, reports[0], after_s=500).plan is not None
    plans = [tell(number, report).plan for number, report in enumerate(reports)]
    assert plans == plan_nodes(reports)
    assert {plan.place for plan in plans} == {"local", "edge"}
    assert plan_at(reports[0], "edge").maoi < plan_at(reports[0], "local").maoi
    assert [agent.name for agent in coordinator.agents()][:3] == ["gate", "gate (2)", "gate (3)"]
    coordinator.leave("0")
    own = NodeFigures(power_w=0.19, power_budget_w=0.2, interval_s=15, maoi=38, edge_jobs=3, local_jobs=9)
    tell(1, reports[1].model_copy(update={"own": own}))
    assert [(agent.name, agent.own) for agent in coordinator.agents()][:2] == [
        ("gate (2)", own),
        ("gate (3)", None),
    ]


def test_the_registry_is_bounded_and_silent_agents_make_room(fleet):
    coordinator, tell = fleet
    (report,) = crowd(1)
    assert [tell(number, report) is None for number in range(13)] == [False] * 12 + [True]
    assert tell(0, report, after_s=600).agents == 12
    assert tell(12, report, after_s=600).agents == 2
    coordinator.leave("0")
    assert len(coordinator.agents()) == 1


def test_an_agent_that_lost_its_link_never_gets_its_old_edge_plan(fleet):
    _, tell = fleet
    (report,) = crowd(1)
    assert tell(0, report).plan.place == "edge"
    assert tell(0, report.model_copy(update={"edge": None})).plan is None


def test_namesakes_on_clocks_that_disagree_get_plans_that_end_with_the_fleet(server, connect):
    wait_until(lambda: not server.view()["agents"])
    clocks = [ManualClock(-1e6), ManualClock(1e9)]
    clients = [connect(server.url, clock=clock) for clock in clocks]
    reports = [report.model_copy(update={"min_interval_s": 50.0 + n}) for n, report in enumerate(crowd(2))]

    def step(clients):
        for client, clock, report in zip(clients, clocks, reports, strict=False):
            clock.advance(0.1)
            client.usable()
            client.report(report)
        return [plan and plan.interval_s for plan in (client.fleet_plan() for client in clients)]

    wait_until(lambda: step(clients) == [50, 51])
    assert [agent["name"] for agent in server.view()["agents"]] == ["gate", "gate (2)"]
    clients[1].close()
    assert len(server.view()["agents"]) <= 1
    clocks[1].advance(1.6)
    assert clients[1].fleet_plan() is None  # stale
    wait_until(lambda: step(clients[:1]) == [None])  # alone
    wait_until(lambda: not server.view()["agents"])  # silent, as its clock stands still


@pytest.mark.parametrize("change", [{"local_j": 1e300}, {"power_budget_w": 1e-300}, {"name": ""}])
def test_an_absurd_report_is_refused_so_that_it_cannot_spoil_the_others_plan(http, change):
    reply = http.put("/maoi/agents/absurd", content=crowd(1)[0].model_copy(update=change).model_dump_json())
    assert reply.status_code == 400 and reply.json()["error"]
