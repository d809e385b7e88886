"""Means with 95% intervals, ratios between policies, and how well age predicts wrong answers."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from maoi.comparison.events.labels import KIND_OF
from maoi.comparison.experiment.runner import Row

SHARES = ("caught", "share")  # how the names of the columns from 0 to 1 end
_MIN_RANKED = 4


class Estimate(NamedTuple):
    """The bounds are None where there is only one value."""

    mean: float
    low: float | None
    high: float | None


class Prediction(NamedTuple):
    """Rank correlations with the share of time in which one kind of answer is wrong."""

    kind: str
    recordings: int
    by_maoi: Estimate
    by_aoi: Estimate
    maoi_less_aoi: Estimate


def grouped(rows: Sequence[Row], *keys: str) -> dict[tuple[Any, ...], list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return dict(groups)


def over_seeds(rows: Sequence[Row], column: str) -> Estimate | None:
    """A fleet's nodes share a link, so they are averaged first: only seeds are independent."""
    means = list(_means(rows, column, "seed").values())
    most = 1.0 if column.endswith(SHARES) else math.inf
    return estimate(means, 0.0, most) if means else None


def ratio(rows: Sequence[Row], base: Sequence[Row], column: str) -> Estimate | None:
    """The geometric mean of `rows` over `base`, paired by seed."""
    mine, theirs = _means(rows, column, "seed"), _means(base, column, "seed")
    logs = [math.log(value / theirs[seed]) for seed, value in mine.items() if value and theirs.get(seed)]
    if not logs:
        return None
    mean, low, high = estimate(logs)
    if low is None or high is None:
        return Estimate(math.exp(mean), None, None)
    return Estimate(math.exp(mean), math.exp(low), math.exp(high))


def predictions(rows: Sequence[Row]) -> Iterator[Prediction]:
    """Within each recording and seed, so that it is policies, budgets and links that are ranked.

    The intervals are over the recordings, or over the seeds where there is only one recording.
    """
    for modality, kind in KIND_OF.items():
        columns = (f"{kind}_wrong_share", f"{modality}_maoi", f"{modality}_aoi_s")
        labelled, found = [row for row in rows if row.get(columns[0]) is not None], []
        for (played, seed), runs in grouped(labelled, "played", "seed").items():
            wrong, maoi, aoi = ([row[column] for row in runs] for column in columns)
            if len(runs) >= _MIN_RANKED and min(len(set(each)) for each in (wrong, maoi, aoi)) > 1:
                by_maoi, by_aoi = rank_correlation(maoi, wrong), rank_correlation(aoi, wrong)
                found.append(
                    {"played": played, "seed": seed, "maoi": by_maoi, "aoi": by_aoi, "gap": by_maoi - by_aoi}
                )
        if recordings := len(grouped(found, "played")):
            unit = "played" if recordings > 1 else "seed"
            estimates = (
                estimate(list(_means(found, key, unit).values()), -limit, limit)
                for key, limit in (("maoi", 1.0), ("aoi", 1.0), ("gap", 2.0))
            )
            yield Prediction(kind, recordings, *estimates)


def estimate(values: Sequence[float], least: float = -math.inf, most: float = math.inf) -> Estimate:
    """Student's 95% interval of the mean, cut to what the quantity can be."""
    mean = statistics.fmean(values)
    if len(values) < 2:
        return Estimate(mean, None, None)
    half = _student_95(len(values) - 1) * statistics.stdev(values) / math.sqrt(len(values))
    return Estimate(mean, max(mean - half, least), min(mean + half, most))


def rank_correlation(first: Sequence[float], second: Sequence[float]) -> float:
    """Spearman's. Ties share their mean rank."""
    ranks = [
        np.searchsorted(sorted(each), each) + np.searchsorted(sorted(each), each, "right")
        for each in (first, second)
    ]
    return float(np.corrcoef(np.array(ranks, dtype=float))[0, 1])


def _means(rows: Sequence[Row], column: str, unit: str) -> dict[Any, float]:
    known = [row for row in rows if row.get(column) is not None]
    return {key: statistics.fmean(row[column] for row in each) for key, each in grouped(known, unit).items()}


@cache
def _student_95(freedom: int) -> float:
    """With t = √ν tan θ, Student's density is cos^(ν−1) θ, which is easy to integrate without SciPy."""
    edges = np.linspace(0, np.pi / 2, 20_001)
    mass = np.cumsum(np.cos((edges[1:] + edges[:-1]) / 2) ** (freedom - 1))
    return math.sqrt(freedom) * math.tan(np.interp(0.95 * mass[-1], mass, edges[1:]))
