"""Counts against PyTorch's own counter, and against hand sums where that is blind, as it is to LSTMs."""

import numpy as np
import pytest
import torch
import torchvision.models as vision
import transformers
from torch import nn
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils.flop_counter import FlopCounterMode

from maoi.core.settings import Settings
from maoi.models.signal.recipe import recipe
from maoi.models.store.exporting import export_onnx, quantize_dynamic
from maoi.profiling.measure.flops import Uncounted, count_network
from maoi.profiling.measure.inputs import radar_window
from support.models.counting import counted, optimised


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
    assert counted(export(tmp_path, module, shape), {"x": np.zeros(shape, np.float32)}) == 2 * multiply_adds


def test_int8_products_count_like_float_ones(tmp_path):
    path = quantize_dynamic(export(tmp_path, nn.Linear(7, 5), (2, 3, 7)))
    assert counted(path, {"x": np.zeros((2, 3, 7), np.float32)}) == 2 * 2 * 3 * 7 * 5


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


def transformer(name, **sizes):
    """A model of the library at a toy's size, which takes one tensor and gives one."""
    config = transformers.AutoConfig.for_model(name, **sizes)
    model = transformers.AutoModel.from_config(config, attn_implementation="eager")
    output = "pooler_output" if name == "bert" else "last_hidden_state"  # an export drops what is not used
    if name == "whisper":
        return first(model.get_encoder())
    return Calling(lambda layer, x: layer(x, attention_mask=torch.ones_like(x))[output], model)


PICTURE, TOKENS = torch.rand(1, 3, 32, 32), torch.randint(1, 50, (2, 9))
TOY = {"hidden_size": 16, "num_attention_heads": 4, "num_hidden_layers": 1, "intermediate_size": 24}
NETWORKS = {
    "squeezenet": (lambda: vision.squeezenet1_1(num_classes=10), PICTURE),
    "mobilenet_v3": (lambda: vision.mobilenet_v3_small(width_mult=0.5, num_classes=10), PICTURE),
    "shufflenet": (lambda: vision.ShuffleNetV2([1, 2, 1], [12, 24, 48, 96, 40], 10), PICTURE),
    "resnext": (
        lambda: vision.ResNet(vision.resnet.Bottleneck, [1] * 4, 10, groups=4, width_per_group=4),
        PICTURE,
    ),
    "densenet": (lambda: vision.DenseNet(6, (2, 2), 12, num_classes=10), PICTURE),
    "convnext": (
        lambda: vision.ConvNeXt([vision.convnext.CNBlockConfig(12, None, 2)], num_classes=10),
        PICTURE,
    ),
    "vit": (lambda: vision.VisionTransformer(32, 8, 2, 2, 16, 24, num_classes=10), PICTURE),
    "swin": (lambda: vision.SwinTransformer([4, 4], 8, [2], [2], [4, 4], num_classes=10), PICTURE),
    "bert": (lambda: transformer("bert", vocab_size=50, **TOY), TOKENS),
    "gpt2": (
        lambda: transformer("gpt2", vocab_size=50, n_embd=16, n_head=2, n_layer=1, use_cache=False),
        TOKENS,
    ),
    "llama": (
        lambda: transformer("llama", vocab_size=50, num_key_value_heads=2, use_cache=False, **TOY),
        TOKENS,
    ),
    "xlnet": (
        lambda: transformer("xlnet", vocab_size=50, d_model=16, n_head=2, n_layer=1, d_inner=24),
        TOKENS,
    ),
    "whisper": (
        lambda: transformer(
            "whisper",
            d_model=12,
            encoder_layers=1,
            decoder_layers=0,
            encoder_ffn_dim=24,
            max_source_positions=10,
        ),
        torch.rand(1, 80, 20),
    ),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", NETWORKS)
def test_a_network_and_its_optimised_and_quantised_forms_equal_pytorchs_count(tmp_path, name):
    torch.manual_seed(0)
    make, x = NETWORKS[name]
    module, path = make().eval(), tmp_path / "network.onnx"
    # PyTorch's counter does not see into its fused attention, which it takes when no gradient is wanted.
    with sdpa_kernel(SDPBackend.MATH), FlopCounterMode(display=False) as counter:
        module(x)
    torch.onnx.export(module, (x,), path, input_names=["x"], dynamo=False)
    expected, feeds = counter.get_total_flops(), {"x": x.numpy()}
    assert counted(path, feeds) == counted(quantize_dynamic(path, ("MatMul", "Conv")), feeds) == expected
    if name == "xlnet":  # the optimiser works out the projection of its 18 fixed positions once and for all
        expected -= 2 * 2 * 18 * 16 * 16
    assert counted(optimised(path, "EXTENDED"), feeds) == expected
    try:
        assert counted(optimised(path, "ALL"), feeds) == expected
    except Uncounted as error:  # its batch norms have become convolutions
        assert name == "densenet" and "nchwc.Conv" in str(error)
