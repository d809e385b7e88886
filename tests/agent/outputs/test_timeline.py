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
    assert plots["updates"]["power"] == [0.75, None, 0.75]
    assert plots["states"]["place"] == [[0, 0.25, "local"], [100, 100.25, "local"]]


def test_merging_rows_keeps_peaks_and_unknowns():
    series = Series("value")
    for time_s, value in enumerate([1, 1, 9, 1, None, None, None, None, None, 2, 4, None]):
        series.add(time_s, [value])
    assert series.columns(3) == {"t": [1.5, 5.5, 9.5], "value": [3, None, 3]}
    assert series.columns(6, keep_extremes=True) == {
        "t": [0, 3, 4, 7, 8, 11],
        "value": [1, 9, None, None, 2, 4],
    }
