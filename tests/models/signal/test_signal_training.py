import json

import numpy as np
import pytest

from maoi.cli.main import app
from maoi.core.errors import InputError
from maoi.core.settings.models import ModelSettings
from maoi.core.types.samples import SignalSample
from maoi.models.signal.design import SHIPPED, Design
from maoi.models.signal.forecast_errors import score
from maoi.models.signal.pytorch.batches import Batches
from maoi.models.signal.pytorch.training import Series, TrainingOptions, train
from maoi.models.signal.recipe import recipe


def ramp(frames, rate_hz=10.0):
    return Series("ramp.csv", np.arange(frames, dtype=np.float32)[:, None], ("level",), rate_hz)


def write_tank(path, first_minute, minutes):
    rows = (
        f"{60 * minute},{1000 + 3 * minute},{20 - minute / 50}"
        for minute in range(first_minute, first_minute + minutes)
    )
    path.write_text("\n".join(["time_s,litres,celsius", *rows]))


def test_a_users_slow_series_trains_and_is_then_forecast(tmp_path, monkeypatch, capsys):
    write_tank(tmp_path / "monday.csv", 0, 400)
    write_tank(tmp_path / "friday.csv", 5000, 100)
    monkeypatch.chdir(tmp_path)
    command = "train signal monday.csv friday.csv --test fri* --out new/tank.safetensors --json"
    sizes = "--window 1800 --horizon 600 --steps 100 --hidden-size 16 --synthetic-share 0"
    app([*command.split(), *sizes.split()], standalone_mode=False)  # here, where torch is already imported
    test = json.loads(capsys.readouterr().out)["test"]
    assert test["windows"] == 100 - 40 + 1
    assert test["error"] < test["last_value_error"] / 2

    network = recipe(ModelSettings(signal=str(tmp_path / "new/tank.safetensors"))).reference()
    litres = np.arange(30, dtype=np.float32)[:, None] * 3
    forecast = network(SignalSample(litres, ("litres",), 1 / 60, 0.0)).forecast
    assert forecast.step_s == pytest.approx(60)
    assert (
        np.abs(np.ravel(forecast.median) - 3 * np.arange(30, 40)).mean() < 8
    )  # the last value is off by 16.5


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--test", "*.csv"], "matches 1 of 1"),
        (["--steps", "0"], "steps"),
        (["--out", "tank.csv"], "left alone"),
        (["absent.csv"], "absent.csv"),
    ],
)
def test_bad_arguments_are_refused_and_nothing_is_lost(tmp_path, maoi_cli, arguments, cause):
    write_tank(tmp_path / "tank.csv", 0, 100)
    before = (tmp_path / "tank.csv").read_bytes()
    done = maoi_cli("train", "signal", "tank.csv", *arguments, cwd=tmp_path)
    assert done.returncode == 2 and cause in done.stderr and "Traceback" not in done.stderr
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize(
    ("series", "test", "cause"),
    [
        ([ramp(49)], [], "ramp.csv has 49 frames"),
        ([Series("flat.csv", np.ones((99, 1), np.float32), ("a",), 10.0)], [], "flat.csv"),
        ([ramp(99)], [ramp(39)], "--test"),
    ],
)
def test_series_with_nothing_to_learn_or_test_are_refused(tmp_path, series, test, cause):
    with pytest.raises(InputError, match=cause):
        train(series, test, tmp_path / "out.safetensors", TrainingOptions())


def test_the_same_seed_gives_the_same_file(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        train([ramp(50)], [], tmp_path / name, TrainingOptions(steps=2, hidden_size=4, seed=seed))
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes() != (tmp_path / "c").read_bytes()


def test_training_goes_on_from_earlier_weights_of_either_version(tmp_path):
    walk = Series(
        "walk.npz", np.cumsum(np.random.default_rng(0).normal(size=(99, 2)), 0), ("x", "y"), 10.0, False
    )
    sample = SignalSample(walk.values[:30], walk.columns, 10.0, 0.0)
    for earlier in SHIPPED.values():
        train([walk], [], tmp_path / "new", TrainingOptions(steps=1, start_from=earlier))
        before, after = (
            recipe(ModelSettings(signal=str(path))).reference()(sample).forecast.median
            for path in (earlier, tmp_path / "new")
        )
        assert 0 < np.abs(np.subtract(before, after)).mean() < 0.5 * walk.values[:30].std()


def test_scores_equal_hand_sums():
    def guess_the_centre(feeds):
        return [np.tile([-1.0, 0.0, 2.0], (*feeds["future"].shape[:2], 1))]

    # Each window of 30 has its centre 14.5 below its last value, and a mean deviation of 7.5.
    scores = score(guess_the_centre, Design(), [ramp(45)], 3.0)
    assert (scores.windows, scores.last_value_error) == (6, 5.5)
    assert scores.error == scores.window_mean_error == 14.5 + 5.5
    assert scores.coverage == 0
    wide = score(lambda feeds: [guess_the_centre(feeds)[0] * 1.25], Design(), [ramp(45)], 3.0)
    assert wide.coverage == pytest.approx(0.4)  # up to 18.75 above the centre: 15.5, 16.5, 17.5 and 18.5


def test_targets_are_the_frames_that_follow_the_window():
    batches = Batches([ramp(3000, 30.0), ramp(45), ramp(500, 0.5)], Design(), 3.0, 0.0, seed=0)
    for _ in range(60):
        feeds, targets, varies = batches.draw()
        past = feeds["past"][..., 0]
        assert varies.all()
        if past.shape[1] > 1:
            step = past[:, -1] - past[:, -2]
            # A pooled step stands for its middle, and a target for its last frame.
            ahead = (targets[:, 0] - past[:, -1]) / step
            assert ((ahead > 0.999) & (ahead < 1.5)).all()
