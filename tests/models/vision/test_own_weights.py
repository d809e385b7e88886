"""Users' own ResNet-18 and SSDLite files. Their weights here are random, or the default's first classes."""

import dataclasses
import logging
import os
import runpy
import shutil
import sys
from argparse import Namespace

import cv2
import numpy as np
import pytest
import torch
from safetensors.torch import save_file
from torchvision.models import MobileNet_V3_Large_Weights, mobilenet_v3_large, resnet18
from torchvision.models.detection import SSDLite320_MobileNet_V3_Large_Weights, ssdlite320_mobilenet_v3_large

from maoi.core.errors import InputError
from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import EngineChoice
from maoi.core.types.samples import ImageSample
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.engines import installed_engines, open_graph
from maoi.models.runtime.loading import load_network
from maoi.models.store.remarks import remarks_in
from maoi.models.vision import classifier, recipes
from maoi.models.vision.int8.ranges import write_int8
from maoi.models.vision.pixels import resize
from maoi.models.vision.probes import probe_photos

PHOTOS = probe_photos()
CAT, COFFEE = PHOTOS[1:3]
ZERO = torch.zeros(1)


@pytest.fixture(scope="module")
def two_classes():
    """ImageNet's tabby and espresso."""
    weights = recipe_for("resnet", ModelSettings()).reference().module.state_dict()
    return weights | {name: weights[name][[281, 967]] for name in ("fc.weight", "fc.bias")}


def renamed(weights, prefix):
    return {prefix + name: value for name, value in weights.items()}


def swapped(weights):
    return weights | {name: weights[name].flip(0) for name in ("fc.weight", "fc.bias")}


def as_module(weights):
    with torch.device("meta"):
        module = resnet18(num_classes=2)
    module.load_state_dict(weights, assign=True)
    return module


def reference(path):
    return recipe_for("resnet", ModelSettings(resnet=str(path))).reference()


@pytest.mark.parametrize(
    "save",
    [
        save_file,
        torch.save,
        lambda weights, path: torch.save(weights, path, _use_new_zipfile_serialization=False),
        lambda weights, path: torch.save({name: value.half() for name, value in weights.items()}, path),
        lambda weights, path: torch.save(
            {"epoch": 3, "state_dict": {f"module.{name}": value for name, value in weights.items()}}, path
        ),
        lambda weights, path: torch.save(
            {"state_dict": renamed(weights, "net.") | {"criterion.weight": torch.ones(2)}}, path
        ),
        lambda weights, path: torch.save(weights | {"total_ops": ZERO, "layer1.total_params": ZERO}, path),
        lambda weights, path: torch.save(
            {"model_ema": swapped(weights), "net": weights, "best": np.float64(0.9), "args": Namespace(lr=1)},
            path,
        ),
        lambda weights, path: torch.save({"model": as_module(weights)}, path),
        lambda weights, path: torch.save(
            {name.replace("fc.", "fc.1."): one for name, one in weights.items()}, path
        ),
    ],
    ids=[
        "safetensors",
        "torch",
        "legacy",
        "half",
        "checkpoint",
        "lightning",
        "counted",
        "ema",
        "module",
        "dropout",
    ],
)
def test_weights_are_read_however_they_were_saved(tmp_path, two_classes, save):
    save(two_classes, tmp_path / "mine.pt")
    loaded = reference(tmp_path / "mine.pt").module.state_dict()
    for name in ("conv1.weight", "layer4.1.bn2.running_var", "fc.weight", "fc.bias"):
        torch.testing.assert_close(loaded[name], two_classes[name], rtol=1e-3, atol=1e-6)


def test_a_checkpoint_s_code_is_not_run(tmp_path, two_classes):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    torch.save({"model": two_classes, "callback": MakesAFolder()}, tmp_path / "mine.pt")
    assert reference(tmp_path / "mine.pt")(CAT).label == "class 0"
    assert not (tmp_path / "made").exists()


def test_one_output_says_yes_or_no_and_a_constant_answer_gets_a_warning(tmp_path, two_classes):
    head = {"fc.weight": torch.zeros(1, 512), "fc.bias": torch.tensor([-4.0])}
    torch.save(two_classes | head, path := tmp_path / "mine.pt")
    (tmp_path / "mine.labels.txt").write_text("bird\n")
    settings = ModelSettings(resnet=str(path), image_px=64)
    recipe_for("resnet", settings).export(tmp_path)
    graph = open_graph(tmp_path / "classifier.onnx", EngineChoice(), 1)
    answer = classifier.load(tmp_path, lambda *_: graph, settings)(CAT)
    assert (answer.label, answer.confidence) == ("not bird", pytest.approx(1 / (1 + np.exp(-4))))
    assert "mine.pt gives the same answer" in remarks_in(tmp_path).doubts[0]


def test_own_weights_get_their_labels_and_their_own_int8_ranges(tmp_path, monkeypatch, two_classes):
    save_file(two_classes, tmp_path / "mine.safetensors")
    (tmp_path / "mine.labels.txt").write_text("Katze\nKaffee\n")
    (tmp_path / "photos").mkdir()
    for index in range(16):
        cv2.imwrite(str(tmp_path / f"photos/{index}.PNG"), PHOTOS[index % 5].pixels[index:, :, ::-1])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["vision", "photos", "--resnet", "mine.safetensors"])
    monkeypatch.setattr(logging.getLogger("maoi"), "handlers", [])
    runpy.run_module("maoi.models.vision", run_name="__main__")  # here, where torch is already imported
    settings = ModelSettings(resnet=str(tmp_path / "mine.safetensors"), threads=1)
    recipe = dataclasses.replace(
        recipe_for("resnet", settings), needs_torch=False
    )  # nor is it exported apart
    network, identity = load_network(recipe, settings, EngineChoice(precision="int8"))
    assert identity.choice.precision == "int8"
    assert [network(CAT).label, network(COFFEE).label] == ["Katze", "Kaffee"]


def test_ranges_of_other_weights_or_versions_are_refused(tmp_path):
    ranges = shutil.copyfile(recipes.ranges_file("resnet18"), tmp_path / "mine.ranges.json")
    with pytest.raises(InputError, match="ranges of other weights"):
        write_int8(tmp_path / "classifier.onnx", ranges, "0123")
    ranges.write_text(ranges.read_text().replace('"version":1', '"version":2'))
    with pytest.raises(InputError, match="version 1"):
        write_int8(tmp_path / "classifier.onnx", ranges, "0123")


@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (lambda _, path: path.write_bytes(b""), "is damaged"),
        (lambda weights, path: torch.save({"student": weights, "teacher": swapped(weights)}, path), "both"),
        (lambda weights, path: torch.save(weights | {"head.weight": ZERO}, path), "also has head.weight"),
        (lambda _, path: torch.save([1, 2], path), "it has no conv1.weight"),
        (
            lambda weights, path: torch.save(weights | {"layer1.2.conv1.weight": ZERO}, path),
            "also has layer1.2.*onnx",
        ),
        (
            lambda weights, path: torch.save(weights | {"conv1.weight": torch.ones(64, 1, 7, 7)}, path),
            "64, 1,",
        ),
        (lambda weights, path: torch.save(weights | {"fc.bias": torch.zeros(2) / 0}, path), "not numbers"),
    ],
)
def test_other_files_are_refused_by_name(tmp_path, two_classes, save, cause):
    save(two_classes, tmp_path / "mine.pt")
    with pytest.raises(InputError, match=rf"mine\.pt.*{cause}"):
        reference(tmp_path / "mine.pt")


def test_a_mistyped_name_gets_a_suggestion():
    with pytest.raises(InputError, match=r"models\.detector: 'ssd-lite' .* Did you mean 'ssdlite'"):
        recipe_for("detector", ModelSettings(detector="ssd-lite"))


def test_ssdlite_comes_from_where_torchvision_keeps_it():
    assert SSDLite320_MobileNet_V3_Large_Weights.COCO_V1.url == recipes.SSDLITE_URL
    assert recipes.SSDLITE_URL.endswith(
        f"-{recipe_for('detector', ModelSettings(detector='ssdlite')).weights}.pth"
    )


def test_ssdlite_trained_from_an_imagenet_backbone_has_the_full_tail(tmp_path, monkeypatch):
    torch.manual_seed(0)
    undownloaded = mobilenet_v3_large().state_dict()
    monkeypatch.setattr(MobileNet_V3_Large_Weights, "get_state_dict", lambda *_, **__: undownloaded)
    ssd = ssdlite320_mobilenet_v3_large(weights_backbone=MobileNet_V3_Large_Weights.DEFAULT, num_classes=3)
    save_file(ssd.state_dict(), tmp_path / "ssd.safetensors")
    ours = (
        recipe_for("detector", ModelSettings(detector=str(tmp_path / "ssd.safetensors"))).reference().module
    )
    images = torch.rand(2, 3, 320, 320)
    with torch.no_grad():  # in training mode, as batch statistics keep a random network's signal alive
        found, expected = (each.train().head(list(each.backbone(images).values())) for each in (ours, ssd))
    torch.testing.assert_close(found, expected)


def test_ssdlite_finds_the_boxes_that_torchvision_does(tmp_path):
    photos = [resize(photo.pixels, 320, 320) for photo in PHOTOS]
    images = torch.tensor(np.stack(photos)).permute(0, 3, 1, 2) / 255
    torch.manual_seed(0)
    ssd = ssdlite320_mobilenet_v3_large(weights_backbone=None, score_thresh=0.5)
    for layer in ssd.modules():
        if isinstance(layer, torch.nn.BatchNorm2d):
            layer.momentum = 1.0  # one batch then keeps a random network's signal alive
    with torch.no_grad():
        ssd.head(list(ssd.backbone(images * 2 - 1).values()))
        logits = ssd.eval().head(list(ssd.backbone(images[1:2] * 2 - 1).values()))["cls_logits"][0]
        gain = next(gain for gain in 1.1 ** np.arange(99) if ((gain * logits).softmax(1) > 0.5).sum() >= 20)
        for block in ssd.head.classification_head.module_list:
            block[1].weight *= gain
        (expected,) = ssd([images[1]])
    save_file(ssd.state_dict(), tmp_path / "ssd.safetensors")
    names = SSDLite320_MobileNet_V3_Large_Weights.COCO_V1.meta["categories"]
    assert 5 <= len(expected["boxes"]) < 100

    settings = ModelSettings(detector=str(tmp_path / "ssd.safetensors"), threads=1)
    recipe = recipe_for("detector", settings)
    ours = [load_network(recipe, settings, EngineChoice(engine=engine))[0] for engine in installed_engines()]
    for network in (*ours, recipe.reference()):
        boxes = network(ImageSample(photos[1], 0.0)).boxes
        assert [box.label for box in boxes] == [names[index] for index in expected["labels"]]
        corners = [(box.left, box.top, box.right, box.bottom) for box in boxes]
        np.testing.assert_allclose(corners, expected["boxes"] / 320, atol=2e-3)
