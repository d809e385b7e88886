import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper

from maoi.core.errors import InputError
from maoi.core.settings.models import ModelSettings
from maoi.core.types.samples import ImageSample
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.engines import installed_engines
from maoi.models.runtime.loading import Networks
from maoi.models.store.cache import exported
from maoi.models.store.remarks import remarks_in
from maoi.models.vision.boxes import MAX_BOXES, best_boxes
from support.models.onnx_files import NAMES, write_graph, write_yolo


@pytest.fixture(autouse=True, scope="module")
def own_cache(tmp_path_factory):
    """Files with the same content are prepared once."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MAOI_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


def wide_scene():
    """Twice as wide as high: in a square it fills rows 2 to 5 of the grid."""
    pixels = np.zeros((400, 800, 3), np.uint8)
    pixels[100:200, 200:300, 0] = 255
    pixels[300:400, 700:800, 2] = 230
    return ImageSample(pixels, 0.0)


def detect(path, sample=None, **settings):
    networks = Networks.load(ModelSettings(detector=str(path), threads=1, **settings), ["detector"])
    boxes = networks.run("detector", sample or wide_scene()).boxes
    return [(box.label, box.left, box.top, box.right, box.bottom) for box in boxes]


EXPECTED = [("person", 0.25, 0.25, 0.375, 0.5), ("dog", 0.875, 0.75, 1.0, 1.0)]


@pytest.mark.parametrize("engine", installed_engines())
@pytest.mark.parametrize(
    "options",
    [
        {"layout": "columns"},
        {"layout": "rows"},
        {"layout": "finished"},
        {"half": True},
        {"dynamic": True, "size": (320, 320)},
        {"extra": 32, "metadata": {"names": str(NAMES), "task": "segment"}},
    ],
    ids=str,
)
def test_boxes_come_back_in_the_frames_own_coordinates(tmp_path, options, engine):
    assert detect(write_yolo(tmp_path / "yolo.onnx", **options), engine=engine) == EXPECTED


def test_a_graph_that_is_not_square_gets_its_own_shape(tmp_path):
    assert set(detect(write_yolo(tmp_path / "yolo.onnx", size=(32, 64)))) == {
        ("person", 0.25, 0.25, 0.375, 0.375),
        ("person", 0.25, 0.375, 0.375, 0.5),
        ("dog", 0.875, 0.75, 1.0, 0.875),
        ("dog", 0.875, 0.875, 1.0, 1.0),
    }


def test_a_free_size_is_rounded_up_to_the_stride(tmp_path):
    path = write_yolo(tmp_path / "yolo.onnx", dynamic=True, size=(320, 320))
    networks = Networks.load(ModelSettings(detector=str(path), detector_px=300), ["detector"])
    assert networks.size_of("detector", wide_scene()) == 320**2


def test_the_score_setting_and_objectness_count(tmp_path):
    path = write_yolo(tmp_path / "yolo.onnx", "rows")
    assert detect(path, detector_min_score=0.89) == EXPECTED
    assert detect(path, detector_min_score=0.91) == []


@pytest.mark.parametrize("layout", ["columns", "rows", "finished"])
def test_names_come_from_a_labels_file_or_are_numbers(tmp_path, layout):
    path = write_yolo(tmp_path / "yolo.onnx", layout, metadata={"names": "not a literal("})
    assert [box[0] for box in detect(path)] == ["class 0", "class 1"]
    (tmp_path / "yolo.labels.txt").write_text("Fußgänger \r\nHund\r\n\r\n", encoding="utf-16")
    assert [box[0] for box in detect(path)] == ["Fußgänger", "Hund"]


def test_a_labels_file_of_the_wrong_length_is_refused(tmp_path):
    (tmp_path / "yolo.labels.txt").write_text("one\ntwo\nthree\n")
    with pytest.raises(InputError, match=r"yolo.labels.txt has 3 names, but .* has 2 classes"):
        detect(write_yolo(tmp_path / "yolo.onnx"))


def constant_answer(path, answer, shape=(1, 3, 32, 32), element=TensorProto.FLOAT):
    nodes = [helper.make_node("Identity", ["answer"], ["output0"])]
    return write_graph(path, nodes, {"answer": np.float32(answer)}, shape, element=element)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: path.write_bytes(b""), "not a working ONNX graph"),
        (lambda path: path.write_bytes(write_yolo(path).read_bytes()[:900]), "not a working ONNX graph"),
        (lambda path: write_yolo(path, metadata={"task": "obb"}), "task 'obb'"),
        (lambda path: constant_answer(path, np.zeros((1, 1000))), r"answers with \[1, 1000\]"),
        (lambda path: constant_answer(path, np.full((1, 300, 84), 0.3)), "not boxes and scores"),
        (lambda path: constant_answer(path, np.zeros((1, 255, 4, 4))), r"answers with \[1, 255, 4, 4\]"),
        (lambda path: constant_answer(path, [0], shape=(1, 5, 32, 32)), "one picture"),
        (lambda path: constant_answer(path, [0], shape=(8, 3, 32, 32)), "one picture"),
        (lambda path: constant_answer(path, [0], element=TensorProto.INT64), "one picture"),
        (lambda path: constant_answer(path, [0], shape=(1, 3, 9000, 9000)), "the limit is 4096"),
    ],
)
def test_other_files_are_refused_by_name(tmp_path, write, cause):
    write(tmp_path / "mine.onnx")
    with pytest.raises(InputError, match=rf"mine\.onnx.*{cause}"):
        detect(tmp_path / "mine.onnx")


def test_finished_boxes_may_be_shares_of_the_input(tmp_path):
    path = constant_answer(tmp_path / "mine.onnx", [[[0.125, 0.25, 0.5, 0.75, 0.9, 1]]])
    square = ImageSample(np.zeros((50, 50, 3), np.uint8), 0.0)
    assert detect(path, square) == [("class 1", 0.125, 0.25, 0.5, 0.75)]


def test_a_detector_that_cannot_be_checked_says_so_until_its_input_is_stated(tmp_path):
    def doubts(names, **settings):
        path = write_yolo(tmp_path / "mine.onnx", metadata={"names": str(names)})
        settings = ModelSettings(detector=str(path), **settings)
        return " ".join(remarks_in(exported(recipe_for("detector", settings), settings)).doubts)

    assert "mine.onnx does not find the people" in doubts(["crack", "dent"])
    assert doubts(["crack", "dent"], detector_normalisation="0..1") == ""
    assert "does not find the people" in doubts(["person", "dog"], detector_normalisation="0..1")


def test_a_stated_order_of_colours_is_used(tmp_path):
    found = detect(write_yolo(tmp_path / "yolo.onnx"), detector_normalisation="0..1 bgr")
    assert [box[0] for box in found] == ["dog", "person"]


@pytest.mark.full
def test_weights_in_a_second_file_are_read_and_their_absence_is_named(tmp_path):
    model, path = onnx.load(write_yolo(tmp_path / "one.onnx")), tmp_path / "two.onnx"
    onnx.save(model, path, save_as_external_data=True, location="two.onnx.data", size_threshold=0)
    assert detect(path) == EXPECTED
    (tmp_path / "two.onnx.data").unlink()
    with pytest.raises(InputError, match=r"two\.onnx\.data") as refusal:
        detect(path)
    assert "cache" not in str(refusal.value)


def test_suppression_agrees_with_torchvision():
    import torch
    from torchvision.ops import batched_nms

    random = np.random.default_rng(0)
    starts = random.uniform(0, 0.6, (150, 2))
    corners = np.hstack((starts, starts + random.uniform(0.2, 0.4, (150, 2))))
    scores, classes = random.uniform(0.3, 1, 150), random.integers(0, 2, 150)
    kept = batched_nms(torch.tensor(corners), torch.tensor(scores), torch.tensor(classes), 0.45).numpy()
    found = best_boxes(corners, scores, classes, "ab", min_score=0.25, max_overlap=0.45).boxes
    assert 10 < len(kept) < MAX_BOXES
    assert [box.score for box in found] == pytest.approx(scores[kept], abs=1e-5)


def test_a_broken_answer_is_an_error_and_not_an_empty_scene():
    with pytest.raises(ValueError, match="not numbers"):
        best_boxes(np.zeros((1, 4)), np.array([np.nan]), np.zeros(1), "a", min_score=0.5, max_overlap=None)
