"""The rewrites of YOLOX, also on other exports of the same network."""

import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper, version_converter

from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import EngineChoice
from maoi.models.runtime import engines
from maoi.models.runtime.accuracy import check_accuracy
from maoi.models.vision.probes import probe_photos
from maoi.models.vision.yolo import Description, letterbox
from maoi.models.vision.yolox_graph import improve

DESCRIPTION = Description(
    input_name="images", input_type="float32", size_px=(416, 416), stride_px=32, layout="cells", labels=[]
)


@pytest.fixture
def model(test_data):
    return onnx.load(test_data / "models/yolox_nano.onnx")


def constant_of(model, node, index, values):
    node.input[index] = f"{node.output[0]}.stated"
    model.graph.initializer.append(numpy_helper.from_array(np.int64(values), node.input[index]))


def answer(graph):
    image = letterbox(probe_photos()[0].pixels, DESCRIPTION, 416, 416)[0]
    return engines.open_graph(graph, EngineChoice(), 1)({"images": image})[0]


def test_an_export_with_no_names_a_later_opset_and_stated_shapes_is_improved_too(model, tmp_path):
    model = version_converter.convert_version(model, 17)
    reshapes = [node for node in model.graph.node if node.op_type == "Reshape"]
    for node, cells in zip(reshapes, (52**2, 26**2, 13**2), strict=True):
        constant_of(model, node, 1, (1, 85, cells))
    constants = [helper.make_node("Constant", [], [one.name], value=one) for one in model.graph.initializer]
    nodes = [*constants, *model.graph.node]
    for node in nodes:
        node.name = ""
    model.graph.CopyFrom(helper.make_graph(nodes, "other", model.graph.input, model.graph.output))
    onnx.save(model, graph := tmp_path / "detector.onnx")
    expected = answer(graph)
    assert improve(graph, DESCRIPTION).trims_border
    np.testing.assert_allclose(answer(graph), expected, atol=1e-3)
    in_int8 = answer(tmp_path / "detector.int8.onnx")
    assert in_int8[0, :, 4].max() == pytest.approx(expected[0, :, 4].max(), abs=0.05)


def test_an_export_that_takes_one_size_only_is_used_as_it_is(model, tmp_path):
    model = version_converter.convert_version(model, 13)
    node = next(node for node in model.graph.node if node.op_type == "Resize")
    node.input[1:] = ["", "", ""]
    constant_of(model, node, 3, (1, 128, 26, 26))
    onnx.save(model, graph := tmp_path / "detector.onnx")
    assert answer(graph).shape == (1, 3549, 85)
    assert improve(graph, DESCRIPTION) == DESCRIPTION
    assert onnx.load(graph) == model and not (tmp_path / "detector.int8.onnx").exists()


def test_its_int8_form_passes_the_accuracy_check(test_data):
    settings = ModelSettings(detector=str(test_data / "models/yolox_nano.onnx"), threads=1)
    choice = EngineChoice(precision="int8")
    assert check_accuracy(settings, "detector", [choice])[choice].passed
