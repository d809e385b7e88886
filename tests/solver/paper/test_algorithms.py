"""Algorithms 1 to 3 and Lemma 1, each against a direct computation."""

import numpy as np
import pytest

from maoi.solver.age import device_maoi, growth
from maoi.solver.paper import offloading
from maoi.solver.paper.game import Game
from maoi.solver.paper.methods import solve, solve_many
from maoi.solver.paper.sampling import IntervalCost, newton_interval_s, sampling_intervals_s
from maoi.solver.paper.scenarios import mixed_fleet, paper_fleet
from maoi.solver.paper.system import Fleet
from support import paper_by_hand


def slow_events(priced_j, rate_per_s=0.05):
    """Events are rare and answers quick, so the convex region reaches 38 s."""
    rates = np.full((1, 3), rate_per_s)
    return IntervalCost(np.array([[0.5, 2, 1]]), rates, np.array([[0.2, 1, 0.5]]), np.array([priced_j]))


def priced_game(fleet, seed, share=0.3):
    rng = np.random.default_rng(seed)
    offload = rng.random(len(fleet)) < share
    interval_s, multipliers = rng.uniform(2, 15, len(fleet)), rng.uniform(0, 10, len(fleet))
    game = Game(Fleet.stack([fleet]), offload[None])
    game.price(interval_s[None], multipliers[None])

    def costs(decisions):
        return [
            paper_by_hand.cost(fleet, decisions, d, interval_s[d], multipliers[d]) for d in range(len(fleet))
        ]

    return game, costs


def flipped(offload, device):
    return offload ^ (np.arange(len(offload)) == device)


def test_the_derivatives_are_those_of_the_cost():
    cost, at_s, step_s = slow_events(40.0), np.array([5.0]), 1e-3
    below, here, above = (cost.at(at_s + k * step_s) for k in (-1, 0, 1))
    first, second = cost.derivatives(at_s)
    assert first == pytest.approx((above - below) / (2 * step_s), rel=1e-5)
    assert second == pytest.approx((above - 2 * here + below) / step_s**2, rel=1e-4)


@pytest.mark.parametrize(("priced_j", "lies"), [(0.0, "low"), (1.0, "low"), (200.0, "inside"), (1e5, "high")])
def test_projected_newton_finds_the_minimum_of_the_convex_region(priced_j, lies):
    cost, grid_s = slow_events(priced_j), np.linspace(2, 38, 36_001)
    assert cost.threshold_s() == pytest.approx(38)
    found_s = newton_interval_s(cost, np.array([2.0]), np.array([38.0]))[0]
    assert found_s == pytest.approx(grid_s[cost.at(grid_s).argmin()], abs=1e-3)
    assert {2: "low", 38: "high"}.get(found_s, "inside") == lies


def test_algorithm_1_takes_the_better_of_newton_and_the_surrogate():
    inside, beyond = slow_events(200.0), slow_events(1e5)
    floor_s, threshold_s = np.array([2.0]), np.array([38.0])
    assert sampling_intervals_s(inside, floor_s, threshold_s) == newton_interval_s(
        inside, floor_s, threshold_s
    )
    slopes = 3 + 3.5 * (1 - np.exp(-0.05 * 38))
    assert sampling_intervals_s(beyond, floor_s, threshold_s) == pytest.approx(np.sqrt(2e5 / slopes))


@pytest.mark.parametrize(("priced_j", "interval_s"), [(0.0, 2), (150.0, 10)])
def test_algorithm_1_copes_with_no_events_at_all(priced_j, interval_s):
    cost = slow_events(priced_j, rate_per_s=0.0)
    assert sampling_intervals_s(cost, np.array([2.0]), cost.threshold_s()) == pytest.approx(interval_s)


def test_the_papers_constants_leave_no_convex_region():
    fleet = paper_fleet(5, 0)
    assert np.all(IntervalCost(fleet.psi, fleet.event_rate_per_s, fleet.sensing_s, 1).threshold_s() < 0)


def test_the_surrogate_is_below_the_cost_where_the_paper_calls_it_an_upper_bound():
    cost, beyond_s = slow_events(200.0), np.array([60.0])
    frozen = growth(cost.threshold_s(), cost.psi, cost.event_rate_per_s)
    assert device_maoi(beyond_s, cost.system_s, frozen) + 200 / 60 < cost.at(beyond_s)


def test_lemma_1_and_the_reductions_agree_with_a_direct_comparison_of_costs():
    verdicts = []
    for seed in range(20):
        fleet = mixed_fleet(8, seed)
        game, costs = priced_game(fleet, seed)
        offload, now = game.offload[0], costs(game.offload[0])
        prefers_edge = (game.interference_w <= game.tolerable_interference_w())[0]
        for d in range(8):
            after = costs(flipped(offload, d))
            assert prefers_edge[d] == ((after[d] < now[d]) != offload[d])
            assert game.reductions()[0, d] == pytest.approx(sum(now) - sum(after), rel=1e-6)
        verdicts += prefers_edge.tolist()
    assert 0.2 < np.mean(verdicts) < 0.9


def test_lemma_1_as_printed_lacks_a_bracket():
    """With B on the first term alone, the price of local energy all but vanishes from the threshold."""
    fleet, interval_s, multiplier = paper_fleet(2, 0, psi=0), 10.0, 30.0
    game = Game(Fleet.stack([fleet]), np.zeros((1, 2), dtype=bool))
    game.price(np.full((1, 2), interval_s), np.full((1, 2), multiplier))
    saved = interval_s * (fleet.all_local.system_s - fleet.sensing_s - fleet.edge_s)[0].sum()
    numerator = (3 * interval_s + multiplier * 0.1) * 1_869_824
    printed, bracketed = (
        fleet.received_w[0] / (2 ** (numerator / denominator) - 1) - 1e-13
        for denominator in (1e6 * saved + multiplier * 14.648, 1e6 * (saved + multiplier * 14.648))
    )
    assert game.tolerable_interference_w()[0, 0] == pytest.approx(bracketed)
    assert printed < 0.5 * bracketed


def test_a_device_that_computes_faster_than_the_server_tolerates_no_interference():
    game, _ = priced_game(paper_fleet(4, 0, flops_per_s=1e12, joules_per_flop=0), 0)
    assert np.all(game.tolerable_interference_w() < 0)


def test_algorithm_2_ends_where_no_best_response_helps_the_system_which_need_not_be_an_equilibrium():
    tempted = 0
    for seed in range(5):
        game, costs = priced_game(paper_fleet(10, seed), seed, share=0)
        offloading.best_response(game)
        now = costs(game.offload[0])
        for d in range(10):
            after = costs(flipped(game.offload[0], d))
            if after[d] < now[d]:
                tempted += 1
                assert sum(after) >= sum(now)
    assert tempted


def test_device_wise_responses_end_at_a_nash_equilibrium():
    game, costs = priced_game(paper_fleet(10, 1), 1)
    offloading.device_wise(game)
    now = costs(game.offload[0])
    assert all(costs(flipped(game.offload[0], d))[d] >= now[d] for d in range(10))


def test_greedy_adds_the_best_device_and_takes_none_back():
    game, costs = priced_game(paper_fleet(8, 2), 2, share=0)
    best = np.argmin([sum(costs(flipped(game.offload[0], d))) for d in range(8)])
    offloading.greedy(game)
    assert np.flatnonzero(game.offload[0]).tolist() == [best]
    game.flip(np.zeros(7, dtype=int), np.flatnonzero(~game.offload[0]))
    offloading.greedy(game)
    assert game.offload.all()


def test_independent_devices_ignore_what_the_others_really_do():
    fleet = paper_fleet(10, 3)
    games = [priced_game(fleet, 3, share)[0] for share in (0, 1)]
    for game in games:
        offloading.independent(4)(game)
    assert np.array_equal(games[0].offload, games[1].offload)
    assert 0 < games[0].offload.sum() < 10


def test_algorithm_3_follows_the_printed_recurrence_and_stops_over_budget():
    fleet = paper_fleet(1, 0, place="local", psi=1)
    energy_j, system_s = fleet.all_local.energy_j[0], fleet.all_local.system_s.sum()
    multiplier, costs = 1.0, [np.inf]
    while len(costs) < 2 or abs(costs[-1] - costs[-2]) >= 1e-3:
        interval_s = max(2, np.sqrt(2 * multiplier * energy_j / (3 * (2 - np.exp(-1.6)))))
        multiplier = max(0, multiplier + 0.01 * (energy_j / interval_s - 1))
        maoi = (2 - np.exp(-0.8 * interval_s)) * (1.5 * interval_s + system_s)
        costs.append(maoi + multiplier * (energy_j / interval_s - 1))
    solution = solve(fleet, "jso")
    printed = solution.as_printed
    assert (printed.iterations, printed.converged) == (len(costs) - 1, True)
    assert printed.multipliers[0] == pytest.approx(multiplier)
    assert printed.over_budget[0] == pytest.approx(energy_j / interval_s - 1)
    assert printed.over_budget[0] > 0.25
    assert printed.schedule.total_maoi < solution.plan.total_maoi == fleet.all_local.total_maoi


def test_fleets_iterated_together_end_as_each_would_alone():
    fleets = [paper_fleet(4 + seed % 2, seed, power_budget_w=2 + seed) for seed in range(5)]
    for fleet, together in zip(fleets, solve_many(fleets, "jso", max_iterations=1500), strict=True):
        alone = solve(fleet, "jso", max_iterations=1500)
        assert together.as_printed.iterations == alone.as_printed.iterations
        assert together.as_printed.multipliers == pytest.approx(alone.as_printed.multipliers)
        assert together.plan.total_maoi == alone.plan.total_maoi
