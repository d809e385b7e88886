"""The default image networks, with their real weights."""

import functools
import subprocess
import sys

import cv2
import numpy as np
import pytest

from maoi.core.boxes import union_area
from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import Box, Detection, EngineChoice
from maoi.core.types.samples import ImageSample
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.engines import installed_engines
from maoi.models.runtime.loading import load_network
from maoi.models.vision.detector import sift_detr, unstretched_px
from maoi.models.vision.pixels import resize
from maoi.models.vision.probes import probe_photos

pytestmark = pytest.mark.usefixtures("shared_graphs")
CAT = probe_photos()[1]
each_engine = pytest.mark.parametrize("engine", installed_engines())


def load(name, engine="onnxruntime", precision="fp32", **values):
    settings = ModelSettings(threads=1, **values)
    choice = EngineChoice(engine=engine, precision=precision)
    network, identity = load_network(recipe_for(name, settings), settings, choice)
    assert identity.choice == choice
    return network


@functools.cache
def plain(name):
    return recipe_for(name, ModelSettings()).reference()


def plain_answer(name, pixels):
    import torch
    from torchvision.transforms.v2.functional import normalize

    image = normalize(
        torch.tensor(pixels).permute(2, 0, 1) / 255, [0.485, 0.456, 0.406], [0.229, 0.224, 0.225]
    )
    with torch.inference_mode():
        return plain(name).module(image[None])


@pytest.fixture(scope="module")
def val(test_data):
    paths = sorted((test_data / "images/val").glob("*.jpg"))
    assert len(paths) == 64
    return {path: ImageSample(cv2.imread(str(path))[..., ::-1].copy(), 0.0) for path in paths}


def labelled_area(photo):
    """Painted on a grid, so that it does not lean on `union_area`."""
    covered, labels = np.zeros((1000, 1000), bool), photo.with_suffix(".txt")
    for line in labels.read_text().splitlines() if labels.exists() else ():
        x, y, width, height = (1000 * float(value) for value in line.split()[1:])
        left, top = max(0, round(x - width / 2)), max(0, round(y - height / 2))
        covered[top : round(y + height / 2), left : round(x + width / 2)] = True
    return covered.mean()


def areas(detector, val):
    return np.array([union_area(detector(sample).boxes) for sample in val.values()])


@pytest.fixture(scope="module")
def float_areas(val):
    return areas(load("detector"), val)


@pytest.fixture(scope="module")
def float_labels(val):
    return [output.label for output in map(load("resnet"), val.values())]


@each_engine
@pytest.mark.parametrize("side_px", [33, 224, 301])
def test_resnet_equals_pytorch_at_any_size(engine, side_px):
    pixels = resize(CAT.pixels, side_px, side_px)
    logits = load("resnet", engine, image_px=side_px).logits(ImageSample(pixels, 0.0))
    np.testing.assert_allclose(logits, plain_answer("resnet", pixels)[0], atol=1e-3)


def test_resnet_names_imagenet_classes_as_plain_pytorch_does():
    ours, theirs = load("resnet")(CAT), plain("resnet")(CAT)
    assert ours.label == theirs.label
    assert ours.label in ("tabby", "tiger cat", "Egyptian cat")


@pytest.mark.parametrize(("engine", "side_px"), list(zip(installed_engines(), (200, 128), strict=False)))
def test_detr_equals_pytorch(engine, side_px):
    pixels = resize(CAT.pixels, side_px, side_px)
    detector = load("detector", engine, detector_px=side_px)
    found = detector.graph({"pixels": cv2.cvtColor(pixels, cv2.COLOR_RGB2RGBA)[None]})
    for ours, theirs in zip(found, plain_answer("detector", pixels), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-3)
    assert detector(CAT).boxes[0].label == "cat"


def test_r_img_is_within_008_of_the_labels(val, float_areas):
    error = np.abs(float_areas - list(map(labelled_area, val))).mean()
    print(f"R^img against the labels, fp32: {error:.4f}")
    assert error <= 0.08


@each_engine
def test_int8_r_img_errs_within_001_of_floats_error(val, float_areas, engine):
    found, labelled = areas(load("detector", engine, "int8"), val), list(map(labelled_area, val))
    error, apart = np.abs(found - labelled).mean(), np.abs(found - float_areas)
    print(
        f"R^img in int8, {engine}: {error:.4f} from the labels. From fp32: mean {apart.mean():.4f}, "
        f"median {np.median(apart):.4f}, {(apart <= 0.01).sum()} photos within 0.01"
    )
    assert error <= min(0.08, np.abs(float_areas - labelled).mean() + 0.01)
    assert np.median(apart) <= 0.01
    # The mean is larger: big boxes near the least score come and go.
    assert apart.mean() <= 0.035


@each_engine
def test_int8_keeps_nine_in_ten_top_classes(val, float_labels, engine):
    labels = [output.label for output in map(load("resnet", engine, "int8"), val.values())]
    same = np.equal(labels, float_labels)
    print(f"The same top class in int8, {engine}: {same.sum()} of {len(same)}")
    assert same.mean() >= 0.9


@pytest.mark.parametrize("shape", [(1, 1), (3, 5000), (2160, 3840)])
def test_any_frame_is_classified(shape):
    assert load("resnet", precision="int8")(
        ImageSample(np.full((*shape, 3), 90, np.uint8)[:, ::-1], 0.0)
    ).label


def test_shrinking_averages_fine_patterns():
    stripes = np.zeros((1080, 1920, 3), np.uint8)
    stripes[:, ::2] = 255
    assert np.abs(resize(stripes, 224, 224) - 127.5).max() < 2


@each_engine
def test_no_thread_spins_between_calls(engine):
    """In a process of its own, where no other test's threads count. Spinning would take a whole core."""
    program = f"""
import sys, time
from maoi.core.settings.models import ModelSettings
from maoi.models.runtime.loading import Networks
from maoi.models.vision.probes import probe_photos
networks = Networks.load(ModelSettings(threads=2, engine="{engine}", precision="int8"), ["resnet"])
photo, spent_s = probe_photos()[0], []
for _ in range(7):
    networks.run("resnet", photo)
    start_s = time.process_time()
    time.sleep(0.1)
    spent_s.append(time.process_time() - start_s)
assert not {{"torch", "onnx", "huggingface_hub", "openvino_telemetry"}} & set(sys.modules)
print(sorted(spent_s)[3])
"""
    load("resnet")
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) < 0.01


def test_sifting_drops_doubles_and_doubtful_people_only():
    def box(label, score, left):
        return Box(left=left, top=0.1, right=left + 0.25, bottom=0.9, label=label, score=score)

    sure, double, doubtful = box("person", 0.99, 0), box("person", 0.95, 0.0625), box("person", 0.8, 0.5)
    dog = box("dog", 0.7, 0)
    raw = Detection(boxes=(sure, double, doubtful, dog))
    assert sift_detr(raw).boxes == sift_detr(sift_detr(raw)).boxes == (sure, dog)
    assert sift_detr(raw, min_score=0.5).boxes == (sure, doubtful, dog)
    assert sift_detr(Detection(boxes=(doubtful,))).boxes == ()
    assert sift_detr(Detection(boxes=None)).boxes is None


@pytest.mark.parametrize(
    ("shape", "side_px", "expected"),
    [
        ((480, 640), 320, (384, 288)),
        ((1920, 1080), 320, (256, 416)),
        ((50, 51), 200, (200, 200)),
        ((1, 5000), 64, (96, 32)),
    ],
)
def test_detr_sees_a_picture_in_its_own_proportions(shape, side_px, expected):
    assert unstretched_px(np.zeros((*shape, 3), np.uint8), side_px) == expected
