"""The system model against sums done by hand, and the closed form against a simulation."""

import math

import numpy as np
import pytest

from maoi.solver.age import modality_maoi
from maoi.solver.paper.scenarios import mixed_fleet, paper_fleet
from maoi.solver.paper.spec import DeviceSpec, FleetSpec
from maoi.solver.paper.system import build_fleet
from support import paper_by_hand

LOCAL, EDGE = np.array([False]), np.array([True])


def lone_device(sustainable=False, **keys):
    return build_fleet(FleetSpec(sustainable=sustainable, device=[DeviceSpec(**keys)]))


def test_the_papers_table_gives_these_sizes_times_and_energies():
    fleet = lone_device()
    assert fleet.payload_bits[0] == 224 * 224 * 24 + 2 * 16_000 * 16 + 240 * 10 * 4 * 16 == 1_869_824
    assert fleet.local_s[0] == pytest.approx([4, 10, 0.648])
    assert fleet.edge_s[0] == pytest.approx([0.4, 1, 0.0648])
    assert fleet.sensing_j[0] == pytest.approx(0.005 + 15e-12 * 150_528 + 0.02112 + 0.15)
    plan = fleet.schedule(LOCAL)
    assert plan.energy_j[0] == pytest.approx(14.824, abs=5e-4)
    assert plan.order_of(0) == ("signal", "image", "audio")
    assert plan.system_s[0] == pytest.approx([4.648, 16.648, 3.648])


def test_costs_scale_with_area_duration_and_the_square_of_the_frames():
    fleet = lone_device(image_width_px=448, audio_s=1, signal_s=5)
    assert fleet.local_s[0] == pytest.approx([8, 5, 1.8])


def test_a_lone_offloader_meets_only_noise():
    plan = lone_device(distance_m=10).schedule(EDGE)
    transfer_s = 1_869_824 / (1e6 * math.log2(1 + 0.1 * 0.01 / 1e-13))
    assert plan.system_s[0] == pytest.approx(np.array([0.4, 3, 3.0648]) + transfer_s)
    assert plan.energy_j[0] == pytest.approx(0.176122 + 0.1 * transfer_s, abs=1e-6)
    assert plan.interval_s[0] == 2


def test_two_equal_offloaders_each_send_one_bit_for_each_hertz():
    fleet = build_fleet(FleetSpec(device=[DeviceSpec(), DeviceSpec()]))
    assert fleet.transfer_s(fleet.interference_w(np.array([True, True]))) == pytest.approx([1.869824] * 2)


@pytest.mark.parametrize("seed", range(5))
def test_schedules_agree_with_the_formulas_written_out(seed):
    fleet = mixed_fleet(7, seed)
    offload = np.random.default_rng(seed).random(7) < 0.5
    plan = fleet.schedule(offload)
    for d in range(7):
        by_hand = paper_by_hand.maoi(fleet, offload, d, plan.interval_s[d], plan.order[d])
        assert plan.maoi[d].sum() == pytest.approx(by_hand)
        assert plan.energy_j[d] == pytest.approx(paper_by_hand.energy_j(fleet, offload, d))
    assert fleet.unweighted().schedule(offload, order=plan.order).maoi == pytest.approx(plan.aoi)


def simulated_maoi(interval_s, system_s, psi, rate_per_s, updates=200_000):
    """Draws Poisson events, and integrates the age from each delivery to the next."""
    rng = np.random.default_rng(0)
    made_s = interval_s * np.arange(updates + 1)
    events_s = np.cumsum(rng.exponential(1 / rate_per_s, int(1.1 * rate_per_s * made_s[-1]) + 100))
    slopes = np.where(np.diff(np.searchsorted(events_s, made_s)) > 0, 1 + psi, 1)
    delivered_s = made_s + system_s
    area = slopes * ((delivered_s[1:] - made_s[:-1]) ** 2 - (delivered_s[:-1] - made_s[:-1]) ** 2) / 2
    return area.sum() / (delivered_s[-1] - delivered_s[0])


@pytest.mark.parametrize("case", [(2, 0.5, 1.2, 0.8), (14.8, 16.6, 2, 0.8), (0.5, 3, 5, 0.1), (3, 0, 0, 2)])
def test_the_closed_form_is_within_one_percent_of_a_simulation(case):
    assert modality_maoi(*case) == pytest.approx(simulated_maoi(*case), rel=0.01)


def test_no_feasible_interval_beats_the_shortest():
    fleet = mixed_fleet(12, 3)
    offload = np.arange(12) % 3 == 0
    best = fleet.schedule(offload)
    for stretch in (1.001, 1.5, 10):
        assert np.all(fleet.schedule(offload, best.interval_s * stretch).maoi.sum(1) > best.maoi.sum(1))


def test_the_papers_plan_at_three_watts_samples_faster_than_it_computes():
    assert lone_device(power_budget_w=3).all_local.interval_s[0] == pytest.approx(4.94, abs=0.01)
    assert lone_device(True, power_budget_w=3).all_local.interval_s[0] == pytest.approx(14.648)


def test_a_local_device_reaches_the_minimum_interval_at_seven_point_four_watts():
    intervals = [lone_device(power_budget_w=w).all_local.interval_s[0] for w in (2.8, 7.41, 7.42)]
    assert intervals[0] == pytest.approx(5.29, abs=0.01)
    assert intervals[1] > intervals[2] == 2


def test_a_larger_simulated_fleet_extends_a_smaller_one():
    small, large = paper_fleet(5, 1), paper_fleet(200, 1)
    assert np.array_equal(small.psi, large.psi[:5])
    distance_m = np.sqrt(0.1 / large.received_w)
    assert distance_m.min() >= 1
    assert 24 < distance_m.max() <= 20 * math.sqrt(2)
