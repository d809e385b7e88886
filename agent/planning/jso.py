"""The paper's algorithm and its baselines as policies. They are periodic, and neither watch nor reuse."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from maoi.agent.policy import Job, Policy, Schedule, State
from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration
from maoi.core.types.names import Modality, Place
from maoi.core.types.plan import NodeReport
from maoi.solver.measured.nodes import plan_at
from maoi.solver.measured.paper_policy import Decision, measured_decisions, paper_decisions
from maoi.solver.paper.methods import BASELINES

_REPLAN_S = 30.0


@dataclass
class Roster:
    """The nodes that plan together. Each policy starts with one of its own, and a fleet shares one."""

    reports: dict[str, NodeReport] = field(default_factory=dict)
    decisions: dict[str, Decision] = field(default_factory=dict)
    decided_s: float = -math.inf


class Jso(Policy):
    """JSO, or the baseline that `plan.policy` names, on what the node has measured of itself and its link."""

    def __init__(self, settings: Settings, calibration: Calibration) -> None:
        super().__init__(settings, calibration)
        self.roster = Roster()
        self._method = settings.plan.policy if settings.plan.policy in BASELINES else "jso"

    def choose(self, state: State) -> Sequence[Job]:
        decision = self.roster.decisions.get(self.settings.name) or self._decision(
            state.report(), state.now_s
        )
        return jobs_in_order(state, decision.order, decision.place)

    def plan(self, state: State) -> Schedule:
        """The shortest feasible interval at the chosen place. Costs are estimates, so debt lengthens it."""
        report = state.report()
        plan = plan_at(report, self._decision(report, state.now_s).place)
        interval_s = max(plan.interval_s, super().plan(state).interval_s)
        reason = f"{self._method} on this node's measured costs: {plan.place}"
        return Schedule(interval_s, reason=reason, maoi=plan.maoi)

    def _decision(self, report: NodeReport, now_s: float) -> Decision:
        """Made afresh now and then, and when the node gains or loses its server."""
        roster, last = self.roster, self.roster.reports.get(report.name)
        roster.reports[report.name] = report
        if (
            last is None
            or (last.edge is None) != (report.edge is None)
            or now_s >= roster.decided_s + _REPLAN_S
        ):
            decisions = self._solve(list(roster.reports.values()))
            roster.decisions, roster.decided_s = dict(zip(roster.reports, decisions, strict=True)), now_s
        return roster.decisions[report.name]

    def _solve(self, reports: Sequence[NodeReport]) -> list[Decision]:
        return measured_decisions(reports, self._method)


class PaperJso(Jso):
    """JSO on the paper's constants. Of the node it knows only the sensors, their Ψ and λ, and the budget."""

    def plan(self, state: State) -> Schedule:
        decision = self._decision(state.report(), state.now_s)
        reason = f"jso on the paper's constants: {decision.place}"
        return Schedule(decision.interval_s, reason=reason, maoi=decision.maoi)

    def _decision(self, report: NodeReport, now_s: float) -> Decision:
        """The paper knows of no background power, so it has the whole budget."""
        whole = report.model_copy(update={"power_budget_w": self.settings.plan.power_budget_w})
        return super()._decision(whole, now_s)

    def _solve(self, reports: Sequence[NodeReport]) -> list[Decision]:
        return paper_decisions(reports)


def jobs_in_order(state: State, order: Sequence[Modality], place: Place) -> list[Job]:
    streams = sorted(
        state.streams.values(), key=lambda stream: [*order, stream.modality].index(stream.modality)
    )
    return [Job(stream.name, place) for stream in streams]
