"""The next place, order and interval: the solver's plan, steadied by hysteresis and paced by the store."""

from collections.abc import Collection

from maoi.agent.accounting.energy import Spent
from maoi.agent.features.content import Content
from maoi.agent.node import Node
from maoi.agent.planning.budget import Budget
from maoi.agent.planning.decision import Decision
from maoi.agent.planning.expected_costs import CostModel
from maoi.agent.planning.reasons import reason_for
from maoi.core.types.names import NetworkName, Place
from maoi.core.types.plan import NodeReport, Plan
from maoi.core.types.samples import Update
from maoi.solver.age import modality_growth, modality_maoi
from maoi.solver.measured.nodes import plan_at

_CROWDED = 1.05  # a fleet's interval this far above the node's own is set by what the nodes share
_MAX_REFRESH_SHARE = 0.1  # of the budget, that computing kept answers afresh may take


class Planner:
    def __init__(self, node: Node, budget: Budget) -> None:
        self._node, self._budget, self._settings = node, budget, node.settings.plan
        self._costs = CostModel(node)
        self._votes_to_move = 0
        self._had_choice = False  # whether the last plan had the edge to choose
        self._chose_edge = False  # when it last had
        self._place: Place | None = None

    def first(self, update: Update) -> Decision:
        """For the first tick, from the calibration alone."""
        return self._decide(update, Content({}, {}))

    def next(
        self, update: Update, content: Content, spent: Spent, needed: Collection[NetworkName]
    ) -> Decision:
        self._costs.learn(update, spent, needed)
        self._budget.settle(spent, is_first=update.seq == 0)
        return self._decide(update, content)

    def _decide(self, update: Update, content: Content) -> Decision:
        now_at, budget, edge = self._place, self._budget, self._node.edge
        report = self._costs.report(update, content, budget.ticks_w, now_at)
        options: dict[Place, Plan] = {"local": plan_at(report, "local")}
        if report.edge is not None:
            options["edge"] = plan_at(report, "edge")
        fleet_plan = None
        if edge is not None:
            edge.report(report)
            fleet_plan = edge.fleet_plan()
        place = self._place = self._choose(options, fleet_plan, now_at or "local")
        self._had_choice = "edge" in options
        self._chose_edge = place == "edge" if self._had_choice else self._chose_edge
        plan, floor_s = options[place], 0.0
        if fleet_plan is not None and fleet_plan.place == place == "edge":
            floor_s = fleet_plan.interval_s if fleet_plan.interval_s > _CROWDED * plan.interval_s else 0.0
        plan = _at_interval(plan, report, max(floor_s, self._paced_s(plan, report, update)))
        max_age_s = self._node.settings.watch.reuse_max_age_s
        refresh_s = self._costs.all_networks_j / (_MAX_REFRESH_SHARE * budget.power_w)
        return Decision(
            plan,
            reason_for(plan, options, report, has_edge=edge is not None, fleet_plan=fleet_plan),
            awaits_edge=self._chose_edge and edge is not None and not edge.usable(),
            reuse_max_age_s=max_age_s and max(max_age_s - plan.interval_s, refresh_s),
            background_w=budget.background_w,
            between_ticks_w=budget.background_w + budget.watching_w + budget.looks_w,
            time_drifts=self._costs.time_drifts(),
        )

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
            interval_s = self._budget.store.priced_interval_s(plan.energy_j, slope, report.power_budget_w)
            interval_s = min(interval_s, self._budget.longest_interval_s(plan.energy_j))
        if repayment_s := self._budget.repayment_s():
            interval_s = max(interval_s, self._node.clock.now_s() - update.tick_s + repayment_s)
        return max(interval_s, report.min_interval_s, plan.busy_s)


def _at_interval(plan: Plan, report: NodeReport, interval_s: float) -> Plan:
    maoi = sum(
        modality_maoi(interval_s, plan.system_s[modality], load.psi, load.event_rate_per_s)
        for modality, load in report.modalities.items()
    )
    aoi = sum(interval_s / 2 + system_s for system_s in plan.system_s.values())
    return plan.model_copy(update={"interval_s": interval_s, "maoi": float(maoi), "aoi": aoi})
