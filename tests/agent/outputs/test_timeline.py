import numpy as np
import pytest

from maoi.core.types.records import Health
from maoi.web.timeline import Series, Timeline
from support.records import update_record


def plots_of(*updates):
    timeline = Timeline()
    for update in updates:
        timeline.add(update)
    return timeline.plots(1000)


def test_the_sawtooth_has_the_area_that_theory_gives():
    ages = plots_of(*map(update_record, range(11)))["ages"]["audio"]
    t, age = np.array(ages["t"]), np.array(ages["age"])
    # Half the interval, plus the window and the time to answer.
    assert np.diff(t) @ (age[1:] + age[:-1]) / 2 / (t[-1] - t[0]) == pytest.approx(2 / 2 + 2 + 0.2)


def test_a_silent_sensors_age_grows_on():
    silent = update_record(1, teeth={}, age_s={"image": 2.25}, health={"image": Health(state="down")})
    plots = plots_of(update_record(0), silent, update_record(2))
    assert plots["ages"]["image"] == {"t": [0.1, 2.25, 4.1, 4.1], "age": [0.1, 2.25, 4.1, 0.1]}
    assert plots["states"]["image"] == [[0, 2, "ok"], [2, 4, "down"], [4, 4.25, "ok"]]


def test_updates_missing_from_a_log_are_a_gap_and_not_an_outage():
    plots = plots_of(update_record(0), update_record(50))
    assert plots["ages"]["image"]["age"] == [0.1, None, 0.1]
    assert plots["updates"]["interval"] == [2, None, 2]
    assert plots["states"]["place"] == [[0, 0.25, "local"], [100, 100.25, "local"]]


@pytest.mark.parametrize("max_rows", [1000, 7])
def test_the_steps_of_power_average_to_the_mean(max_rows):
    random, timeline = np.random.default_rng(1), Timeline()
    ends_s, energies_j = np.cumsum(random.choice([0.25, 2, 60], 50)) + 1, random.uniform(0, 3, 50)
    ends_s[-1] += 1
    for seq, (end_s, energy_j) in enumerate(zip(ends_s, energies_j, strict=True)):
        timeline.add(update_record(seq, time_s=end_s, done_s=end_s, spent_j={"all": energy_j}))
    power = timeline.plots(max_rows)["power"]
    assert np.diff(power["t"]) @ power["power"][1:] == pytest.approx(energies_j.sum(), rel=1e-3)


def test_merging_rows_keeps_a_gap():
    series = Series("value")
    for time_s in *range(5), *range(100, 105):
        series.add(time_s, [time_s // 100])
        if time_s == 4:
            series.add_gap()
    assert series.columns(3) == {"t": [1.5, 4, 4, 100.5, 103], "value": [0, 0, None, 1, 1]}


def test_merging_rows_keeps_peaks_and_unknowns():
    series = Series("value")
    for time_s, value in enumerate([1, 1, 9, 1, None, None, None, None, None, 2, 4, None]):
        series.add(time_s, [value])
    assert series.columns(3) == {"t": [1.5, 5.5, 9.5], "value": [3, None, 3]}
    assert series.columns(6, keep_extremes=True) == {
        "t": [0, 3, 4, 7, 8, 11],
        "value": [1, 9, None, None, 2, 4],
    }
