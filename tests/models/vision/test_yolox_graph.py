"""The real YOLOX-Nano: its rewrites, and other exports of the same network."""

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper, version_converter

from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import EngineChoice
from maoi.core.types.samples import ImageSample
from maoi.models.runtime import engines
from maoi.models.runtime.accuracy import check_accuracy
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.loading import graph_path
from maoi.models.store.cache import exported
from maoi.models.store.remarks import Remarks, remarks_in
from maoi.models.vision import yolo
from maoi.models.vision.boxes import overlap
from maoi.models.vision.labels import COCO_LABELS
from maoi.models.vision.probes import probe_photos, probe_sheet
from maoi.models.vision.yolo_file import adopt
from maoi.models.vision.yolox_graph import improve
from support.models.yolox_exports import Export

DESCRIPTION = yolo.Description(
    input_name="images",
    input_type="float32",
    size_px=(416, 416),
    stride_px=32,
    layout="cells",
    labels=COCO_LABELS,
)
ASTRONAUT, _, COFFEE = probe_photos()[:3]


@pytest.fixture(scope="module")
def source(test_data):
    return test_data / "models/yolox_nano.onnx"


@pytest.fixture(scope="module")
def folder(source):
    settings = ModelSettings(detector=str(source))
    return exported(recipe_for("detector", settings), settings)


@pytest.fixture(scope="module")
def detector(folder):
    return load(folder)


def load(folder, precision="fp32", min_score=0.4, **options):
    def open_graph(stem, side_px=None):
        return engines.open_graph(graph_path(folder, stem, precision), EngineChoice(), 1)

    return yolo.load(folder, open_graph, ModelSettings(detector_min_score=min_score), **options)


def constant_of(model, node, index, values):
    node.input[index] = f"{node.output[0]}.stated"
    model.graph.initializer.append(numpy_helper.from_array(np.int64(values), node.input[index]))


def answer(graph):
    image = yolo.letterbox(ASTRONAUT.pixels, DESCRIPTION, 416, 416)[0]
    return engines.open_graph(graph, EngineChoice(), 1)({"images": image})[0]


def test_it_finds_the_astronaut_in_pictures_of_any_shape(detector, folder):
    def surest(pixels):
        return detector(ImageSample(pixels, 0.0)).boxes[0]

    assert remarks_in(folder) == Remarks()
    alone = surest(ASTRONAUT.pixels)
    assert (alone.label, surest(COFFEE.pixels).label) == ("person", "cup")
    assert surest(ASTRONAUT.pixels[::3, ::3]).label == "person"
    for axis, edges in ((1, ("left", "right")), (0, ("top", "bottom"))):
        padding = [(0, 0)] * 3
        padding[axis] = (len(ASTRONAUT.pixels), 0)
        moved = surest(np.pad(ASTRONAUT.pixels, padding, constant_values=200))
        for edge in edges:
            assert getattr(moved, edge) == pytest.approx(0.5 + getattr(alone, edge) / 2, abs=0.04)
    for shape in ((1, 1, 3), (1, 3000, 3), (2000, 2, 3)):
        assert detector(ImageSample(np.zeros(shape, np.uint8), 0.0)).boxes == ()


@pytest.mark.parametrize("min_score", [0.02, 0.4])
def test_class_branches_near_the_candidates_give_the_whole_network_s_boxes(folder, min_score):
    split, whole = (load(folder, min_score=min_score, whole=whole) for whole in (False, True))
    assert split.class_branches and not whole.class_branches
    for sample in (ASTRONAUT, COFFEE, probe_sheet()):
        found, expected = split(sample).boxes, whole(sample).boxes
        assert expected and [box.label for box in found] == [box.label for box in expected]
        for ours, theirs in zip(found, expected, strict=True):
            assert dict(ours) == pytest.approx(dict(theirs), abs=1e-4)


def test_an_export_with_no_names_a_later_opset_and_stated_shapes_is_improved_too(source, tmp_path):
    model = version_converter.convert_version(onnx.load(source), 17)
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
    description = improve(graph, DESCRIPTION)
    assert (description.trims_border, description.class_reach_cells) == (True, 2)
    np.testing.assert_allclose(answer(graph), expected, atol=1e-3)
    (tmp_path / "description.json").write_text(description.model_dump_json())
    assert (tmp_path / "trunk.int8.onnx").exists()
    surest = (expected[0, :, 4:5] * expected[0, :, 5:]).max()
    assert load(tmp_path, "int8")(ASTRONAUT).boxes[0].score == pytest.approx(surest, abs=0.05)


def test_an_export_that_takes_one_size_only_is_used_as_it_is(source, tmp_path):
    model = version_converter.convert_version(onnx.load(source), 13)
    node = next(node for node in model.graph.node if node.op_type == "Resize")
    node.input[1:] = ["", "", ""]
    constant_of(model, node, 3, (1, 128, 26, 26))
    onnx.save(model, graph := tmp_path / "detector.onnx")
    assert answer(graph).shape == (1, 3549, 85)
    assert improve(graph, DESCRIPTION) == DESCRIPTION
    assert onnx.load(graph) == model and list(tmp_path.iterdir()) == [graph]


def test_its_int8_form_passes_the_accuracy_check(source):
    choice = EngineChoice(precision="int8")
    assert check_accuracy(ModelSettings(detector=str(source), threads=1), "detector", [choice])[choice].passed


def decoded(export):
    return [export.join(export.boxes(), export.chances())]


def as_yolov8_for_tensorflow(export):
    export.taking(gain=255, rgb=True, channels_last=True)
    return [export.turned(export.join(export.boxes(shares=True), export.scores()))]


def in_two_outputs_from_bytes(export):
    export.taking(rgb=True, element=TensorProto.UINT8)
    return [export.scores(), export.op("Gather", export.boxes(corners=True), np.int64([1, 0, 3, 2]), axis=2)]


def as_yolov7_with_suppression(export):
    boxes, scores, classes = export.taking(gain=255, rgb=True).kept()
    return [
        export.op("Squeeze", export.join(export.op("Sub", scores, scores), boxes, classes, scores), axes=[0])
    ]


def adopted(source, folder, change, normalisation=None):
    export = Export(source)
    adopt(export.save(folder / "mine.onnx", *change(export)), folder, normalisation)
    return " ".join(remarks_in(folder).doubts)


@pytest.mark.parametrize(
    "change", [decoded, as_yolov8_for_tensorflow, in_two_outputs_from_bytes, as_yolov7_with_suppression]
)
def test_other_exports_find_the_same_objects(source, detector, tmp_path, change):
    assert adopted(source, tmp_path, change) == ""
    sample = probe_photos()[3]
    (found,), (expected,) = load(tmp_path, min_score=0.6)(sample).boxes, detector(sample).boxes
    assert found.label == expected.label and overlap(found, expected) > 0.98


def test_a_wrong_normalisation_is_obeyed_and_the_right_one_is_named(source, tmp_path):
    assert "models.detector_normalisation = '0..255 bgr'" in adopted(source, tmp_path, decoded, "0..1")
    assert load(tmp_path)(ASTRONAUT).boxes == ()


def test_labels_in_another_order_get_a_warning(source, tmp_path):
    (tmp_path / "mine.labels.txt").write_text("\n".join(sorted(COCO_LABELS)))
    assert "takes people for airplane. Check mine.labels.txt" in adopted(source, tmp_path, decoded)
