import numpy as np
import pytest

from maoi.agent.accounting.ages import AgeMeter
from maoi.core.types.records import AgeReset


def test_a_regular_sawtooth_gives_the_closed_form():
    meter = AgeMeter(["audio"])
    for tick_s in range(2, 42, 4):
        meter.add({"audio": AgeReset(start_s=tick_s - 2, done_s=tick_s + 0.5, slope=1.5)}, tick_s + 0.5)
    assert meter.totals(38.5) == pytest.approx((1.5 * (4 / 2 + 2.5), 4 / 2 + 2.5))


def test_an_irregular_sawtooth_matches_sampling_it_finely():
    random = np.random.default_rng(0)
    dones_s = np.cumsum(random.uniform(0.5, 4, 50))
    starts_s, slopes = dones_s - random.uniform(0.1, 0.4, 50), random.uniform(1, 3, 50)
    meter = AgeMeter(["image"])
    for start_s, done_s, slope in zip(starts_s, dones_s, slopes, strict=True):
        meter.add({"image": AgeReset(start_s=start_s, done_s=done_s, slope=slope)}, done_s)
    times_s = np.linspace(dones_s[0], dones_s[-1], 1_000_001)[1:-1]
    following = np.searchsorted(dones_s, times_s)
    ages_s = times_s - starts_s[following - 1]
    assert meter.totals(dones_s[-1]) == pytest.approx(
        ((slopes[following] * ages_s).mean(), ages_s.mean()), 1e-4
    )


def test_a_silent_source_ages_from_the_start_and_an_ended_one_stops():
    meter = AgeMeter(["image", "audio"])
    for done_s in (2, 4):
        meter.add({"image": AgeReset(start_s=done_s, done_s=done_s, slope=1)}, done_s)
    meter.add({}, 100, ended=["image"])
    summaries = meter.summaries(100)
    assert (summaries["image"].aoi, summaries["audio"].aoi, summaries["audio"].answers) == (1, 51, 0)
    assert meter.ages_s(100)["audio"] == 100


def test_one_update_measures_nothing():
    meter = AgeMeter(["image"])
    meter.add({"image": AgeReset(start_s=0, done_s=0.1, slope=1)}, 0.2)
    assert meter.totals(0.2) == (None, None)
