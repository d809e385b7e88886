import itertools

import numpy as np
import pytest

from maoi.solver import DeviceSpec, FleetSpec, build_fleet, solve
from maoi.solver.paper.own_intervals import own_intervals
from maoi.solver.paper.scenarios import mixed_fleet


def brute_force(fleet, offload):
    """Each device's least MAoI on a grid of all three intervals, over every order of its networks."""
    parts, transfer_s = fleet.by_modality, fleet.transfer_s(fleet.interference_w(offload))
    best = []
    for d, at_edge in enumerate(offload):
        steps_s = fleet.min_interval_s[d] * np.geomspace(1, 400, 64)
        grid_s = np.ix_(steps_s, steps_s, steps_s)
        busy_s = transfer_s[d] * parts.bits[d] / parts.bits[d].sum() if at_edge else fleet.local_s[d]
        energy_j = parts.sensing_j[d] + (fleet.transmit_w[d] * busy_s if at_edge else parts.local_j[d])
        fits = sum(e / t for e, t in zip(energy_j, grid_s, strict=True)) <= fleet.power_budget_w[d]
        if fleet.sustainable[d]:
            fits &= sum(b / t for b, t in zip(busy_s, grid_s, strict=True)) <= 1
        found = []
        for order in [range(3)] if at_edge else itertools.permutations(range(3)):
            done_s = dict(zip(order, fleet.local_s[d][list(order)].cumsum(), strict=True))
            maoi = 0
            for m, t in enumerate(grid_s):
                answer_s = transfer_s[d] + fleet.edge_s[d, m] if at_edge else done_s[m]
                slope = 1 + fleet.psi[d, m] * (1 - np.exp(-fleet.event_rate_per_s[d, m] * t))
                maoi = maoi + slope * (t / 2 + fleet.sensing_s[d, m] + answer_s)
            found.append(maoi[fits].min(initial=np.inf))
        best.append(min(found))
    return np.array(best)


@pytest.mark.parametrize("seed", range(6))
def test_the_intervals_are_feasible_and_no_point_of_a_grid_is_better(seed):
    fleet, offload = mixed_fleet(4, seed), np.array([True, True, False, False])
    plan = own_intervals(fleet, offload)
    excess = plan.maoi.sum(axis=1) / brute_force(fleet, offload) - 1
    assert np.all((excess > -0.04) & (excess < 1e-4))  # the grid's steps are 10% apart
    assert np.all(plan.power_w <= fleet.power_budget_w)
    assert np.all(plan.intervals_s >= fleet.min_interval_s[:, None])
    assert np.all(plan.maoi.sum(axis=1) <= fleet.schedule(offload).maoi.sum(axis=1) + 1e-9)


def test_without_weights_the_intervals_follow_the_square_roots_of_the_energies():
    device = DeviceSpec(psi=0, place="local", power_budget_w=0.2)
    fleet = build_fleet(FleetSpec(sustainable=False, device=[device]))
    roots = np.sqrt([4.005, 10.021, 0.798])
    plan = solve(fleet, per_modality=True).plan
    assert plan.intervals_s[0] == pytest.approx(roots * roots.sum() / 0.2, rel=1e-3)
    assert plan.power_w == pytest.approx([0.2])


@pytest.mark.parametrize("seed", range(2))
def test_the_decisions_are_the_best_of_all(seed):
    fleet = mixed_fleet(3, seed)
    decisions = map(np.array, itertools.product((False, True), repeat=3))
    least = min(own_intervals(fleet, each).total_maoi for each in decisions if fleet.spare_bits(each) >= 0)
    assert solve(fleet, per_modality=True).plan.total_maoi == pytest.approx(least, rel=1e-4)
