"""Users' own ONNX classifiers: made-up ones whose answers are known, and ResNet-18 as others export it."""

import json
import subprocess
import sys

import cv2
import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper
from pydantic import ValidationError

from maoi.core.errors import InputError
from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import EngineChoice, ImageOutput
from maoi.core.types.samples import ImageSample
from maoi.models.runtime import engines
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.loading import Networks
from maoi.models.store.bundle import write_bundle
from maoi.models.store.cache import exported, exported_files
from maoi.models.store.remarks import remarks_in
from maoi.models.taught.learning import cross_validate, describe
from maoi.models.vision import onnx_classifier
from maoi.models.vision.classifier import LogitsWanted
from maoi.models.vision.classifier_file import adopt
from maoi.models.vision.probes import probe_photos
from support.models.onnx_files import write_graph, write_yolo

node = helper.make_node
ORANGE = ImageSample(np.full((90, 120, 3), (200, 120, 30), np.uint8), 0.0)
IMAGENET_ORANGE = (np.array([200, 120, 30]) / 255 - (0.485, 0.456, 0.406)) / (0.229, 0.224, 0.225)
CAT = probe_photos()[1]


def write_means(
    path, shape=(1, 3, 32, 32), *, element=TensorProto.FLOAT, weights=None, last="Identity", **metadata
):
    """Its logits are the means of its input's channels, times `weights`."""
    axes = [-3, -2] if shape[-1] in (1, 3) else [-2, -1]
    nodes = [
        node("Cast", ["images"], ["floats"], to=TensorProto.FLOAT),
        node("ReduceMean", ["floats"], ["means"], axes=axes, keepdims=0),
        node("MatMul", ["means", "weights"], ["logits"]),
        node(last, ["logits"], ["output0"]),
    ]
    constants = {"weights": np.float32(np.eye(3) if weights is None else weights)}
    return write_graph(path, nodes, constants, shape, metadata, element)


def prepared(path, normalisation=None, engine="onnxruntime", image_px=224):
    folder = path.parent

    def open_graph(stem, side_px=None):
        return engines.open_graph(folder / f"{stem}.onnx", EngineChoice(engine=engine), 1, side_px)

    adopt(path, folder, normalisation, image_px)
    return onnx_classifier.load(folder, open_graph, ModelSettings(image_px=image_px))


def doubts(path):
    return " ".join(remarks_in(path.parent).doubts)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "mine.onnx"


@pytest.mark.parametrize("engine", engines.installed_engines())
@pytest.mark.parametrize(
    ("shape", "element", "pixels"),
    [
        ((1, 3, 32, 48), TensorProto.FLOAT, 32 * 48),
        (("N", 40, 40, 3), TensorProto.FLOAT, 40**2),
        (("N", "C", "H", "W"), TensorProto.FLOAT16, 100**2),
        ((None, None, None, 3), TensorProto.UINT8, 100**2),
        ((3, 32, 32), TensorProto.FLOAT, 32**2),
    ],
    ids=str,
)
def test_layout_type_and_size_are_read_from_the_graph(path, shape, element, pixels, engine):
    network = prepared(write_means(path, shape, element=element), engine=engine, image_px=100)
    expected = (200, 120, 30) if element == TensorProto.UINT8 else IMAGENET_ORANGE
    np.testing.assert_allclose(network.logits(ORANGE), expected, atol=2e-3)
    assert (network(ORANGE).label, network.size_of(ORANGE)) == ("class 0", pixels)


@pytest.mark.parametrize(
    ("normalisation", "expected"),
    [
        ("0..1", np.array([200, 120, 30]) / 255),
        ("-1..1", np.array([200, 120, 30]) / 127.5 - 1),
        ("0..255 BGR", (30, 120, 200)),
        ("caffe", (30 - 103.939, 120 - 116.779, 200 - 123.68)),
        ("mean=(0.1, 0.2, 0) std=0.5", (np.array([200, 120, 30]) / 255 - (0.1, 0.2, 0)) * 2),
    ],
)
def test_a_setting_states_the_normalisation(path, normalisation, expected):
    np.testing.assert_allclose(prepared(write_means(path), normalisation).logits(ORANGE), expected, atol=1e-3)
    assert f"'{normalisation}' (from models.resnet_normalisation)" in remarks_in(path.parent).assumed


@pytest.mark.parametrize(
    "text", ["", "rgb", "0..2", "mean 1,2 std 1", "mean 123 std 58", "mean 0 std 0", "mean nan std 1"]
)
def test_a_normalisation_that_cannot_be_meant_is_refused(text):
    with pytest.raises(ValidationError, match=r"pixels in 0\.\.1"):
        ModelSettings(resnet_normalisation=text)


def test_a_network_of_one_channel_gets_grey(path):
    network = prepared(write_means(path, (1, 1, 28, 28), weights=[[1, -1]]), "0..255")
    assert network.logits(ORANGE)[0] == round(0.299 * 200 + 0.587 * 120 + 0.114 * 30)


def test_free_axes_that_take_one_size_only_get_that_size(path):
    nodes = [
        node("Reshape", ["images", "patches"], ["flat"]),
        node("ReduceMean", ["flat"], ["output0"], axes=[2]),
    ]
    network = prepared(write_graph(path, nodes, {"patches": np.int64([1, 3, 256**2])}, ("N", "C", "H", "W")))
    assert (network.size_of(ORANGE), network(ORANGE).label) == (256**2, "class 0")


@pytest.mark.parametrize(
    ("last", "chance"),
    [
        ("Identity", np.exp(IMAGENET_ORANGE[0]) / np.exp(IMAGENET_ORANGE).sum()),
        ("Softmax", np.exp(IMAGENET_ORANGE[0]) / np.exp(IMAGENET_ORANGE).sum()),
        ("LogSoftmax", np.exp(IMAGENET_ORANGE[0]) / np.exp(IMAGENET_ORANGE).sum()),
        ("Sigmoid", 1 / (1 + np.exp(-IMAGENET_ORANGE[0]))),
    ],
)
def test_the_confidence_is_the_network_s_own_whatever_its_last_layer(path, last, chance):
    answer = prepared(write_means(path, last=last, names="{0: 'red', 1: 'green', 2: 'blue'}"))(ORANGE)
    assert (answer.label, answer.confidence) == ("red", pytest.approx(chance, abs=1e-4))


@pytest.mark.parametrize("last", ["Identity", "Sigmoid"])
@pytest.mark.parametrize(("names", "label"), [("blue", "not blue"), ("warm\ncold", "warm")])
def test_one_output_says_yes_or_no(path, last, names, label):
    path.with_suffix(".labels.txt").write_text(names)
    answer = prepared(write_means(path, weights=[[0], [0], [1]], last=last))(ORANGE)
    assert (answer.label, answer.confidence) == (label, pytest.approx(1 / (1 + np.exp(IMAGENET_ORANGE[2]))))


def test_the_scores_are_found_among_other_outputs(path):
    model = onnx.load(write_means(path, weights=-np.eye(3)))
    model.graph.node.append(node("ArgMax", ["output0"], ["index"], axis=1))
    model.graph.output.insert(0, helper.make_tensor_value_info("index", TensorProto.INT64, None))
    model.graph.node.append(node("Identity", ["means"], ["pooler_output"]))
    model.graph.output.insert(0, helper.make_tensor_value_info("pooler_output", TensorProto.FLOAT, None))
    onnx.save(model, path)
    assert prepared(path)(ORANGE).label == "class 2"


def test_odd_answers_get_a_warning_and_no_refusal(path):
    assert prepared(write_means(path)) and doubts(path) == ""
    assert prepared(write_means(path, weights=np.zeros((3, 3))))(ORANGE).label == "class 0"
    assert "mine.onnx gives the same answer" in doubts(path)
    broken = prepared(write_means(path, weights=np.full((3, 3), np.nan)))
    assert broken(LogitsWanted(ORANGE.pixels, 0.0)) == ImageOutput(label=None, confidence=None)
    assert "not numbers" in doubts(path)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: path.write_bytes(b""), "not a working ONNX graph"),
        (
            lambda path: path.write_text("version https://git-lfs.github.com/spec/v1"),
            "not a working ONNX graph",
        ),
        (lambda path: write_yolo(path), r"answers with .*\[1, 6, 64\]"),
        (lambda path: write_means(path, (4, 3, 32, 32)), "one picture"),
        (lambda path: write_means(path, element=TensorProto.INT64), "one picture"),
        (lambda path: write_means(path, (1, 3, 5000, 5000)), "the limit is 4096"),
        (lambda path: write_means(path).with_suffix(".labels.txt").write_text("a\nb"), "has 3 classes"),
    ],
)
def test_what_is_no_classifier_is_refused_by_name(path, write, cause):
    write(path)
    with pytest.raises(InputError, match=rf"mine\.onnx.*{cause}"):
        prepared(path)


def test_a_change_of_the_second_file_or_of_the_normalisation_is_another_network(path):
    def weights(**settings):
        return recipe_for("resnet", ModelSettings(resnet=str(path), **settings)).weights

    model = onnx.load(write_means(path))
    onnx.save(model, path, save_as_external_data=True, location="weights.bin", size_threshold=0)
    first = weights()
    assert first == weights(resnet_normalisation="imagenet") != weights(resnet_normalisation="0..1")
    (path.parent / "weights.bin").unlink()
    (path.parent / "blob").write_bytes(np.float32(-np.eye(3)).tobytes())
    (path.parent / "weights.bin").symlink_to("blob")  # as in a hub's cache
    assert weights() != first
    assert prepared(path)(ORANGE).label == "class 2"


LIGHT = """
import sys
sys.modules.update(dict.fromkeys(["torch", "torchvision", "scipy"]))
from maoi.cli.main import main
main()
"""


@pytest.mark.full
def test_it_runs_from_a_bundle_without_pytorch_and_says_once_what_was_assumed(path, monkeypatch):
    monkeypatch.setenv("MAOI_CACHE_DIR", str(path.parent / "cache"))
    path.with_suffix(".labels.txt").write_text("rot\ngrün\nblau\n", "utf-8")
    settings = ModelSettings(resnet=str(write_means(path)))
    folder = exported(recipe := recipe_for("resnet", settings), settings)
    assert Networks.load(settings, ["resnet"]).labels("resnet") == ("rot", "grün", "blau")
    write_bundle(path.with_suffix(".maoi"), [(recipe, folder, exported_files(folder))])
    path.unlink()
    cv2.imwrite(str(path.with_suffix(".png")), ORANGE.pixels[..., ::-1])
    command = [sys.executable, "-c", LIGHT, "infer", "mine.png", "--json", "--set", "models.bundle=mine.maoi"]
    done = subprocess.run(command, cwd=path.parent, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["label"] == "rot"
    assert done.stderr.count("32 x 32 pixels, NCHW, float32, normalised as 'imagenet' (assumed") == 1


@pytest.fixture(scope="module")
def resnet():
    """The real weights, taking floats in ImageNet's normalisation."""
    settings = ModelSettings()
    model = onnx.load(exported(recipe_for("resnet", settings), settings) / "classifier.onnx")
    first = next(index for index, each in enumerate(model.graph.node) if each.op_type == "Conv")
    for index in reversed(range(first)):
        if model.graph.node[index].op_type not in ("Constant", "Identity"):
            del model.graph.node[index]
    image = next(each.input[0] for each in model.graph.node if each.op_type == "Conv")
    model.graph.input[0].CopyFrom(helper.make_tensor_value_info(image, TensorProto.FLOAT, (1, 3, 128, 128)))
    return model


def with_classes(resnet, path, classes):
    model = onnx.ModelProto.FromString(resnet.SerializeToString())
    head = next(each for each in model.graph.node if each.op_type == "Gemm")
    for tensor in model.graph.initializer:
        if tensor.name in head.input:
            tensor.CopyFrom(numpy_helper.from_array(numpy_helper.to_array(tensor)[classes], tensor.name))
    model.graph.output[0].type.tensor_type.ClearField("shape")
    onnx.save(model, path)
    return path


@pytest.mark.full
def test_a_real_network_is_silent_when_it_is_right_and_names_the_setting_when_not(resnet, path):
    assert (
        prepared(with_classes(resnet, path, range(1000)))(CAT).label in ("tabby", "Egyptian cat")
        and doubts(path) == ""
    )
    prepared(path, "0..255")
    assert "far better with models.resnet_normalisation = 'imagenet'" in doubts(path)


def test_a_network_of_two_classes_is_checked_by_their_names_and_taught_on_by_its_features(resnet, path):
    with_classes(resnet, path, [281, 967])  # tabby and espresso
    path.with_suffix(".labels.txt").write_text("coffee\ncat\n")
    network = prepared(path)
    assert "does not recognise the shipped photos" in doubts(path)
    photos = [
        np.stack([describe(photo.pixels[cut:, cut:], network) for cut in (0, 20, 40)])
        for photo in probe_photos()[3:]
    ]
    assert photos[0].shape[-1] == 512
    assert cross_validate(["man", "rocket"], photos) == [["man"] * 3, ["rocket"] * 3]
