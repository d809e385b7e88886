"""Keeps the agents' latest reports, and a joint plan for them."""

import asyncio
import itertools
import logging
import time
from dataclasses import dataclass

from maoi.core.clock import Clock
from maoi.core.errors import one_line
from maoi.core.settings.edge import ServerSettings
from maoi.core.types.fleet_status import AgentView
from maoi.core.types.plan import NodeReport, Plan
from maoi.core.types.records import LinkState
from maoi.edge.wire.messages import Assignment, choices_of
from maoi.solver.measured.nodes import plan_nodes

__all__ = ["Coordinator"]

log = logging.getLogger(__name__)

_PLANNING_SHARE = 0.01  # of one core, however many agents report
_MIN_GAP_S = 0.25
_PATIENCE_S = 0.1  # a report waits this long for a plan that includes it, and otherwise gets the last one


@dataclass
class _Agent:
    label: str
    report: NodeReport
    seen_s: float
    plan: Plan | None = None


class Coordinator:
    """Each agent draws an id when it starts, so names may repeat. Belongs to one event loop."""

    def __init__(self, settings: ServerSettings, replicas: int, clock: Clock) -> None:
        self._settings, self._replicas, self._clock = settings, replicas, clock
        self._agents: dict[str, _Agent] = {}
        self._planning: asyncio.Task[None] | None = None
        self._next_plan_s = clock.now_s()

    async def report(self, agent_id: str, report: NodeReport) -> Assignment | None:
        """None when there is no room for another agent."""
        self._expire()
        agent = self._agents.get(agent_id)
        if agent is None and len(self._agents) >= self._settings.max_agents:
            return None
        if agent is None:
            agent = self._agents[agent_id] = _Agent(
                self._free_label(report.name), report, self._clock.now_s()
            )
        if choices_of(agent.report) != choices_of(report):
            agent.plan = None
        agent.report, agent.seen_s = report, self._clock.now_s()
        if self._planning is None and self._clock.now_s() >= self._next_plan_s:
            self._planning = asyncio.create_task(self._replan())
            await asyncio.wait([self._planning], timeout=_PATIENCE_S)
        return Assignment(plan=agent.plan, valid_s=self._settings.expiry_s / 2, agents=len(self._agents))

    def leave(self, agent_id: str) -> None:
        self._agents.pop(agent_id, None)

    def agents(self) -> list[AgentView]:
        self._expire()
        views = []
        for agent in self._agents.values():
            report, edge = agent.report, agent.report.edge
            views.append(
                AgentView(
                    name=agent.label,
                    silent_s=self._clock.now_s() - agent.seen_s,
                    psi={name: load.psi for name, load in report.modalities.items()},
                    event_rate_per_s={
                        name: load.event_rate_per_s for name, load in report.modalities.items()
                    },
                    power_budget_w=report.power_budget_w,
                    link=LinkState(round_trip_s=edge.round_trip_s, throughput_bps=edge.throughput_bps)
                    if edge
                    else None,
                    plan=agent.plan,
                    own=report.own,
                )
            )
        return views

    def _free_label(self, name: str) -> str:
        taken = {agent.label for agent in self._agents.values()}
        labels = itertools.chain([name], (f"{name} ({number})" for number in itertools.count(2)))
        return next(label for label in labels if label not in taken)

    def _expire(self) -> None:
        since_s = self._clock.now_s() - self._settings.expiry_s
        self._agents = {key: agent for key, agent in self._agents.items() if agent.seen_s > since_s}

    async def _replan(self) -> None:
        agents = list(self._agents.values())
        reports = [agent.report for agent in agents]
        try:
            plans, cpu_s = await asyncio.to_thread(_plan, reports, self._replicas)
        finally:
            self._planning = None
        for agent, report, plan in zip(agents, reports, plans, strict=True):
            agent.plan = plan if choices_of(agent.report) == choices_of(report) else None
        # Plans are made afresh before the agents' copies go stale, whatever that costs.
        gap_s = min(max(_MIN_GAP_S, cpu_s / _PLANNING_SHARE), self._settings.expiry_s / 2)
        self._next_plan_s = self._clock.now_s() + gap_s


def _plan(reports: list[NodeReport], replicas: int) -> tuple[list[Plan | None], float]:
    start_s = time.thread_time()
    try:
        plans: list[Plan | None] = list(plan_nodes(reports, servers=replicas))
    except Exception as error:  # an old plan must not be handed out as a current one
        log.error("No joint plan, so each agent plans alone: %s", one_line(error))
        plans = [None] * len(reports)
    return plans, time.thread_time() - start_s
