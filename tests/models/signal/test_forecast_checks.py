import json

import numpy as np
import pytest

from maoi.agent.sensors.sensor import SignalFrame
from maoi.agent.sensors.windows import SignalWindow
from maoi.core.types.results import Forecast, SignalOutput
from maoi.models.signal.forecast_checks import ForecastChecker


def run(rows, reaches, every=10):
    """The outputs for a network that forecasts the window's mean, with a band of a fixed reach."""
    window, checker, outputs = SignalWindow(3, 10.0), ForecastChecker(), []
    columns = tuple("abc"[: rows.shape[1]])
    for index, row in enumerate(rows):
        window.push(SignalFrame(row[None], columns, is_series=True), index / 10)
        if index % every == every - 1 and (sample := window.take()):
            checker.see(sample)
            mean = checker.for_network(sample).descriptors.astype(np.float32).mean(axis=0).astype(float)
            low, median, high = ([(mean + side * np.array(reaches)).tolist()] * 10 for side in (-1, 0, 1))
            forecast = Forecast(columns=columns, step_s=0.1, low=low, median=median, high=high)
            outputs.append((index, checker.issue(sample, SignalOutput(forecast=forecast))))
    return outputs


@pytest.mark.parametrize("every", [4, 10, 70])
def test_a_band_too_narrow_and_one_too_wide_both_come_to_hold_their_promise(every):
    rows = np.random.default_rng(0).normal(size=(200 * every, 2))
    outputs = run(rows, [0.2, 8], every)[80:-3]
    inside = [
        (out.forecast.low <= rows[at + 1 : at + 11]) & (rows[at + 1 : at + 11] <= out.forecast.high)
        for at, out in outputs
    ]
    assert np.mean(inside, axis=(0, 1)) == pytest.approx([0.8, 0.8], abs=0.04)
    # Of white noise, the mean's error is that of one value, and the last value's that of a difference of two.
    assert outputs[-1][1].record.error_ratio == pytest.approx(1 / np.sqrt(2), abs=0.07)


def test_the_record_equals_hand_sums_and_a_total_keeps_its_digits():
    (_, first), (_, second) = run(18_234_567 + np.arange(40.0)[:, None] / 100, [0.17])
    assert first.record is None
    assert first.forecast.median[0] == pytest.approx([18_234_567.145], abs=1e-4)
    # The truths lie 0.155 to 0.245 above the mean, and 0.01 to 0.1 above the last value.
    assert (second.record.checked, second.record.coverage) == (1, 0.2)
    assert second.record.error_ratio == pytest.approx(0.2 / 0.055, abs=0.001)
    assert second.record.band_factor > 1


def test_a_constant_has_no_error_ratio_and_stays_as_it_was_read():
    _, last = run(np.full((60, 1), 21.37), [0])[-1]
    assert (last.record.error_ratio, last.record.coverage, last.record.band_factor) == (None, 1, 1)
    assert last.forecast.low == last.forecast.high == [[21.37]] * 10


@pytest.mark.full
def test_a_run_follows_a_meters_total_and_shows_its_record(tmp_path, maoi_cli):
    rows = (f"{row / 10},{18_234_567 + row / 100:.2f}" for row in range(150))
    (tmp_path / "meter.csv").write_text("\n".join(["time_s,energy_wh", *rows]))
    done = maoi_cli(
        "run", "--fast", "--json", "--radar", tmp_path / "meter.csv", "--set", "models.detector=none"
    )
    updates = [json.loads(line) for line in done.stdout.splitlines()[:-1]]
    signals = [update["outputs"]["signal"] for update in updates if update["outputs"]["signal"]]
    medians = [signal["forecast"]["median"][0][0] for signal in signals]
    assert len(set(medians)) == len(medians) > 2
    assert medians[-1] == pytest.approx(18_234_568.5, abs=0.25)
    assert signals[-1]["record"]["error_ratio"] < 0.7
