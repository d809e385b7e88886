"""Algorithm 3 as printed: intervals, decisions and multipliers in turn, until the cost stops moving.

It takes thousands of small steps, so fleets of one size iterate side by side, and leave as they finish.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maoi.solver.age import Floats, Mask, device_maoi, growth
from maoi.solver.paper.game import Game
from maoi.solver.paper.offloading import Rule
from maoi.solver.paper.sampling import sampling_intervals_s
from maoi.solver.paper.system import Fleet

__all__ = ["MAX_ITERATIONS", "Run", "iterate"]

MAX_ITERATIONS = 50_000
_STEP_SIZE = 0.01  # η
_TOLERANCE = 1e-3  # ε
_INITIAL_MULTIPLIER = 1.0


@dataclass(frozen=True)
class Run:
    """Where the loop stopped. These intervals may break the budgets."""

    offload: Mask
    interval_s: Floats
    multipliers: Floats
    iterations: int
    converged: bool
    best_offload: Mask  # of all the decisions it passed through, the one with the best feasible plan


def iterate(
    fleets: Sequence[Fleet],
    rule: Rule,
    *,
    fixed_interval: bool = False,
    max_iterations: int = MAX_ITERATIONS,
    warm: bool = False,
) -> list[Run]:
    """Run each fleet from all-local. `fixed_interval` replaces Algorithm 1 by FMI's shortest feasible τ.

    The paper gives no starting multipliers. They are 1, or if `warm` those that keep the first plan.
    """
    stack = Fleet.stack(fleets)
    game = Game(stack, stack.pinned)
    best = _BestDecisions(stack)
    active = np.arange(len(fleets))
    multipliers = _settled_multipliers(game) if warm else np.full(stack.pinned.shape, _INITIAL_MULTIPLIER)
    cost = np.full(len(fleets), np.inf)
    runs: dict[int, Run] = {}
    for iteration in range(1, max_iterations + 1):
        budget_w = game.fleet.power_budget_w
        if fixed_interval:
            interval_s = np.maximum(game.floor_s, game.energy_j / budget_w)
        else:
            interval_cost = game.interval_cost(multipliers * game.energy_j)
            interval_s = sampling_intervals_s(interval_cost, game.floor_s, game.threshold_s)
        game.price(interval_s, multipliers)
        rule(game)
        excess_w = game.energy_j / interval_s - budget_w
        multipliers = np.maximum(multipliers + _STEP_SIZE * excess_w, 0)
        previous = cost
        cost = (device_maoi(interval_s, game.system_s, game.slopes) + multipliers * excess_w).sum(axis=1)

        if game.moved.any():
            best.consider(active[game.moved].tolist(), game.offload[game.moved])
            game.moved[:] = False
        converged = np.abs(cost - previous) < _TOLERANCE
        if converged.any() or iteration == max_iterations:
            done = converged | (iteration == max_iterations)
            for row in np.flatnonzero(done):
                state = (game.offload[row], interval_s[row], multipliers[row])
                runs[active[row]] = Run(*state, iteration, bool(converged[row]), best.offload[active[row]])
            if done.all():
                break
            game = Game(game.fleet.rows(~done), game.offload[~done])
            active, multipliers, cost = active[~done], multipliers[~done], cost[~done]
    return [runs[number] for number in range(len(fleets))]


def _settled_multipliers(game: Game) -> Floats:
    """τ^sub = √(2μE / Σφ), solved for the μ that just keeps the budget. 0 where that does not bind."""
    fleet, interval_s = game.fleet, game.energy_j / game.fleet.power_budget_w
    slope = growth(np.maximum(game.floor_s, game.threshold_s), fleet.psi, fleet.event_rate_per_s).sum(axis=-1)
    return np.where(interval_s > game.floor_s, slope * interval_s / (2 * fleet.power_budget_w), 0.0)


class _BestDecisions:
    def __init__(self, stack: Fleet) -> None:
        self._stack = stack
        self._seen: set[tuple[int, int]] = set()
        self.offload = stack.pinned.copy()
        self._maoi = stack.schedule(stack.pinned).maoi.sum(axis=(1, 2))

    def consider(self, numbers: list[int], decisions: Mask) -> None:
        for number, offload in zip(numbers, decisions, strict=True):
            key = (number, hash(offload.tobytes()))
            if key not in self._seen:
                self._seen.add(key)
                maoi = self._stack.rows(number).schedule(offload).total_maoi
                if maoi < self._maoi[number]:
                    self._maoi[number], self.offload[number] = maoi, offload
