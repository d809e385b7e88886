"""jso-plus's targets, on simulated fleets. Times are CPU times. Exits with 1 if a target is missed.

python benchmarks/solver.py [optimum] [baselines] [speed] [nodes] [paper] [--first-seed N] [--fleets N]
"""

import argparse
import statistics
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from maoi.solver.measured.nodes import plan_at, plan_nodes
from maoi.solver.paper.methods import BASELINES, solve, solve_many
from maoi.solver.paper.scenarios import mixed_fleet, paper_fleet
from maoi.solver.paper.system import Fleet

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.node_reports import random_reports
from support.queue_simulation import simulate_mean_ages

BASELINE_ITERATIONS = 5_000  # a loop that is cut off gives the best decisions that it passed through
Findings = Iterator[tuple[str, bool | None]]  # a line, and whether it meets its target, if it has one


def cpu_s(work: Callable[[], object]) -> float:
    started_s = time.process_time()
    work()
    return time.process_time() - started_s


def best_maoi(fleet: Fleet, method: str = "jso-plus") -> float:
    return solve(fleet, method).plan.total_maoi


def optimum(seeds: range) -> Findings:
    fleets = (mixed_fleet(14 - seed % 10, seed) for seed in seeds)
    gaps = np.array([best_maoi(fleet) / best_maoi(fleet, "exhaustive") - 1 for fleet in fleets])
    worst = f"worst gap {gaps.max():.4%} (seed {seeds[gaps.argmax()]})"
    exact = np.count_nonzero(gaps < 1e-12)
    yield (
        f"5 to 14 devices: optimal on {exact} of {len(gaps)}, {worst}",
        gaps.max() <= 1e-3,
    )


def baselines(seeds: range) -> Findings:
    fleets = [mixed_fleet(10, seed) for seed in seeds[:100]]
    fleets += [
        draw(size, seed) for draw in (mixed_fleet, paper_fleet) for size in (10, 40) for seed in seeds[-10:]
    ]
    ours = np.array([best_maoi(fleet) for fleet in fleets])
    for method in ("jso", *BASELINES):
        solutions = solve_many(fleets, method, max_iterations=BASELINE_ITERATIONS)
        gaps = np.array([solution.plan.total_maoi for solution in solutions]) / ours - 1
        spread = f"least {gaps.min():.2%}, mean {gaps.mean():.1%}, most {gaps.max():.1%}"
        yield f"{method} above jso-plus on {len(fleets)} fleets: {spread}", gaps.min() > -1e-12


def speed(seeds: range) -> Findings:
    solve(paper_fleet(10, 0))
    slow_s, fast_s = (
        statistics.median(cpu_s(partial(solve, paper_fleet(10, seed), method)) for seed in seeds[:9])
        for method in ("jso", "jso-plus")
    )
    times = f"jso {slow_s * 1e3:.0f} ms, jso-plus {fast_s * 1e3:.2f} ms"
    yield f"10 devices, median of 9: {times}, {slow_s / fast_s:.0f} times faster", slow_s > 100 * fast_s
    peaks = []
    for size, limit_s in ((1_000, 1), (10_000, 10)):
        fleets = [draw(size, seed) for draw in (paper_fleet, mixed_fleet) for seed in seeds[:3]]
        longest_s = max(cpu_s(partial(solve, fleet)) for fleet in fleets)
        tracemalloc.start()
        solve_many(fleets, "jso-plus")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        yield (
            f"{size:,} devices, worst of 6: {longest_s:.2f} s, {peaks[-1] / 1e6:.0f} MB",
            longest_s <= limit_s,
        )
    yield f"ten times the devices take {peaks[1] / peaks[0]:.1f} times the memory", peaks[1] < 12 * peaks[0]


def nodes(seeds: range) -> Findings:
    for size in (50, 1_000):
        fleets = [random_reports(np.random.default_rng(seed), size) for seed in seeds[:6]]
        longest_s = max(cpu_s(partial(plan_nodes, reports)) for reports in fleets)
        yield f"plan_nodes, {size:,} nodes, worst of 6: {longest_s:.2f} s", longest_s <= 1
    each_s = cpu_s(lambda: [plan_at(report, "local") for report in fleets[0]]) / len(fleets[0])
    yield f"plan_at: {each_s * 1e6:.0f} µs", each_s < 1e-3
    ratios = []
    for size in (2, 6, 20, 50):
        for rng in map(np.random.default_rng, seeds[:16]):
            reports = [report.model_copy(update={"place": "edge"}) for report in random_reports(rng, size)]
            planned, simulated = np.sum(simulate_mean_ages(reports, plan_nodes(reports), rng, 60), axis=0)
            ratios.append(planned / simulated)
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}, median {statistics.median(ratios):.2f}"
    yield f"planned over simulated age, {len(ratios)} fleets of 2 to 50 nodes: {spread}", None


def paper(seeds: range) -> Findings:
    """How JSO as printed fares on the paper's own fleets."""
    solutions = solve_many([paper_fleet(10, seed) for seed in seeds[:100]], "jso")
    optima = np.array([best_maoi(solution.fleet, "exhaustive") for solution in solutions])
    gaps = np.array([solution.plan.total_maoi for solution in solutions]) / optima - 1
    loops = [solution.as_printed for solution in solutions if solution.as_printed]
    ended = [loop for loop in loops if loop.converged]
    iterations, excess = [loop.iterations for loop in ended], [loop.over_budget.max() for loop in ended]
    too_good = sum(loop.schedule.total_maoi < best for loop, best in zip(loops, optima, strict=True))
    yield (
        f"{len(ended)} of {len(loops)} converge, in {min(iterations):,} to {max(iterations):,} iterations",
        None,
    )
    yield f"they stop with a device {min(excess):.0%} to {max(excess):.0%} over its budget", None
    yield f"{too_good} of {len(loops)} report less MAoI than the feasible optimum", None
    yield f"their feasible plans miss the optimum by {gaps.mean():.1%}, and at worst {gaps.max():.1%}", None


def main() -> int:
    parts = {part.__name__: part for part in (optimum, baselines, speed, nodes, paper)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--fleets", type=int, default=500)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown part: {', '.join(sorted(unknown))}")
    missed = 0
    for name in options.parts or parts:
        for line, met in parts[name](range(options.first_seed, options.first_seed + options.fleets)):
            print(f"{name:10}{'' if met is None else 'ok' if met else 'MISSED':7}{line}", flush=True)
            missed += met is not None and not met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
