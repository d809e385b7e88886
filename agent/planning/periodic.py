"""The paper's periodic agent: every tick answers every stream, at one place.

The solver's plan is steadied by hysteresis, and paced by the store.
"""

from collections.abc import Sequence

from maoi.agent.planning.pacing import Pacing
from maoi.agent.planning.reasons import reason_for
from maoi.agent.policy import Job, Policy, Schedule, State
from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration
from maoi.core.types.names import Place
from maoi.core.types.plan import NodeReport, Plan
from maoi.solver.measured.nodes import node_slope, plan_at, predicted_ages

_CROWDED = 1.05  # a fleet's interval this far above the node's own is set by what the nodes share


class Periodic(Policy):
    def __init__(self, settings: Settings, calibration: Calibration) -> None:
        super().__init__(settings, calibration)
        self._pacing = Pacing(settings.plan)
        self._plan: Plan | None = None
        self._votes_to_move = 0
        self._had_choice = False  # whether the last plan had the edge to choose
        self._chose_edge = False  # when it last had
        self._awaits_edge = False  # it left the edge only because that failed, and returns at once

    def choose(self, state: State) -> Sequence[Job]:
        if self._plan is None:
            self.plan(state)  # from the calibration alone
        assert self._plan is not None
        place = "edge" if self._awaits_edge and state.can_offload else self._plan.place
        return [
            Job(name, place)
            for modality in self._plan.order
            for name, stream in state.streams.items()
            if stream.modality == modality
        ]

    def plan(self, state: State) -> Schedule:
        report, fleet_plan = state.report(), state.fleet_plan
        options: dict[Place, Plan] = {"local": plan_at(report, "local")}
        if report.edge is not None:
            options["edge"] = plan_at(report, "edge")
        place = self._place(options, fleet_plan, self._plan.place if self._plan else "local")
        self._had_choice = "edge" in options
        self._chose_edge = place == "edge" if self._had_choice else self._chose_edge
        self._awaits_edge = self._chose_edge and not state.can_offload
        plan, floor_s = options[place], 0.0
        if fleet_plan is not None and fleet_plan.place == place == "edge":
            floor_s = fleet_plan.interval_s if fleet_plan.interval_s > _CROWDED * plan.interval_s else 0.0
        self._plan = plan = _at_interval(plan, report, max(floor_s, self._paced_s(plan, report, state)))
        reason = reason_for(plan, options, report, has_edge=state.has_server, fleet_plan=fleet_plan)
        return Schedule(plan.interval_s, reason=reason, maoi=plan.maoi, place=place)

    def _place(self, options: dict[Place, Plan], fleet_plan: Plan | None, current: Place) -> Place:
        settings = self.settings.plan
        if "edge" not in options:
            self._votes_to_move = 0
            return "local"
        if settings.place != "auto":
            return settings.place
        other: Place = "edge" if current == "local" else "local"
        if fleet_plan is not None:
            wants_move = fleet_plan.place == other
        else:
            wants_move = options[other].maoi < (1 - settings.switch_margin) * options[current].maoi
        self._votes_to_move = self._votes_to_move + 1 if wants_move else 0
        # A node that had no choice has nothing to hold on to. The back-off steadies its return.
        if wants_move and (not self._had_choice or self._votes_to_move >= settings.switch_updates):
            self._votes_to_move = 0
            return other
        return current

    def _paced_s(self, plan: Plan, report: NodeReport, state: State) -> float:
        interval_s = plan.interval_s
        if self.settings.plan.pacing == "content":
            slope = node_slope(report, interval_s)
            interval_s = self._pacing.interval_s(state, plan.energy_j, slope, report.power_budget_w)
        if (debt_j := -state.store_j) > 0:
            interval_s = max(interval_s, state.now_s - state.tick_s + debt_j / report.power_budget_w)
        return max(interval_s, report.min_interval_s, plan.busy_s)


def _at_interval(plan: Plan, report: NodeReport, interval_s: float) -> Plan:
    maoi, aoi = predicted_ages(report, interval_s, plan.system_s)
    return plan.model_copy(update={"interval_s": interval_s, "maoi": maoi, "aoi": aoi})
