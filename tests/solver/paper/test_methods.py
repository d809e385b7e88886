"""jso-plus against the optimum and the baselines, and what every method's plan must satisfy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from maoi.core.errors import InputError
from maoi.solver.measured.paper_policy import jso_decisions
from maoi.solver.paper.methods import BASELINES, METHODS, solve, solve_many
from maoi.solver.paper.scenarios import mixed_fleet, paper_fleet
from maoi.solver.paper.spec import DeviceSpec, EdgeSpec, FleetSpec
from maoi.solver.paper.system import build_fleet
from support import paper_by_hand


def assert_feasible(solution):
    fleet, plan = solution.fleet, solution.plan
    assert np.isfinite(plan.total_maoi)
    assert np.all(plan.power_w <= fleet.power_budget_w)
    assert np.all(plan.interval_s >= fleet.min_interval_s)
    assert fleet.payload_bits[plan.offload].sum() <= fleet.capacity_bits[0]
    assert np.array_equal(plan.offload[~fleet.movable], fleet.pinned[~fleet.movable])
    if fleet.sustainable[0]:
        busy_s = np.where(
            plan.offload, fleet.transfer_s(fleet.interference_w(plan.offload)), fleet.local_s.sum(1)
        )
        assert np.all(plan.interval_s >= busy_s)


@pytest.mark.parametrize("seed", range(8))
def test_exhaustive_agrees_with_brute_force_over_decisions_and_orders(seed):
    fleet = mixed_fleet(6, seed)
    assert solve(fleet, "exhaustive").plan.total_maoi == pytest.approx(paper_by_hand.best_total(fleet))


def test_jso_plus_is_within_a_thousandth_of_the_optimum_on_500_fleets():
    limited = 0
    for seed in range(500):
        fleet = mixed_fleet(14 - seed % 10, seed)
        found = solve(fleet)
        assert_feasible(found)
        assert found.plan.total_maoi <= 1.001 * solve(fleet, "exhaustive").plan.total_maoi, seed
        limited += fleet.spare_bits(found.plan.offload)[0] < np.median(fleet.payload_bits)
    assert limited > 100  # the capacity does bind


def test_jso_plus_trades_one_large_offloader_for_two_small_ones():
    fleet = mixed_fleet(11, 1_002_653)
    assert np.array_equal(solve(fleet).plan.offload, solve(fleet, "exhaustive").plan.offload)


@pytest.mark.parametrize("method", ["jso", *BASELINES])
def test_baselines_are_feasible_and_never_beat_jso_plus(method):
    fleets = [mixed_fleet(30, seed) for seed in range(6)] + [paper_fleet(30, 0)]
    for fleet, baseline in zip(fleets, solve_many(fleets, method, max_iterations=300), strict=True):
        assert_feasible(baseline)
        assert solve(fleet).plan.total_maoi <= baseline.plan.total_maoi * (1 + 1e-12)


def test_no_single_flip_improves_a_large_plan():
    solution = solve(mixed_fleet(400, 1))
    fleet, plan = solution.fleet, solution.plan
    assert_feasible(solution)
    assert plan.offload.sum() > 16
    for flip in np.eye(400, dtype=bool):
        if fleet.spare_bits(plan.offload ^ flip) >= 0:
            assert fleet.schedule(plan.offload ^ flip).total_maoi >= plan.total_maoi


@pytest.mark.parametrize("method", METHODS)
def test_pins_hold_and_use_up_capacity(method):
    devices = [
        DeviceSpec(place="edge", distance_m=28),
        DeviceSpec(place="local"),
        *[DeviceSpec(distance_m=25)] * 3,
    ]
    fleet = build_fleet(FleetSpec(edge=EdgeSpec(capacity_bits=2 * 1_869_824), device=devices))
    solution = solve(fleet, method, max_iterations=50)
    assert_feasible(solution)
    assert solution.plan.offload.sum() == (1 if method == "flc" else 2)


def extremes(*values):
    return st.sampled_from(values)


odd_devices = st.builds(
    DeviceSpec,
    place=extremes("auto", "auto", "local"),
    psi=extremes(0, 1, 256_000, 1e18),
    event_rate_per_s=extremes(0, 1e-300, 0.01, 1e18),
    power_budget_w=extremes(1e-9, 1, 1e18),
    min_interval_s=extremes(1e-9, 2, 1e18),
    distance_m=extremes(0.001, 10, 1e6),
    transmit_w=extremes(1e-9, 0.1, 1e18),
    payload_bits=extremes(None, 0, 1e18),
    flops_per_s=extremes(1e-9, 1e9, 1e18),
    audio_s=extremes(0, 2, 1e18),
    signal_s=extremes(0, 3),
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=40)
@given(st.lists(odd_devices, min_size=1, max_size=5), extremes(None, 0, 2e6), st.booleans())
def test_every_method_gives_a_feasible_plan_at_the_ends_of_the_ranges(devices, capacity_bits, sustainable):
    spec = FleetSpec(sustainable=sustainable, edge=EdgeSpec(capacity_bits=capacity_bits), device=devices)
    for method in METHODS:
        assert_feasible(solve(build_fleet(spec), method, max_iterations=3))


def test_jso_a_does_not_see_the_weights():
    plain, loud = (
        solve(paper_fleet(6, 0, psi=psi), "jso-a", max_iterations=200).plan for psi in (0, [0, 50, 0])
    )
    assert np.array_equal(loud.aoi, plain.aoi)
    assert loud.total_maoi > 10 * plain.total_maoi


def test_fmi_samples_as_fast_as_its_budget_allows():
    solution = solve(paper_fleet(10, 0), "fmi")
    assert solution.as_printed.schedule.interval_s == pytest.approx(solution.plan.interval_s)
    assert not solution.as_printed.over_budget.any()


@pytest.mark.parametrize(
    ("method", "devices", "words"),
    [
        ("exhaustive", 23, "at most 22 .* 23"),
        ("jso", 1001, "at most 1,000 .* 1,001"),
        ("best", 1, "jso-plus"),
    ],
)
def test_a_method_refuses_what_it_cannot_do(method, devices, words):
    with pytest.raises(InputError, match=words):
        solve(paper_fleet(devices, 0), method)


def test_the_papers_policy_for_a_real_node():
    (alone,) = jso_decisions([(0, 9, 0)], 3.0, has_edge=False)
    assert (alone.place, alone.order) == ("local", ("signal", "audio", "image"))
    assert alone.printed_interval_s < alone.interval_s == pytest.approx(14.824 / 3, abs=1e-3)
    assert [decision[:2] for decision in jso_decisions([(1, 1, 1)] * 2, 1.0)] == [("edge", 2.0)] * 2
