"""Turns a float graph into an int8 one, from activation ranges that were measured beforehand.

ONNX Runtime's own quantiser wants the calibration photos at hand, and those cannot be shipped. The result
here is in the same standard form (QuantizeLinear and DequantizeLinear pairs), which both engines fuse.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from maoi.models.runtime.int8_weights import weight_steps
from maoi.models.vision.pixels import IMAGENET

__all__ = ["Range", "activations", "fold_normalising", "quantize", "round_keeping_sums"]

Range = tuple[float, float]
# DETR's feed-forward layers. Its attention and both networks' heads are small and stay in float.
_DENSE_WEIGHTS = re.compile(r"\.fc[12]\.weight$")
_SELECTING = ("MaxPool", "Resize")
_FOLLOWING = (*_SELECTING, "Add", "Concat", "Mul", "Sigmoid")  # in integers when all that they read is
_SILU_FLOOR = -7.0  # below it, x * sigmoid(x) is within 0.007 of zero


def fold_normalising(model: onnx.ModelProto) -> None:
    """Let the first convolution read the pixels' own bytes, in place.

    The constant fourth channel subtracts the mean inside the image and not in the padding, so the result is
    the same. It spares a rounding and three passes over the image, and int8 kernels want four channels.
    """
    graph = model.graph
    start = next(index for index, node in enumerate(graph.node) if node.op_type == "Conv")
    constants = {tensor.name: tensor for tensor in graph.initializer}
    for node in graph.node[:start]:
        if node.op_type == "Identity":  # the exporter stores equal weights once, but they will differ here
            graph.initializer.add().CopyFrom(constants[node.input[0]])
            graph.initializer[-1].name = node.output[0]
    image, weights = graph.node[start].input[:2]
    mean, deviation = np.array(IMAGENET, np.float32).reshape(2, 3, 1, 1)
    colours = numpy_helper.to_array(constants[weights]) / deviation
    widened = np.concatenate((colours, -(colours * mean).sum(axis=1, keepdims=True)), axis=1)
    constants[weights].CopyFrom(numpy_helper.from_array(widened, weights))
    graph.initializer.append(numpy_helper.from_array(np.array(1 / 255, np.float32), "byte_step"))
    for index in reversed(range(start)):
        if graph.node[index].op_type != "Constant":  # later nodes may share those
            del graph.node[index]
    graph.node.insert(0, helper.make_node("Mul", ["floats", "byte_step"], [image]))
    graph.node.insert(0, helper.make_node("Cast", ["planes"], ["floats"], to=onnx.TensorProto.FLOAT))
    graph.node.insert(0, helper.make_node("Transpose", ["pixels"], ["planes"], perm=(0, 3, 1, 2)))


def activations(model: onnx.ModelProto, in_float: Collection[str] = ()) -> list[str]:
    """The tensors that become bytes, in the order of the graph. `in_float` names nodes to leave alone."""
    return list(_plan(model, in_float)[1])


def _plan(model: onnx.ModelProto, in_float: Collection[str]) -> tuple[set[str], dict[str, bool]]:
    """The nodes that compute in integers, and for each tensor of bytes whether such a node writes it."""
    readers = defaultdict(list)
    for node in model.graph.node:
        for name in node.input:
            readers[name].append(node)
    nodes: set[str] = set()
    tensors: dict[str, bool] = {}
    for node in model.graph.node:
        if node.name in in_float:
            continue
        following = readers[node.output[0]]
        has_relu = [reader.op_type for reader in following] == ["Relu"]
        if node.op_type == "Conv" or (node.op_type == "Gemm" and _DENSE_WEIGHTS.search(node.input[1])):
            tensors.setdefault(node.input[0], False)
        elif not (node.op_type in _FOLLOWING and all(map(tensors.get, _data_inputs(node)))):
            continue
        nodes.add(node.name)
        if has_relu or node.op_type != "Gemm":
            tensors[(following[0] if has_relu else node).output[0]] = True
    return nodes, tensors


def _data_inputs(node: onnx.NodeProto) -> Sequence[str]:
    return node.input[:1] if node.op_type in _SELECTING else node.input


def quantize(model: onnx.ModelProto, spans: Sequence[Range], in_float: Collection[str] = ()) -> None:
    """Rewrite `model` in place. `spans` has the lowest and highest value of each of its `activations`."""
    integer_nodes, tensors = _plan(model, in_float)
    ranges = dict(zip(tensors, spans, strict=True))
    _narrow(model, integer_nodes, ranges)
    writer = _Writer(model)
    for node in model.graph.node:
        is_integer = node.name in integer_nodes
        if is_integer and node.op_type in _SELECTING:  # fused only when its input and output share a scale
            ranges[node.output[0]] = ranges[node.input[0]]
        elif is_integer and node.op_type not in _FOLLOWING:
            writer.round_weights(node, _step(ranges[node.input[0]]))
        for index, name in enumerate(node.input):
            if name in tensors and (is_integer or tensors[name]):
                node.input[index] = writer.restored(name)
        writer.nodes.append(node)
        if node.output[0] in tensors:
            writer.round_activation(node.output[0], ranges[node.output[0]])
    writer.finish()


def _narrow(model: onnx.ModelProto, integer_nodes: set[str], ranges: dict[str, Range]) -> None:
    """Values that the next step turns into zero need no room."""
    rectified = {node.input[0] for node in model.graph.node if node.op_type == "Relu"}
    for node in model.graph.node:
        if node.name in integer_nodes and node.op_type == "Add" and node.output[0] in rectified:
            for one, other in (node.input, node.input[::-1]):
                ranges[one] = (max(ranges[one][0], -ranges[other][1]), ranges[one][1])
        elif node.name in integer_nodes and node.op_type == "Sigmoid":
            low, high = ranges[node.input[0]]
            ranges[node.input[0]], ranges[node.output[0]] = (max(low, _SILU_FLOOR), high), (0.0, 1.0)


def round_keeping_sums(weights: np.ndarray) -> np.ndarray:
    """Round (outputs, inputs, taps) so that each kernel, and each output's row, keeps its sum.

    Neighbouring activations are alike and all are positive, so the errors then mostly cancel.
    """
    kernel_sums = weights.sum(axis=2)
    rounded_sums = _apportion(kernel_sums, np.rint(kernel_sums.sum(axis=1)))
    return rounded_sums[..., None] if weights.shape[2] == 1 else _apportion(weights, rounded_sums)


def _apportion(values: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Whole numbers that add up to `totals` along the last axis: the largest remainders round up."""
    floors = np.floor(values)
    ranks = (floors - values).argsort(axis=-1, kind="stable").argsort(axis=-1)
    return floors + (ranks < (totals - floors.sum(axis=-1))[..., None])


def _step(span: Range) -> float:
    return max(max(span[1], 0.0) - min(span[0], 0.0), 1e-6) / 255


class _Writer:
    def __init__(self, model: onnx.ModelProto) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self._graph = model.graph
        self._constants = {tensor.name: tensor for tensor in model.graph.initializer}

    def round_activation(self, name: str, span: Range) -> None:
        zero = round(-min(span[0], 0.0) / _step(span))
        scaling = self._add(name, scale=np.float32(_step(span)), zero=np.uint8(zero))
        self._node("QuantizeLinear", [name, *scaling], f"{name}.bytes")

    def restored(self, name: str) -> str:
        """Each reader gets a node of its own, which the engine folds into it."""
        inputs = [f"{name}.bytes", f"{name}.scale", f"{name}.zero"]
        return self._node("DequantizeLinear", inputs, f"{name}.restored{len(self.nodes)}")

    def round_weights(self, node: onnx.NodeProto, input_step: float) -> None:
        weights, bias = (numpy_helper.to_array(self._constants[name]) for name in node.input[1:])
        # A dead channel's tiny weights would otherwise push its bias past 32 bits.
        steps = np.maximum(weight_steps(weights), np.abs(bias) / input_step / 2**30)
        integers = round_keeping_sums(weights.reshape(*weights.shape[:2], -1) / steps[:, None, None])
        integers = integers.astype(np.int8).reshape(weights.shape)
        node.input[1] = self._per_channel(f"{node.name}.weights", integers, steps)
        bias_steps = steps * np.float32(input_step)
        node.input[2] = self._per_channel(
            f"{node.name}.bias", np.rint(bias / bias_steps).astype(np.int32), bias_steps
        )

    def finish(self) -> None:
        used = {name for node in self.nodes for name in node.input}
        constants = [tensor for name, tensor in self._constants.items() if name in used]
        self._graph.CopyFrom(
            helper.make_graph(self.nodes, self._graph.name, self._graph.input, self._graph.output, constants)
        )

    def _per_channel(self, name: str, integers: np.ndarray, steps: np.ndarray) -> str:
        zeros = np.zeros(len(steps), integers.dtype)
        inputs = self._add(name, integers=integers, scale=steps.astype(np.float32), zero=zeros)
        return self._node("DequantizeLinear", inputs, name, axis=0)

    def _add(self, owner: str, **values: np.ndarray | np.generic) -> list[str]:
        for part, value in values.items():
            self._constants[f"{owner}.{part}"] = numpy_helper.from_array(np.asarray(value), f"{owner}.{part}")
        return [f"{owner}.{part}" for part in values]

    def _node(self, operator: str, inputs: list[str], output: str, **attributes: Any) -> str:
        self.nodes.append(helper.make_node(operator, inputs, [output], name=output, **attributes))
        return output
