"""A plan's reason, in a sentence."""

import math
from collections.abc import Mapping

from maoi.core.types.names import Place
from maoi.core.types.plan import NodeReport, Plan


def reason_for(
    plan: Plan, options: Mapping[Place, Plan], report: NodeReport, *, has_edge: bool, fleet_plan: Plan | None
) -> str:
    if has_edge and "edge" not in options:
        return f"local: the edge server cannot be used; {_pace(plan, report)}"
    if not has_edge:
        return f"local: {_pace(plan, report)}"
    if report.place != "auto":
        return f"{plan.place}: as set; {_pace(plan, report)}"
    chosen, other = options[plan.place], options["edge" if plan.place == "local" else "local"]
    fresher_s = (other.aoi - chosen.aoi) / sum(load.streams for load in report.modalities.values())
    saved_j = other.energy_j - chosen.energy_j
    sentence = (
        f"{plan.place}: {_amount(fresher_s)} s {'fresher' if fresher_s >= 0 else 'older'}, "
        f"{_amount(saved_j)} J {'less' if saved_j >= 0 else 'more'} an update"
    )
    if fleet_plan is not None and fleet_plan.place == plan.place:
        return f"{sentence}; the fleet's plan"
    return sentence if chosen.maoi <= other.maoi else f"{sentence}; not yet worth a move"


def _pace(plan: Plan, report: NodeReport) -> str:
    if math.isclose(plan.interval_s, report.min_interval_s):
        return f"{_amount(plan.energy_j)} J an update allows the shortest interval"
    if math.isclose(plan.interval_s, plan.busy_s):
        return "as often as the networks can run"
    return f"the budget sets the interval, at {_amount(plan.energy_j)} J an update"


def _amount(value: float) -> str:
    return f"{abs(value):.1f}" if abs(value) >= 0.95 else f"{abs(value):.2f}"
