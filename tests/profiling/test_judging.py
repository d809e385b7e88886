"""Fits, engine choice and warnings, on made-up measurements."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import nnls

from maoi.core.settings import Settings
from maoi.core.types.calibration import Sweep, Timing, Trial
from maoi.core.types.results import EngineChoice
from maoi.models.runtime.accuracy import Agreement
from maoi.profiling.engines import choosing
from maoi.profiling.engines.choosing import best_set, choose
from maoi.profiling.machine import this_machine
from maoi.profiling.measure.disturbance import Counters, doubts, noise, slowdown, throttling
from maoi.profiling.measure.latency import paced_laws
from maoi.profiling.measure.laws import best_law, fit_paper, fit_times
from support.machine_files import fake_vcgencmd, write_files

SIZES = np.arange(20, 221, 25)
ORT, ORT8 = EngineChoice(), EngineChoice(precision="int8")
VINO, VINO8 = EngineChoice(engine="openvino"), EngineChoice(engine="openvino", precision="int8")


def timings(times_s, spread=0.0):
    return [
        Timing(size=size, time_s=time_s, cpu_s=2 * time_s, runs=9, spread=spread, held_out=index % 2 == 1)
        for index, (size, time_s) in enumerate(zip(SIZES, times_s, strict=True))
    ]


def sweep(times_s, spread=0.0, paced_s=1.0):
    points = timings(times_s, spread)
    paced = Timing(size=100, time_s=paced_s, cpu_s=paced_s, runs=9, spread=0)
    return Sweep(
        timings=points, fit=fit_times(points), paper_fit=fit_paper("tft", points), hot=paced, paced=paced
    )


@pytest.mark.parametrize("terms", [(3, 0.5, 0), (0, 2, 0), (7, 0, 0), (1, 0.1, 0.01)])
def test_an_exact_law_is_recovered(terms):
    law = best_law(SIZES, terms[0] + terms[1] * SIZES + terms[2] * SIZES**2)
    assert (law.fixed, law.linear, law.quadratic) == pytest.approx(terms, abs=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_a_line_equals_scipys_non_negative_fit(seed):
    random = np.random.default_rng(seed)
    sizes = SIZES[:4]
    costs = (random.uniform(-10, 10) + sizes) * random.uniform(0.8, 1.2, 4)
    expected = nnls(np.column_stack([1 / costs, sizes / costs]), np.ones(4))[0]
    law = best_law(sizes, costs)
    assert (law.fixed, law.linear) == pytest.approx(tuple(expected), abs=1e-9)


def test_a_network_of_one_size_has_a_fixed_cost():
    assert best_law([640**2], [0.05]).at(1) == 0.05


def test_held_out_sizes_do_not_move_the_fit_and_are_judged_by_it():
    times_s = 5.0 + SIZES
    times_s[3] *= 2
    fit = fit_times(timings(times_s))
    assert fit.held_out_errors == pytest.approx((0, -0.5, 0, 0), abs=1e-9)


def test_the_papers_square_fails_on_a_linear_network_and_its_line_holds_without_overhead():
    assert max(map(abs, fit_paper("tft", timings(5.0 + SIZES)).held_out_errors)) > 0.5
    assert fit_paper("tft", timings(SIZES**2)).held_out_errors == pytest.approx((0,) * 4, abs=1e-9)
    assert fit_paper("resnet", timings(3.0 * SIZES)).law.linear == pytest.approx(3)


def test_the_plans_laws_pass_through_the_paced_measurement():
    wall, cpu = paced_laws(sweep(50.0 + SIZES, paced_s=180))
    assert (wall.at(100), wall.at(250), cpu.at(100)) == pytest.approx((180, 360, 180))


def trial(choice, time_s, memory_mb=10, load_s=0.1, engine_mb=20):
    return Trial(choice=choice, time_s=time_s, memory_mb=memory_mb, load_s=load_s, engine_mb=engine_mb)


@pytest.mark.parametrize(
    ("fast_resnet", "fast_detector", "picked"),
    [
        ({}, {}, (VINO8, VINO8)),
        ({}, {"memory_mb": 340}, (VINO8, ORT8)),
        ({"memory_mb": 200}, {"memory_mb": 200}, (ORT8, VINO8)),  # room for one: the larger gain gets it
        ({"load_s": 1.2}, {"load_s": 1.2}, (ORT8, VINO8)),
        ({"engine_mb": 320}, {"engine_mb": 320}, (VINO8, VINO8)),  # an engine is paid for once
        ({"engine_mb": 340}, {"engine_mb": 340}, (ORT8, ORT8)),
    ],
)
def test_the_fastest_set_within_memory_and_loading_time_is_picked(fast_resnet, fast_detector, picked):
    options = {
        "resnet": [trial(ORT8, 7), trial(VINO8, 6, **fast_resnet)],
        "detector": [trial(ORT8, 59), trial(VINO8, 37, **fast_detector)],
    }
    assert tuple(pick.choice for pick in best_set(options).values()) == picked


def test_cpu_time_decides_since_energy_follows_it():
    options = [Trial(choice=ORT, time_s=10, cpu_s=20), Trial(choice=ORT8, time_s=40, cpu_s=7)]
    assert best_set({"resnet": options})["resnet"].choice == ORT8


def test_where_no_set_fits_the_nearest_ones_compete():
    options = [trial(ORT, 9, load_s=10), trial(ORT8, 5, load_s=11), trial(VINO8, 1, load_s=30)]
    assert best_set({"resnet": options})["resnet"].choice == ORT8


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize(
    ("crashes", "wrong", "picked"),
    [((), (), VINO8), ((), (VINO8,), ORT8), ((), (VINO8, ORT8), VINO), ((VINO8, VINO), (ORT8,), ORT)],
)
def test_an_engine_that_crashes_or_errs_gives_way_to_the_next(monkeypatch, quick, crashes, wrong, picked):
    times_s = {ORT: 22, ORT8: 7.3, VINO: 14, VINO8: 6.6}
    monkeypatch.setattr(choosing, "available_choices", lambda *_: list(times_s))
    monkeypatch.setattr(
        choosing,
        "try_choice",
        lambda _, choice, *__: {"resnet": trial(choice, None if choice in crashes else times_s[choice])},
    )
    monkeypatch.setattr(
        choosing,
        "check_accuracy",
        lambda _, __, choices, ___: {
            one: Agreement(passed=one not in wrong, error=0.5, limit=0.1, measure="labels") for one in choices
        },
    )
    choices, trials, warnings = choose(Settings(), ["resnet"], quick)
    assert (choices, warnings) == ({"resnet": picked}, [])
    assert {one.choice for one in trials["resnet"] if one.accurate is False} == set(wrong)


def test_counters_are_read_from_the_kernel_and_the_firmware(tmp_path, monkeypatch):
    write_files(tmp_path / "proc", stat="cpu  400 50 100 9000 70 20 30 200 0 0\ncpu0 1\ncpu1 1\nintr 5")
    write_files(tmp_path / "sys/fs/cgroup", **{"cpu.stat": "usage_usec 5\nnr_periods 9\nnr_throttled 4"})
    write_files(tmp_path / "sys/devices/system/cpu/cpu0/thermal_throttle", core_throttle_count=3)
    write_files(tmp_path / "sys/class/thermal/thermal_zone0", temp=82300)
    fake_vcgencmd(tmp_path / "bin", "throttled=0x50005\n")
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    read = Counters.read(tmp_path)
    assert read == Counters(read.time_s, read.own_s, 6.0, 2.0, 2, 4, 3, 0x50005, 82.3)
    assert Counters.read(tmp_path / "absent").temperature_c is None


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({}, None),
        ({"busy_s": 18}, "other programs used 50%"),
        ({"stolen_s": 2}, "hypervisor withheld 10%"),
        ({"quota_stalls": 8}, "container's CPU limit"),
        ({"thermal_events": 8}, "heat"),
        ({"pi_flags": 0x10004}, "reports throttling"),
        ({"pi_flags": 0x90000}, "reports the soft temperature limit"),
    ],
)
def test_only_what_happened_during_the_timing_is_warned_of(change, warning):
    before = Counters(0, 0, 0, 0, 2, quota_stalls=7, thermal_events=7, pi_flags=0x10000, temperature_c=None)
    after = replace(before, **{"time_s": 10, "own_s": 8, "busy_s": 9} | change)
    found = noise(before, after) + throttling(before, after)
    assert [warning in text for text in found] == ([True] if warning else [])


def test_slowing_scatter_and_a_poor_fit_are_warned_of():
    assert not slowdown([1, 1, 3, 1, 1, 1, 1, 2, 1]) and not doubts({"tft": sweep(5.0 + SIZES, 0.05)})
    assert "40% longer" in slowdown([1, 1, 1.1, 1.2, 1.4, 1.4])[0]
    assert "scatter by 40%" in doubts({"tft": sweep(5.0 + SIZES, 0.4)})[0]
    assert "only 3 of 4" in doubts({"tft": sweep((5.0 + SIZES) * np.where(SIZES == 45, 1.2, 1))})[0]


def test_a_board_is_named_where_the_processor_is_not(tmp_path):
    write_files(tmp_path, cpuinfo="processor\t: 0\nmodel\t\t: 97\nmodel name\t: AMD Ryzen 5 7600")
    assert this_machine(tmp_path).processor == "AMD Ryzen 5 7600"
    write_files(tmp_path / "device-tree", model="Raspberry Pi 5 Model B Rev 1.0\0")
    assert this_machine(tmp_path).processor == "Raspberry Pi 5 Model B Rev 1.0"


@pytest.mark.parametrize(("int8_s", "picked"), [(13, ORT), (8.5, ORT), (7, ORT8)])
@pytest.mark.parametrize("name", ["resnet", "ds2"])
def test_a_lower_precision_is_picked_only_when_it_is_clearly_cheaper(monkeypatch, name, int8_s, picked):
    trials = {ORT: trial(ORT, 9, memory_mb=600), ORT8: trial(ORT8, int8_s), VINO: trial(VINO, 1)}
    passed = Agreement(passed=True, error=0, limit=0.1, measure="labels", cpu_share=int8_s / 9)
    monkeypatch.setattr(choosing, "available_choices", lambda *_: list(trials))
    monkeypatch.setattr(choosing, "try_choice", lambda _, choice, *__: {name: trials[choice]})
    monkeypatch.setattr(choosing, "check_accuracy", lambda _, __, choices, ___: {choices[0]: passed})
    assert choose(Settings(), [name], quick=True, one_engine=True)[0] == {name: picked}
