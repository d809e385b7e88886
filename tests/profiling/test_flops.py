import numpy as np
import onnx
import pytest
import torch
from onnx import helper
from torch import nn
from torch.utils.flop_counter import FlopCounterMode

from maoi.core.settings import Settings
from maoi.models.signal.recipe import recipe
from maoi.models.store.exporting import export_onnx, quantize_dynamic
from maoi.profiling.measure.flops import Tracer, Uncounted, count_network
from maoi.profiling.measure.inputs import radar_window


class Calling(nn.Module):
    def __init__(self, call, layer=None):
        super().__init__()
        self.call, self.layer = call, layer

    def forward(self, x):
        return self.call(self.layer, x)


def first(layer):
    return Calling(lambda layer, x: layer(x)[0], layer)


def export(folder, module, shape):
    export_onnx(module, {"x": torch.zeros(shape)}, folder / "layer.onnx", outputs=["y"])
    return folder / "layer.onnx"


def counted(path, shape):
    tracer = Tracer(path.parent)
    graph = tracer.open(path)
    return tracer.count([lambda: graph({"x": np.zeros(shape, np.float32)})])[0]


@pytest.mark.parametrize(
    ("module", "shape", "multiply_adds"),
    [
        (nn.Linear(7, 5), (3, 7), 3 * 7 * 5),
        (nn.Linear(7, 5), (2, 3, 7), 2 * 3 * 7 * 5),
        (nn.Conv2d(3, 8, 3, stride=2, padding=1), (1, 3, 10, 10), 5 * 5 * 8 * 3 * 3 * 3),
        (nn.Conv2d(8, 8, 3, padding=1, groups=8), (1, 8, 6, 6), 6 * 6 * 8 * 3 * 3),
        (nn.Conv1d(4, 6, 5), (2, 4, 20), 2 * 16 * 6 * 4 * 5),
        (nn.ConvTranspose2d(4, 6, 2, stride=2), (1, 4, 5, 5), 5 * 5 * 4 * 6 * 2 * 2),
        (first(nn.LSTM(6, 10)), (9, 2, 6), 9 * 2 * 4 * 10 * (6 + 10)),
        (first(nn.LSTM(6, 10, 2, bidirectional=True)), (9, 1, 6), 9 * 2 * 4 * 10 * ((6 + 10) + (20 + 10))),
        (first(nn.GRU(6, 10, bidirectional=True, batch_first=True)), (1, 9, 6), 9 * 2 * 3 * 10 * (6 + 10)),
        (first(nn.RNN(6, 10)), (9, 1, 6), 9 * 10 * (6 + 10)),
        (
            Calling(lambda _, x: nn.functional.scaled_dot_product_attention(x[:, :, :3], x, x)),
            (1, 4, 11, 8),
            4 * 3 * 11 * 8 * 2,
        ),
        (
            Calling(lambda layer, x: layer(x, x, x)[0], nn.MultiheadAttention(16, 4)),
            (5, 1, 16),
            4 * 5 * 16 * 16 + 2 * 5 * 5 * 16,
        ),
        (nn.Sequential(nn.ReLU(), nn.MaxPool2d(2), nn.Softmax(1)), (1, 3, 8, 8), 0),
    ],
)
def test_layers_equal_hand_sums_with_a_multiply_add_as_two(tmp_path, module, shape, multiply_adds):
    assert counted(export(tmp_path, module, shape), shape) == 2 * multiply_adds


def test_int8_products_count_like_float_ones(tmp_path):
    path = quantize_dynamic(export(tmp_path, nn.Linear(7, 5), (2, 3, 7)))
    assert counted(path, (2, 3, 7)) == 2 * 2 * 3 * 7 * 5


def test_fused_attention_is_counted(tmp_path):
    x, y = (helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, (1, 4, 11, 8)) for name in "xy")
    graph = helper.make_graph([helper.make_node("Attention", ["x"] * 3, ["y"])], "fused", [x], [y])
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 23)], ir_version=10)
    onnx.save(model, tmp_path / "fused.onnx")
    assert counted(tmp_path / "fused.onnx", (1, 4, 11, 8)) == 2 * 4 * 11 * 11 * 8 * 2


def test_an_unknown_heavy_operator_fails_the_count(tmp_path):
    path = export(tmp_path, Calling(lambda _, x: torch.einsum("ij,kj->ik", x, x)), (3, 4))
    with pytest.raises(Uncounted, match="Einsum"):
        counted(path, (3, 4))


def test_a_trace_that_cannot_be_written_fails_the_count(tmp_path):
    tracer = Tracer(tmp_path / "absent")
    graph = tracer.open(export(tmp_path, nn.Linear(7, 5), (1, 7)))
    with pytest.raises(Uncounted, match="disk full"):
        tracer.count([lambda: graph({"x": np.zeros((1, 7), np.float32)})])


def test_each_task_gets_its_own_runs(tmp_path):
    tracer = Tracer(tmp_path)
    path = export(tmp_path, nn.Linear(7, 5), (1, 7))
    one, other, feeds = tracer.open(path), tracer.open(path), {"x": np.zeros((1, 7), np.float32)}
    one(feeds)
    assert tracer.count(
        [lambda: other(feeds), lambda: None, lambda: [one(feeds), one(feeds), other(feeds)]]
    ) == [70, 0, 210]


def test_resnet_18_equals_its_hand_sum():
    multiply_adds = 112**2 * 64 * 3 * 7 * 7 + 4 * 56**2 * 64 * 64 * 9 + 512 * 1000
    for side, width in ((28, 128), (14, 256), (7, 512)):
        multiply_adds += side**2 * width * (width // 2 * 9 + 3 * width * 9 + width // 2)
    size, flops, law = count_network(Settings(), "resnet", 1)
    assert (size, flops) == (224**2, 2 * multiply_adds)
    assert law.at(448**2) == pytest.approx(4 * flops, rel=0.001)


@pytest.mark.filterwarnings("ignore:TF32")
def test_the_tft_equals_pytorchs_count_once_its_lstms_are_not_fused():
    reference = recipe(Settings().models).reference()
    with torch.backends.mkldnn.flags(enabled=False), FlopCounterMode(display=False) as counter:
        reference(radar_window(200, 10.0))
    # In 32×32 products for each column: the library projects one static context anew at each of its 210
    # steps, and works out a selection context (four products) that a single variable never uses.
    spared = 4 * (209 + 4) * 2 * 32 * 32
    assert count_network(Settings(), "tft", 1)[1] == counter.get_total_flops() - spared
