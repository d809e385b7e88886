"""Every method by name. Each gives a feasible plan, so that their MAoI can be compared."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from maoi.core.errors import InputError
from maoi.solver.age import Floats
from maoi.solver.paper import offloading
from maoi.solver.paper.jso import MAX_ITERATIONS, Run, iterate
from maoi.solver.paper.own_intervals import own_intervals
from maoi.solver.paper.plus import exhaustive, jso_plus
from maoi.solver.paper.system import Fleet, Schedule

__all__ = ["BASELINES", "MAX_LOOP_DEVICES", "METHODS", "AsPrinted", "Solution", "solve", "solve_many"]

BASELINES = ("jso-a", "fmi", "flc", "gmo", "idd", "dbro")
METHODS = ("jso-plus", "jso", *BASELINES, "exhaustive")
MAX_LOOP_DEVICES = 1_000  # the paper's loop keeps a table of devices × devices

_ONLINE_ITERATIONS = 3
_SEARCHES = {"jso-plus": jso_plus, "exhaustive": exhaustive}
_RULES: dict[str, tuple[offloading.Rule, ...]] = {
    "jso": (offloading.best_response,),
    "jso-a": (offloading.best_response,),
    "fmi": (offloading.best_response,),
    "flc": (offloading.stay,),
    "gmo": (offloading.greedy,),
    # The paper does not say how much interference IDD assumes, so it gets the best of several guesses.
    "idd": tuple(map(offloading.independent, (0.25, 1, 4, np.inf))),
    "dbro": (offloading.device_wise,),
}


@dataclass(frozen=True)
class AsPrinted:
    """Where the paper's loop stopped, before its plan was made feasible."""

    schedule: Schedule
    multipliers: Floats
    iterations: int
    converged: bool
    over_budget: Floats  # each device's excess, as a share of its budget


@dataclass(frozen=True)
class Solution:
    """`plan` is feasible, and has arrays with a row for each device. `summarise` gives plain data."""

    method: str
    fleet: Fleet
    plan: Schedule
    as_printed: AsPrinted | None = None


def solve(
    fleet: Fleet,
    method: str = "jso-plus",
    *,
    max_iterations: int = MAX_ITERATIONS,
    per_modality: bool = False,
) -> Solution:
    """Choose each device's interval, place and order. `max_iterations` caps the paper's methods.

    `per_modality` gives each modality its own interval. The paper's methods keep their decisions, and the
    two searches look for the best ones under such intervals.
    """
    if per_modality and len(fleet) > MAX_LOOP_DEVICES:
        raise InputError(
            f"an interval for each modality takes at most {MAX_LOOP_DEVICES:,} devices, not {len(fleet):,}"
        )
    solution = solve_many([fleet], method, max_iterations=max_iterations)[0]
    if not per_modality:
        return solution
    decisions = [solution.plan.offload]
    if method in _SEARCHES:
        decisions.append(_SEARCHES[method](fleet, per_modality=True))
    plans = (own_intervals(fleet, offload) for offload in decisions)
    return replace(solution, plan=min(plans, key=lambda plan: plan.total_maoi))


def solve_many(
    fleets: Sequence[Fleet], method: str, *, max_iterations: int = MAX_ITERATIONS
) -> list[Solution]:
    """The same results as `solve` on each fleet, much sooner for the paper's methods."""
    if method not in METHODS:
        raise InputError(f"unknown method '{method}'; choose from {', '.join(METHODS)}")
    if max_iterations < 1:
        raise InputError(f"max_iterations is {max_iterations}, and must be at least 1")
    if method in _SEARCHES:
        return [Solution(method, fleet, fleet.schedule(_SEARCHES[method](fleet))) for fleet in fleets]
    solutions: dict[int, Solution] = {}
    for size in sorted({len(fleet) for fleet in fleets}, reverse=True):
        if size > MAX_LOOP_DEVICES:
            raise InputError(
                f"{method} takes at most {MAX_LOOP_DEVICES:,} devices, not {size:,}; use jso-plus"
            )
        numbers = [number for number, fleet in enumerate(fleets) if len(fleet) == size]
        as_seen = [fleets[number].unweighted() if method == "jso-a" else fleets[number] for number in numbers]
        attempts = [
            iterate(as_seen, rule, fixed_interval=method == "fmi", max_iterations=max_iterations)
            for rule in _RULES[method]
        ]
        for number, seen, *runs in zip(numbers, as_seen, *attempts, strict=True):
            candidates = (_solution(method, fleets[number], seen, run) for run in runs)
            solutions[number] = min(candidates, key=lambda solution: solution.plan.total_maoi)
    return [solutions[number] for number in range(len(fleets))]


def solve_online(fleet: Fleet, method: str) -> Schedule:
    """One of the paper's methods for a node that runs, and cannot pay for thousands of iterations.

    The loop starts with its multipliers settled, and keeps the best decisions of a few iterations.
    """
    seen = fleet.unweighted() if method == "jso-a" else fleet
    iterations = _ONLINE_ITERATIONS + len(fleet)  # GMO moves one device in each
    runs = (
        iterate([seen], rule, fixed_interval=method == "fmi", max_iterations=iterations, warm=True)[0]
        for rule in _RULES[method]
    )
    plans = (fleet.schedule(run.best_offload, order=seen.all_local.order) for run in runs)
    return min(plans, key=lambda plan: plan.total_maoi)


def _solution(method: str, fleet: Fleet, as_seen: Fleet, run: Run) -> Solution:
    """`as_seen` is what the method optimised. JSO-A sees no weights, so it also orders without them."""
    order = as_seen.all_local.order
    printed = fleet.schedule(run.offload, run.interval_s, order)
    excess = printed.power_w / fleet.power_budget_w - 1
    over_budget = np.where(excess > 1e-9, excess, 0)
    # A loop that is cut off stops at an arbitrary point of its cycle.
    plan = fleet.schedule(run.offload if run.converged else run.best_offload, order=order)
    return Solution(
        method, fleet, plan, AsPrinted(printed, run.multipliers, run.iterations, run.converged, over_budget)
    )
