"""A solution as plain data, and what a reader should be warned of."""

from typing import Any

import numpy as np

from maoi.solver.paper.methods import Solution

__all__ = ["cautions", "summarise"]


def summarise(solution: Solution) -> dict[str, Any]:
    """The JSON of `maoi solve`. Outside `as_printed`, every value belongs to the feasible plan."""
    fleet, plan, printed = solution.fleet, solution.plan, solution.as_printed
    columns = {
        "name": fleet.names.tolist(),
        "offload": plan.offload.tolist(),
        "interval_s": plan.interval_s.tolist(),
        "intervals_s": plan.intervals_s.tolist(),
        "order": [plan.order_of(device) for device in range(len(fleet))],
        "maoi": plan.maoi.sum(axis=1).tolist(),
        "power_w": plan.power_w.tolist(),
        "aoi": plan.aoi.sum(axis=1).tolist(),
        "energy_j": plan.energy_j.tolist(),
        "power_budget_w": fleet.power_budget_w.tolist(),
        "system_s": plan.system_s.tolist(),
    }
    return {
        "method": solution.method,
        "total_maoi": plan.total_maoi,
        "total_aoi": float(plan.aoi.sum()),
        "offloaded_bits": float(fleet.payload_bits[plan.offload].sum()),
        "devices": [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
        "as_printed": printed
        and {
            "converged": printed.converged,
            "iterations": printed.iterations,
            "total_maoi": printed.schedule.total_maoi,
            "over_budget": fleet.names[printed.over_budget > 0].tolist(),
            "offload": printed.schedule.offload.tolist(),
            "interval_s": printed.schedule.interval_s.tolist(),
            "power_w": printed.schedule.power_w.tolist(),
            "multipliers": printed.multipliers.tolist(),
        },
    }


def cautions(solution: Solution) -> list[str]:
    """Whether the paper's loop failed to converge, or stopped over a budget."""
    printed, fleet, method = solution.as_printed, solution.fleet, solution.method
    if printed is None:
        return []
    found = []
    if not printed.converged:
        found.append(
            f"{method} did not converge in {printed.iterations:,} iterations. "
            "The plan takes the best decisions that it passed through."
        )
    if broken := np.count_nonzero(printed.over_budget):
        worst = int(printed.over_budget.argmax())
        found.append(
            f"{method} stopped after {printed.iterations:,} iterations with {broken} of {len(fleet)} devices "
            f"over budget: '{fleet.names[worst]}' drew {printed.schedule.power_w[worst]:.4g} W of "
            f"{fleet.power_budget_w[worst]:g} W. The plan's intervals are the shortest within the budgets."
        )
    return found
