"""whisper-tiny's encoder as an int8 ONNX graph, built from the published weights without PyTorch."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper
from safetensors import safe_open

from maoi.models.runtime.int8_weights import save_int8, weight_steps

_PREFIX = "model.encoder."
_LAYERS, _HEADS, _BANDS, _WIDTH = 4, 6, 80, 384
_MICROSOFT = "com.microsoft"


def write_encoder(weights_file: Path, folder: Path) -> None:
    """`features` (1, bands, frames) to `states` (1, frames / 2, width). Nothing is padded to 30 s."""
    with safe_open(weights_file, framework="numpy") as file:
        names = [name for name in file.keys() if name.startswith(_PREFIX)]  # noqa: SIM118
        graph = _Builder({name.removeprefix(_PREFIX): file.get_tensor(name) for name in names})
    states = graph.gelu(graph.convolution(graph.gelu(graph.convolution("features", "conv1", 1)), "conv2", 2))
    length = graph.node("Shape", states, start=2)
    positions = graph.node("Slice", graph.weight("embed_positions.weight"), graph.constant([0]), length)
    states = graph.node("Add", graph.node("Transpose", states, perm=[0, 2, 1]), positions)
    for layer in (f"layers.{index}" for index in range(_LAYERS)):
        attended = graph.attention(graph.norm(states, f"{layer}.self_attn_layer_norm"), f"{layer}.self_attn")
        states = graph.node("Add", states, attended)
        wide = graph.gelu(graph.dense(graph.norm(states, f"{layer}.final_layer_norm"), f"{layer}.fc1"))
        states = graph.node("Add", states, graph.dense(wide, f"{layer}.fc2"))
    save_int8(graph.model(graph.norm(states, "layer_norm")), folder / "encoder.onnx")


class _Builder:
    """Each method adds nodes, and returns the name of what they compute."""

    def __init__(self, weights: Mapping[str, np.ndarray]) -> None:
        self._weights = weights
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[TensorProto] = []

    def node(self, operator: str, *inputs: str, **attributes: Any) -> str:
        self._nodes.append(helper.make_node(operator, inputs, [f"value{len(self._nodes)}"], **attributes))
        return self._nodes[-1].output[0]

    def constant(self, values: Any) -> str:
        self._constants.append(numpy_helper.from_array(np.asarray(values), f"constant{len(self._constants)}"))
        return self._constants[-1].name

    def weight(self, name: str) -> str:
        return self.constant(self._weights[name])

    def gelu(self, values: str) -> str:
        return self.node("Gelu", values, domain=_MICROSOFT)

    def convolution(self, values: str, name: str, stride: int) -> str:
        weights = self.weight(f"{name}.weight"), self.weight(f"{name}.bias")
        return self.node("Conv", values, *weights, pads=[1, 1], strides=[stride])

    def norm(self, values: str, name: str) -> str:
        weights = self.weight(f"{name}.weight"), self.weight(f"{name}.bias")
        return self.node("LayerNormalization", values, *weights)

    def dense(self, values: str, name: str) -> str:
        weights = self._weights[f"{name}.weight"]
        steps = weight_steps(weights).astype(np.float32)
        integers = np.rint(weights / steps[:, None]).astype(np.int8).T
        bias = self._weights.get(f"{name}.bias", np.zeros_like(steps))
        constants = map(self.constant, (integers, steps, np.zeros(len(steps), np.int8), bias))
        return self.node("DynamicQuantizeMatMul", values, *constants, domain=_MICROSOFT)

    def attention(self, values: str, name: str) -> str:
        parts = [self.dense(values, f"{name}.{part}_proj") for part in "qkv"]
        mixed = self.node("MultiHeadAttention", *parts, num_heads=_HEADS, domain=_MICROSOFT)
        return self.dense(mixed, f"{name}.out_proj")

    def model(self, output: str) -> onnx.ModelProto:
        features = helper.make_tensor_value_info("features", TensorProto.FLOAT, [1, _BANDS, "frames"])
        states = helper.make_tensor_value_info(output, TensorProto.FLOAT, [1, "positions", _WIDTH])
        graph = helper.make_graph(self._nodes, "encoder", [features], [states], self._constants)
        versions = [helper.make_opsetid("", 17), helper.make_opsetid(_MICROSOFT, 1)]
        return helper.make_model(graph, opset_imports=versions, ir_version=8)
