import json

import numpy as np
import pytest
import safetensors.numpy

from maoi.agent.sensors.files import open_signal
from maoi.agent.sensors.windows import descriptors
from maoi.core.errors import InputError
from maoi.core.settings.models import ModelSettings
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.results import EngineChoice
from maoi.core.types.samples import POINT_COLUMNS, SignalSample
from maoi.models.runtime.engines import installed_engines, open_graph
from maoi.models.runtime.loading import Networks
from maoi.models.signal.design import SHIPPED_WEIGHTS
from maoi.models.signal.forecaster import load
from maoi.models.signal.recipe import recipe


def window(frames, columns=POINT_COLUMNS, rate_hz=10.0, seed=0):
    values = np.random.default_rng(seed).normal(size=(frames, len(columns))).astype(np.float32)
    return SignalSample(values, tuple(columns), rate_hz, 0.0)


def series(values, rate_hz=10.0):
    return SignalSample(np.asarray(values, np.float32)[:, None], ("level",), rate_hz, 0.0)


@pytest.fixture(scope="module")
def networks():
    return Networks.load(ModelSettings(), ["tft"])


@pytest.fixture(scope="module")
def reference():
    return recipe(ModelSettings()).reference()


@pytest.mark.parametrize("engine", ["onnxruntime", "openvino"])
def test_export_agrees_with_the_librarys_own_forward_at_any_shape(engine, reference):
    if engine not in installed_engines():
        pytest.skip(f"{engine} is not installed")
    networks = Networks.load(ModelSettings(engine=engine), ["tft"])
    for sample in (window(30), window(2, "a", 1), window(240, "xyz", 80), window(200, "abcdefg", 14)):
        ours, theirs = networks.run("tft", sample).forecast, reference(sample).forecast
        for part in ("low", "median", "high"):
            np.testing.assert_allclose(getattr(ours, part), getattr(theirs, part), atol=5e-4)


@pytest.mark.parametrize(
    ("rate_hz", "frames", "steps", "step_s"),
    [
        (10, 30, 10, 0.1),
        (10.1, 30, 10, 1 / 10.1),
        (30, 90, 10, 0.1),
        (80, 240, 10, 0.1),
        (80, 3, 10, 0.1),
        (14, 42, 14, 1 / 14),
        (25, 75, 13, 0.08),
        (2, 6, 2, 0.5),
        (1 / 60, 2, 1, 60),
        (10_000, 100_000, 10, 0.1),
    ],
)
def test_forecast_reaches_the_next_second_at_any_rate(networks, rate_hz, frames, steps, step_s):
    forecast = networks.run("tft", window(frames, rate_hz=rate_hz)).forecast
    assert forecast.columns == POINT_COLUMNS
    assert np.shape(forecast.median) == (steps, 4)
    assert forecast.step_s == pytest.approx(step_s)
    assert (np.array(forecast.low) < forecast.median).all()
    assert (np.array(forecast.median) < forecast.high).all()


@pytest.mark.parametrize("rate_hz", [5, 10, 80])
def test_band_of_white_noise_is_that_of_single_frames(networks, rate_hz):
    forecast = networks.run("tft", window(3 * rate_hz, [f"c{i}" for i in range(100)], rate_hz)).forecast
    assert np.mean(forecast.high) == pytest.approx(1.28, abs=0.3)  # a normal's 90th percentile
    assert np.mean(forecast.low) == pytest.approx(-1.28, abs=0.3)


@pytest.mark.parametrize(("gain", "offset"), [(1e-9, 0), (50, 101_325), (1e30, 0)])
def test_units_and_offsets_do_not_matter(networks, gain, offset):
    values = np.sin(np.arange(30) / 3)
    plain = np.array(networks.run("tft", series(values)).forecast.median)
    scaled = np.array(networks.run("tft", series(values * gain + offset)).forecast.median)
    np.testing.assert_allclose((scaled - offset) / gain, plain, atol=0.01)


@pytest.mark.parametrize("shape", [lambda t: t, lambda t: np.sin(2 * np.pi * t / 1.5)])
def test_a_trend_and_a_wave_are_continued(networks, shape):
    values = shape(np.arange(40) / 10)
    median = np.ravel(networks.run("tft", series(values[:30])).forecast.median)
    assert np.abs(median - values[30:]).mean() < 0.5 * np.abs(values[29] - values[30:]).mean()


@pytest.mark.parametrize("value", [0.0, 21.37])
def test_a_constant_stays_constant(networks, value):
    forecast = networks.run("tft", series([value] * 30)).forecast
    assert forecast.low == forecast.median == forecast.high == [[value]] * 10


def test_a_series_with_a_radars_names_is_forecast_as_any_other(networks):
    rows = np.random.default_rng(0).normal(size=(30, 3)) * [0, 1, 0] + [0.02, 0, 9.81]
    for values in (rows, rows[:1].repeat(30, axis=0)):
        as_xyz, as_abc = (
            networks.run("tft", SignalSample(values, tuple(names), 10.0, 0.0, is_series=True)).forecast.median
            for names in ("xyz", "abc")
        )
        assert as_xyz == as_abc and as_xyz[0][::2] == [0.02, 9.81]


def test_one_wild_frame_hardly_moves_the_median(networks):
    values = np.random.default_rng(0).normal(2, 0.1, 30)
    values[12] = 50
    assert np.abs(np.array(networks.run("tft", series(values)).forecast.median) - 2).max() < 0.5


@pytest.mark.parametrize(("frames", "note"), [(0, "no points"), (1, "too few")])
def test_too_little_signal_gives_a_reason_and_no_forecast(networks, frames, note):
    output = networks.run("tft", window(frames))
    assert output.forecast is None and note in output.note and not output.untrained


def test_a_room_that_has_emptied_gets_no_forecast(networks):
    last_seen = np.tile(np.float32([1, 2, 0.3, 0.5]), (30, 1))
    output = networks.run("tft", SignalSample(last_seen, POINT_COLUMNS, 10.0, 0.0))
    assert (output.forecast, output.note) == (None, "no new points in the window")


def test_empty_frames_at_either_end_do_not_pass_for_standing_still(networks):
    def run(frames):
        return networks.run("tft", SignalSample(frames, POINT_COLUMNS, 10.0, 0.0))

    seen = window(5).descriptors
    assert run(np.pad(seen, ((25, 0), (0, 0)), "edge")) == run(seen)
    assert run(np.pad(seen, ((0, 9), (0, 0)), "edge")).forecast
    left = run(np.pad(seen, ((0, 10), (0, 0)), "edge"))
    assert (left.forecast, left.note) == (None, "no new points in the last 1 s")


def test_bad_windows_are_refused(networks):
    with pytest.raises(InputError, match="257 columns"):
        networks.run("tft", window(5, [str(index) for index in range(257)]))
    with pytest.raises(InputError, match="finite"):
        networks.run("tft", series([1, np.nan, 2]))


def test_size_is_what_the_graph_gets(networks):
    samples = (window(30), window(240, rate_hz=80), window(5000), window(30, "abcdefgh"), window(0))
    assert [networks.size_of("tft", sample) for sample in samples] == [30, 30, 256, 60, 0]


def test_paper_preset_runs_but_withholds_its_answer(tmp_path):
    from maoi.profiling.measure.flops import Tracer

    settings = ModelSettings(preset="paper")
    paper = recipe(settings)
    paper.export(tmp_path)
    assert not paper.trained
    for suffix in ("onnx", "int8.onnx"):
        graph = open_graph(tmp_path / f"forecaster.{suffix}", EngineChoice(), 1)
        output = load(tmp_path, lambda stem, graph=graph: graph, settings)(window(240, "xyz", 80))
        assert output.untrained and output.forecast is None

    tracer = Tracer(tmp_path)
    network = load(tmp_path, lambda stem: tracer.open(tmp_path / f"{stem}.onnx"), settings)
    short, base, long = tracer.count([lambda n=n: network(window(n)) for n in (100, 200, 400)])
    print(f"The paper preset's TFT: {base} FLOPs")
    assert base == pytest.approx(0.45e9, rel=0.1)
    assert long - base == 2 * (base - short)  # linear, where the paper has a square


@pytest.mark.parametrize(
    ("files", "of_last_value"), [("mars/subject4-*", 0.71), ("walkers/77-room2-fixe-0[46]*", 0.92)]
)
def test_shipped_weights_beat_both_baselines_on_people_they_never_saw(
    networks, test_data, files, of_last_value
):
    errors, inside = [], []
    for path in sorted(test_data.glob(f"radar/{files}.npz")):
        values = np.array(list(descriptors(open_signal(path, SensorSettings(radar_rate_hz=10)))))
        for end in range(30, len(values) - 10, 7):
            past, truth = values[end - 30 : end], values[end : end + 10]
            forecast = networks.run("tft", SignalSample(past, POINT_COLUMNS, 10.0, 0.0)).forecast
            if forecast is None:  # the walker has not come yet
                continue
            errors.append(
                [np.abs(guess - truth).mean() for guess in (forecast.median, past[-1], past.mean(0))]
            )
            inside.append(((forecast.low <= truth) & (truth <= forecast.high)).mean())
    ours, last_value, window_mean = np.mean(errors, axis=0)
    assert len(errors) > 500
    assert ours < 0.98 * window_mean and ours < of_last_value * last_value
    assert np.mean(inside) == pytest.approx(0.8, abs=0.04)


def rewritten(path, change=lambda tensors: None, **design):
    tensors = safetensors.numpy.load_file(SHIPPED_WEIGHTS)
    with safetensors.safe_open(SHIPPED_WEIGHTS, "numpy") as file:
        stored = json.loads(file.metadata()["maoi.signal"]) | design
    change(tensors)
    safetensors.numpy.save_file(tensors, path, {"maoi.signal": json.dumps(stored)})


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "is not a file"),
        (lambda path: path.write_text("x,y\n1,2\n"), "not a weights file"),
        (lambda path: path.write_bytes(SHIPPED_WEIGHTS.read_bytes()[:-9]), "cut short"),
        (lambda path: safetensors.numpy.save_file({"a": np.zeros(1)}, path), "not a weights file"),
        (lambda path: rewritten(path, version=3), "needs a newer maoi"),
        (lambda path: rewritten(path, hidden_size=10**6), "hidden_size"),
        (lambda path: rewritten(path, hidden_size=8), "does not fit its own design"),
        (
            lambda path: rewritten(path, lambda tensors: tensors["tft.output_layer.bias"].fill(np.nan)),
            "damaged",
        ),
    ],
)
def test_bad_weights_are_refused_by_name(tmp_path, make, cause):
    path = tmp_path / "mine.safetensors"
    make(path)
    with pytest.raises(InputError, match=f"mine.safetensors.*{cause}"):
        recipe(ModelSettings(signal=str(path))).reference()


def test_version_1_weights_still_forecast(request):
    path = request.config.rootpath / "tests/formats/signal-weights-v1.safetensors"
    forecast = recipe(ModelSettings(signal=str(path))).reference()(series([1, 3] * 15)).forecast
    assert np.shape(forecast.median) == (10, 1)
    assert np.mean(forecast.median) == pytest.approx(2, abs=1)
