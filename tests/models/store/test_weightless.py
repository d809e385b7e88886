"""When one of these fails after a change to a network, run scripts/make_weightless_graphs.py."""

import json
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import onnx
import pytest
from safetensors.numpy import load_file
from torchvision.models import ResNet18_Weights
from torchvision.models.detection import SSDLite320_MobileNet_V3_Large_Weights

from maoi import sample_data
from maoi.core.errors import MaoiError
from maoi.core.settings.models import ModelSettings
from maoi.core.types.names import NETWORKS
from maoi.core.types.results import EngineChoice
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.engines import open_graph
from maoi.models.signal.design import SHIPPED_WEIGHTS
from maoi.models.store.cache import exported
from maoi.models.store.weightless import bind
from maoi.models.vision.labels import imagenet_labels
from maoi.models.vision.published import DETR_DECODING

SETTINGS = ModelSettings(detector="detr")
RADAR = Path(sample_data.__file__).with_name("radar.csv")
FREE_SIZES = {"height": 128, "width": 160, "frames": 77, "sequences": 3, "steps": 23, "ahead": 7}
WITHOUT_PYTORCH = """
import sys
sys.modules.update(dict.fromkeys(["torch", "torchvision", "torchaudio", "scipy", "librosa", "matplotlib"]))
from maoi.cli.main import main
main()
"""


def random_feeds(model):
    random, feeds = np.random.default_rng(0), {}
    for each in model.graph.input:
        tensor = each.type.tensor_type
        shape = [axis.dim_value or FREE_SIZES[axis.dim_param] for axis in tensor.shape.dim]
        dtype = onnx.helper.tensor_dtype_to_np_dtype(tensor.elem_type)
        feeds[each.name] = random.uniform(0, 255 if dtype == np.uint8 else 4, shape).astype(dtype)
    return feeds


def layers(model):
    heavy = ("Conv", "Gemm", "MatMul", "LSTM", "BatchNormalization", "LayerNormalization")
    return Counter(node.op_type for node in model.graph.node if node.op_type in heavy)


@pytest.mark.parametrize("name", NETWORKS)
def test_a_bound_graph_is_what_pytorch_exports(name, tmp_path):
    recipe = recipe_for(name, SETTINGS)
    assert recipe.weightless_graph.stat().st_size < 1e6
    folder = exported(recipe, SETTINGS)
    recipe.reference().export(tmp_path)
    for fresh in tmp_path.glob("*.json"):
        assert json.loads((folder / fresh.name).read_bytes()) == json.loads(fresh.read_bytes())
    (fresh,) = (path for path in tmp_path.glob("*.onnx") if len(path.suffixes) == 1)
    theirs, ours = onnx.load(fresh), onnx.load(folder / fresh.name)
    onnx.checker.check_model(ours)
    assert layers(ours) == layers(theirs)
    assert list(ours.graph.input) == list(theirs.graph.input)
    assert [each.name for each in ours.graph.output] == [each.name for each in theirs.graph.output]
    feeds = random_feeds(theirs)
    expected, found = (open_graph(path, EngineChoice(), 1)(feeds) for path in (fresh, folder / fresh.name))
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-4 * np.ptp(other))


def test_the_shipped_class_names_are_torchvision_s():
    assert imagenet_labels() == ResNet18_Weights.IMAGENET1K_V1.meta["categories"]
    assert DETR_DECODING.labels == SSDLite320_MobileNet_V3_Large_Weights.COCO_V1.meta["categories"]


@pytest.mark.parametrize("wrong", [{}, {"tft.output_layer.bias": np.zeros(9)}], ids=["missing", "misshapen"])
def test_weights_that_do_not_fit_are_refused(tmp_path, wrong):
    weights = load_file(SHIPPED_WEIGHTS)
    del weights["tft.output_layer.bias"]
    with pytest.raises(MaoiError, match=r"needs tft\.output_layer\.bias of shape \(3,\)"):
        bind(recipe_for("tft", SETTINGS).weightless_graph, weights | wrong, tmp_path / "graph.onnx")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ["infer", RADAR, "--set", "models.preset=paper"],
            "preparing tft-paper needs the full install, with PyTorch: run `make install`",
        ),
        (["train", "signal", RADAR, "--out", "new.safetensors"], "needs the full install"),
        (["experiments"], "pip install matplotlib"),
    ],
)
def test_what_the_light_install_cannot_do_says_how_to_get_it(tmp_path, monkeypatch, arguments, message):
    monkeypatch.setenv("MAOI_CACHE_DIR", str(tmp_path))
    command = [sys.executable, "-c", WITHOUT_PYTORCH, *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert message in line
