"""Evens out a graph's channels without changing its result, so that one int8 range suits them all.

A channel that is multiplied by a gain where it is written, and divided where it is read, passes through
ReLUs, pooling and residual sums unchanged (Nagel et al., 2019).
"""

from collections.abc import Sequence

import numpy as np
import onnx
from onnx import numpy_helper

__all__ = ["apply_gains", "channel_groups"]

_WEIGHTED = ("Conv", "Gemm")
_PASSING = ("Relu", "MaxPool", "Add")


def channel_groups(model: onnx.ModelProto) -> list[list[str]]:
    """The sets of tensors that must share their gains, in the order of the graph."""
    group_of: dict[str, list[str]] = {}
    pinned = {output.name for output in model.graph.output}
    for node in model.graph.node:
        if node.op_type in _WEIGHTED:
            group_of[node.output[0]] = [node.output[0]]
        elif node.op_type in _PASSING and all(name in group_of for name in node.input):
            joined = [*(member for name in node.input for member in group_of[name]), node.output[0]]
            group_of |= dict.fromkeys(joined, joined)
        else:
            pinned.update(node.input)
    groups = {group[0]: group for group in group_of.values()}
    return [group for group in groups.values() if pinned.isdisjoint(group)]


def apply_gains(model: onnx.ModelProto, gains: Sequence[np.ndarray]) -> None:
    """Rewrite `model` in place. `gains` has one number for each channel of each of its `channel_groups`."""
    gain_of = {
        name: np.asarray(gain, np.float32)
        for group, gain in zip(channel_groups(model), gains, strict=True)
        for name in group
    }
    constants = {tensor.name: tensor for tensor in model.graph.initializer}

    def multiply(name: str, factors: np.ndarray, axis: int) -> None:
        values = numpy_helper.to_array(constants[name])
        values = values * factors.reshape(-1, *[1] * (values.ndim - axis - 1))
        constants[name].CopyFrom(numpy_helper.from_array(values, name))

    for node in model.graph.node:
        if node.op_type in _WEIGHTED and node.input[0] in gain_of:
            multiply(node.input[1], 1 / gain_of[node.input[0]], axis=1)
        if node.op_type in _WEIGHTED and node.output[0] in gain_of:
            for name in node.input[1:]:
                multiply(name, gain_of[node.output[0]], axis=0)
