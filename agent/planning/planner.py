"""The next place, order and interval: the solver's plan, steadied by hysteresis and paced by the store."""

from maoi.agent.accounting.energy import Spent
from maoi.agent.features.content import ContentTracker
from maoi.agent.node import Node
from maoi.agent.planning.expected_costs import CostModel
from maoi.agent.planning.pacing import EnergyStore
from maoi.agent.planning.reasons import reason_for
from maoi.core.types.names import Place
from maoi.core.types.plan import NodeReport, Plan
from maoi.core.types.samples import Update
from maoi.solver.age import modality_growth, modality_maoi
from maoi.solver.measured.nodes import plan_at

_CROWDED = 1.05  # a fleet's interval this far above the node's own is set by what the nodes share


class Planner:
    def __init__(self, node: Node, content: ContentTracker) -> None:
        self.costs = CostModel(node)
        self.reason = ""
        self._node, self._content, self._settings = node, content, node.settings.plan
        self._store = EnergyStore(self._settings)
        self._votes_to_move = 0
        self._had_choice = False  # whether the last plan had the edge to choose
        self._plan: Plan | None = None

    def learn(self, update: Update, spent: Spent, *, detected: bool) -> None:
        self.costs.learn(update, spent, detected=detected)
        self._store.settle(spent.period_s, self.costs.chargeable_j(spent))

    def current(self, update: Update) -> Plan:
        """The plan for this tick: the last one, unless the server has come back since."""
        edge = self._node.edge
        if self._plan is None or (edge is not None and not self._had_choice and edge.usable()):
            return self.plan(update)
        return self._plan

    def plan(self, update: Update) -> Plan:
        now_at = self._plan.place if self._plan else None
        report = self.costs.report(update, self._content, now_at=now_at)
        options: dict[Place, Plan] = {"local": plan_at(report, "local")}
        if report.edge is not None:
            options["edge"] = plan_at(report, "edge")
        fleet_plan = None
        if self._node.edge is not None:
            self._node.edge.report(report)
            fleet_plan = self._node.edge.fleet_plan()
        place = self._choose(options, fleet_plan, now_at or "local")
        self._had_choice = "edge" in options
        plan, floor_s = options[place], 0.0
        if fleet_plan is not None and fleet_plan.place == place == "edge":
            floor_s = fleet_plan.interval_s if fleet_plan.interval_s > _CROWDED * plan.interval_s else 0.0
        plan = _at_interval(plan, report, max(floor_s, self._paced_s(plan, report, update)))
        self.reason = reason_for(
            plan, options, report, has_edge=self._node.edge is not None, fleet_plan=fleet_plan
        )
        self._plan = plan
        return plan

    def _choose(self, options: dict[Place, Plan], fleet_plan: Plan | None, current: Place) -> Place:
        if "edge" not in options:
            self._votes_to_move = 0
            return "local"
        if self._settings.place != "auto":
            return self._settings.place
        other: Place = "edge" if current == "local" else "local"
        if fleet_plan is not None:
            wants_move = fleet_plan.place == other
        else:
            wants_move = options[other].maoi < (1 - self._settings.switch_margin) * options[current].maoi
        self._votes_to_move = self._votes_to_move + 1 if wants_move else 0
        # A node that had no choice has nothing to hold on to. The back-off steadies its return.
        if wants_move and (not self._had_choice or self._votes_to_move >= self._settings.switch_updates):
            self._votes_to_move = 0
            return other
        return current

    def _paced_s(self, plan: Plan, report: NodeReport, update: Update) -> float:
        interval_s = plan.interval_s
        if self._settings.pacing == "content":
            slope = sum(
                modality_growth(interval_s, load.psi, load.event_rate_per_s)
                for load in report.modalities.values()
            )
            interval_s = self._store.priced_interval_s(plan.energy_j, slope, report.power_budget_w)
        if repayment_s := self._store.repayment_s(report.power_budget_w):
            interval_s = max(interval_s, self._node.clock.now_s() - update.tick_s + repayment_s)
        return max(interval_s, report.min_interval_s, plan.busy_s)


def _at_interval(plan: Plan, report: NodeReport, interval_s: float) -> Plan:
    maoi = sum(
        modality_maoi(interval_s, plan.system_s[modality], load.psi, load.event_rate_per_s)
        for modality, load in report.modalities.items()
    )
    aoi = sum(interval_s / 2 + system_s for system_s in plan.system_s.values())
    return plan.model_copy(update={"interval_s": interval_s, "maoi": float(maoi), "aoi": aoi})
