import json
import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pytest

from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import EngineChoice
from maoi.models.runtime import engines
from maoi.models.runtime.accuracy import check_accuracy
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.int8_weights import save_int8
from maoi.models.runtime.loading import Networks, available_choices, identities
from maoi.models.store.cache import exported
from maoi.models.vision.int8 import equalize
from maoi.models.vision.int8 import graph_rewrite as int8
from maoi.models.vision.int8.ranges import Ranges, write_int8
from maoi.models.vision.pixels import graph_input
from maoi.models.vision.probes import probe_photos
from maoi.profiling.measure.inputs import typical_sample
from support.models.onnx_files import write_graph, write_yolo

pytestmark = pytest.mark.usefixtures("shared_graphs")
SETTINGS = ModelSettings(threads=1)
INT8 = EngineChoice(precision="int8")


def folder_of(name):
    return exported(recipe_for(name, SETTINGS), SETTINGS)


def test_rounding_keeps_sums_and_moves_no_weight_by_a_whole_step():
    weights = np.random.default_rng(0).normal(0, 30, (16, 64, 9))
    errors = int8.round_keeping_sums(weights) - weights
    assert np.abs(errors).max() < 1
    assert np.abs(errors.sum(axis=2)).max() < 1
    assert np.abs(errors.sum(axis=(1, 2))).max() <= 0.5
    assert errors.std() < 0.31  # rounding to the nearest gives 0.29


def test_folding_and_gains_leave_the_float_answer_alone():
    def logits(model):
        session = engines.open_session(model.SerializeToString(), engines.session_options(1))
        return session.run(None, graph_input(probe_photos()[0].pixels, 65))[0]

    model = onnx.load(folder_of("resnet") / "classifier.onnx")
    expected, random = logits(model), np.random.default_rng(0)
    int8.fold_normalising(model)
    sizes = {tensor.name: tensor.dims for tensor in model.graph.initializer}
    channels = {
        node.output[0]: sizes[node.input[1]][0] for node in model.graph.node if node.op_type == "Conv"
    }
    groups = equalize.channel_groups(model)
    assert len(groups) == 8 + 3  # inside each block, and along each stage but the last
    equalize.apply_gains(model, [random.uniform(0.5, 2, channels[group[0]]) for group in groups])
    np.testing.assert_allclose(logits(model), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "stem", "convolutions"), [("resnet", "classifier", 20), ("detector", "detector", 54)]
)
def test_every_convolution_runs_in_integers(tmp_path, name, stem, convolutions):
    options = engines.session_options(1)
    options.optimized_model_filepath = str(tmp_path / "fused.onnx")
    engines.open_session(folder_of(name) / f"{stem}.int8.onnx", options)
    operators = [node.op_type for node in onnx.load(tmp_path / "fused.onnx").graph.node]
    assert (operators.count("QLinearConv"), operators.count("Conv")) == (convolutions, 0)


@pytest.mark.parametrize(("name", "stem"), [("resnet", "classifier"), ("detector", "detector")])
def test_the_quick_kernels_answer_as_those_with_exact_sums_do(name, stem):
    graph, feeds = folder_of(name) / f"{stem}.int8.onnx", graph_input(probe_photos()[0].pixels, 96)
    exact = engines.open_session(graph, engines.session_options(1)).run(None, feeds)
    for ours, theirs in zip(engines.open_graph(graph, INT8, 1, None)(feeds), exact, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("engine", engines.installed_engines())
@pytest.mark.parametrize(("channels", "taps"), [(3, 3), (4, 7), (6, 3), (64, 1), (64, 3)])
def test_a_convolution_of_the_largest_bytes_equals_exact_integer_sums(tmp_path, engine, channels, taps):
    weights = np.random.default_rng(0).uniform(0, 1, (16, channels, taps, taps)).astype(np.float32)
    constants = {"weights": weights, "bias": np.zeros(16, np.float32)}
    nodes = [
        onnx.helper.make_node("Identity", ["images"], ["bytes"]),
        onnx.helper.make_node("Conv", ["bytes", *constants], ["sums"], "layer"),
        onnx.helper.make_node("Identity", ["sums"], ["output0"]),
    ]
    graph = write_graph(tmp_path / "layer.onnx", nodes, constants, (1, channels, taps, taps))
    model, most = onnx.load(graph), 260 * weights.sum(axis=(1, 2, 3)).max()
    int8.quantize(model, [(0, 255), (0, most)])
    save_int8(model, graph)
    stored = {tensor.name: onnx.numpy_helper.to_array(tensor) for tensor in model.graph.initializer}
    sums = 255 * stored["layer.weights.integers"].sum(axis=(1, 2, 3), dtype=np.int64)
    run = engines.open_graph(tmp_path / "layer.int8.onnx", EngineChoice(engine=engine, precision="int8"), 1)
    found = run({"images": np.full((1, channels, taps, taps), 255, np.float32)})[0].ravel()
    np.testing.assert_allclose(found, sums * stored["layer.weights.scale"], atol=0.51 * most / 255)


def test_a_graph_with_unlimited_weights_gets_the_safe_kernels(tmp_path):
    weights, step = np.full((64, 16), 127, np.int8), np.float32(1)
    constants = {"weights": weights, "step": step, "zero": np.uint8(0), "signed_zero": np.int8(0)}
    constants["wide_step"] = np.float32(127 * 64)
    scaling = ["bytes", "step", "zero", "weights", "step", "signed_zero", "wide_step", "zero"]
    nodes = [
        onnx.helper.make_node("QuantizeLinear", ["images", "step", "zero"], ["bytes"]),
        onnx.helper.make_node("QLinearMatMul", scaling, ["sums"]),
        onnx.helper.make_node("DequantizeLinear", ["sums", "step", "zero"], ["output0"]),
    ]
    graph = write_graph(tmp_path / "old.int8.onnx", nodes, constants, (8, 64))
    assert (engines.open_graph(graph, INT8, 1)({"images": np.full((8, 64), 250, np.float32)})[0] == 250).all()


def test_a_newer_file_of_ranges_is_refused_as_such(tmp_path):
    (tmp_path / "mine.ranges.json").write_text('{"version": 2}')
    with pytest.raises(InputError, match="needs a newer maoi"):
        write_int8(tmp_path / "classifier.onnx", tmp_path / "mine.ranges.json", "0123")


@pytest.mark.parametrize("name", ["resnet", "detector", "ds2", "tft"])
def test_the_check_passes_int8_in_onnxruntime(name):
    samples = [typical_sample(Settings(), name, take) for take in range(4 if name in ("ds2", "tft") else 0)]
    choice = INT8 if INT8 in available_choices(SETTINGS, name) else EngineChoice()
    assert check_accuracy(SETTINGS, name, [choice], samples)[choice].passed


@pytest.mark.parametrize("name", ["resnet", "detector", "ds2", "tft"])
def test_the_check_fails_an_engine_that_computes_wrongly(name, monkeypatch):
    real, other = engines.open_graph, EngineChoice(engine="openvino")

    def faulty(path, choice, *rest):
        graph = real(path, EngineChoice(), *rest)
        if choice != other:
            return graph
        shift = 1 if name == "tft" else 0  # its quantiles are sorted, which undoes a roll
        return lambda feeds: [np.roll(output, 1, -1) + shift for output in graph(feeds)]

    monkeypatch.setattr(engines, "open_graph", faulty)
    monkeypatch.setattr(engines, "installed_engines", lambda: ["onnxruntime", "openvino"])
    samples = [typical_sample(Settings(), name)] if name in ("ds2", "tft") else probe_photos()[2:3]
    found = check_accuracy(SETTINGS, name, [other], samples)[other]
    assert not found.passed
    assert found.error > found.limit


@pytest.mark.skipif(
    platform.machine() != "x86_64" or "openvino" not in engines.installed_engines(),
    reason="needs OpenVINO on x86, which can be held to the instructions of an older processor",
)
def test_openvino_is_right_in_int8_without_vnni():
    program = """
from maoi.core.types.results import EngineChoice
from maoi.core.settings.models import ModelSettings
from maoi.models.runtime.accuracy import check_accuracy
choice = EngineChoice(engine="openvino", precision="int8")
found = check_accuracy(ModelSettings(threads=1), "resnet", [choice])[choice]
print(found.passed, found.error)
"""
    folder_of("resnet")
    environment = os.environ | {"ONEDNN_MAX_CPU_ISA": "AVX2"}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    passed, error = done.stdout.split()
    assert (passed, float(error) < 0.12) == ("True", True)


@pytest.mark.parametrize(
    ("machine", "flags", "saturates"),
    [
        ("x86_64", "avx2", True),
        ("x86_64", "avx2 avx_vnni", False),
        ("AMD64", None, True),
        ("aarch64", "", False),
    ],
)
def test_the_slow_safe_kernels_are_only_for_x86_without_vnni(
    tmp_path, monkeypatch, machine, flags, saturates
):
    monkeypatch.setattr(platform, "machine", lambda: machine)
    if flags is not None:
        (tmp_path / "cpuinfo").write_text(f"flags\t\t: {flags}\n")
    assert engines.sums_saturate(tmp_path / "cpuinfo") == saturates


def test_a_containers_cpu_limit_bounds_the_threads(tmp_path):
    (tmp_path / "cpu.max").write_text("50000 100000\n")
    assert engines.default_threads(tmp_path / "cpu.max") == 1


def test_a_network_without_an_int8_form_says_that_it_runs_in_float(tmp_path):
    settings = ModelSettings(detector=str(write_yolo(tmp_path / "yolo.onnx")), precision="int8")
    assert Networks.load(settings, ["detector"]).identities["detector"].choice == EngineChoice()
    assert not check_accuracy(settings, "detector", [INT8])[INT8].passed


def test_an_absent_engine_is_refused_in_settings_and_replaced_in_a_calibration(monkeypatch):
    monkeypatch.setattr(engines, "installed_engines", lambda: ["onnxruntime"])
    calibrated = {"resnet": EngineChoice(engine="openvino", precision="bf16")}
    assert identities(SETTINGS, ["resnet"], calibrated)["resnet"].choice == EngineChoice()
    with pytest.raises(InputError, match="OpenVINO is not installed"):
        identities(ModelSettings(engine="openvino"), ["resnet"])


def test_a_version_1_file_of_ranges_opens_whole():
    text = (Path(__file__).parents[2] / "formats" / "int8-ranges-v1.json").read_text()
    assert Ranges.model_validate_json(text).model_dump(mode="json") == json.loads(text)
