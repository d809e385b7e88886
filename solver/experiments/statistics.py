"""From solutions to the rows of a figure: means over the seeds, with their standard errors."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean, stdev
from typing import NamedTuple

from maoi.solver.experiments.figures import Case, Figure, Point
from maoi.solver.paper.methods import Solution
from maoi.solver.paper.system import Schedule

__all__ = ["Row", "rows_of"]


class Row(NamedTuple):
    """None is unknown: a mean of no runs, an error of one, or what a method does not have."""

    series: str
    x: float
    mean: float | None  # of feasible plans; for iterations, of the runs that converged
    error: float | None
    printed_mean: float | None
    printed_error: float | None
    runs: int
    not_converged: int
    over_budget: int  # runs that stopped with some device over its budget
    worst_excess: float  # as a share of the budget
    at_min_interval: float  # the share of devices, in the feasible plans
    offloaders: float


def rows_of(figure: Figure, solved: Mapping[Case, Sequence[Solution]]) -> list[Row]:
    reference = solved[figure.relative_to] if figure.relative_to else None
    return [_row(figure.quantity, point, solved[point.case], reference) for point in figure.points]


def _row(
    quantity: str, point: Point, solutions: Sequence[Solution], reference: Sequence[Solution] | None
) -> Row:
    loops = [solution.as_printed for solution in solutions if solution.as_printed]

    def ages(group: Sequence[Solution]) -> tuple[list[float], list[float]]:
        printed = [_age(s.as_printed.schedule, quantity, point.modality) for s in group if s.as_printed]
        return [_age(s.plan, quantity, point.modality) for s in group], printed

    if quantity == "iterations":
        values: Sequence[list[float]] = ([loop.iterations for loop in loops if loop.converged], [])
    elif reference is None:
        values = ages(solutions)
    else:
        pairs = zip(ages(solutions), ages(reference), strict=True)
        values = [[a - b for a, b in zip(after, before, strict=True)] for after, before in pairs]
    return Row(
        point.series,
        point.x,
        *_mean_and_error(values[0]),
        *_mean_and_error(values[1]),
        runs=len(solutions),
        not_converged=sum(not loop.converged for loop in loops),
        over_budget=sum(bool(loop.over_budget.any()) for loop in loops),
        worst_excess=max((float(loop.over_budget.max()) for loop in loops), default=0.0),
        at_min_interval=fmean((s.plan.interval_s <= s.fleet.min_interval_s).mean() for s in solutions),
        offloaders=fmean(s.plan.offload.sum() for s in solutions),
    )


def _age(schedule: Schedule, quantity: str, modality: int | None) -> float:
    """The mean over the devices."""
    ages = getattr(schedule, quantity).mean(axis=0)
    return float(ages.sum() if modality is None else ages[modality])


def _mean_and_error(values: Sequence[float]) -> tuple[float | None, float | None]:
    mean = fmean(values) if values else None
    return mean, stdev(values) / math.sqrt(len(values)) if len(values) > 1 else None
