"""Int8 weights that are fast and right on every processor.

Without VNNI, x86 multiplies bytes two input channels at a time and adds each pair in 16 bits, which
saturates. A pair of weights whose sum is within 128 cannot: 255 * 128 < 2 ** 15. The largest weight seldom
has a large neighbour, so this keeps nearly 8 bits, where the usual remedy keeps 7.
"""

from pathlib import Path

import numpy as np
import onnx
from onnx import helper, numpy_helper

from maoi.models.runtime.engines import CANNOT_SATURATE

_MOST = 126  # rounding may add just under 1 to each weight of a pair


def weight_steps(weights: np.ndarray) -> np.ndarray:
    """The value of one integer step for each output of (outputs, inputs, taps...)."""
    if weights.shape[1] % 2:  # pairs then span the taps, in an order of the engine's own
        reach = 2 * np.abs(weights)
    else:
        even, odd = weights[:, ::2], weights[:, 1::2]
        reach = np.maximum(np.abs(even + odd), np.maximum(np.abs(even), np.abs(odd)))
    return reach.reshape(len(weights), -1).max(axis=1) / _MOST + 1e-12


def save_int8(model: onnx.ModelProto, float_graph: Path) -> None:
    """As `<stem>.int8.onnx`, with the mark that lets ONNX Runtime use its quick kernels."""
    model.metadata_props.add(key=CANNOT_SATURATE, value="1")
    onnx.save(model, float_graph.with_suffix(".int8.onnx"))


def write_int8_lstms(graph: Path) -> None:
    """Write `<stem>.int8.onnx` beside a float graph that has LSTMs. They scale their inputs as they run."""
    model = onnx.load(graph)
    constants = {tensor.name: tensor for tensor in model.graph.initializer}
    lstms = [
        node for node in model.graph.node if node.op_type == "LSTM" and constants.keys() >= {*node.input[1:3]}
    ]
    if not lstms:
        return
    for node in lstms:
        node.op_type, node.domain = "DynamicQuantizeLSTM", "com.microsoft"
        node.input.extend([""] * (8 - len(node.input)))
        for index in (1, 2):
            weights = numpy_helper.to_array(constants[node.input[index]])  # (directions, outputs, inputs)
            steps = np.stack([weight_steps(direction) for direction in weights]).astype(np.float32)
            integers = np.rint(weights / steps[..., None]).astype(np.int8).transpose(0, 2, 1)
            names = [f"{node.output[0]}.{index}.{part}" for part in ("integers", "scale", "zero")]
            parts = (integers, steps, np.zeros(steps.shape, np.int8))
            model.graph.initializer.extend(map(numpy_helper.from_array, parts, names))
            node.input[index] = names[0]
            node.input.extend(names[1:])
    used = {name for node in model.graph.node for name in node.input}
    for tensor in [tensor for tensor in model.graph.initializer if tensor.name not in used]:
        model.graph.initializer.remove(tensor)
    model.opset_import.append(helper.make_opsetid("com.microsoft", 1))
    save_int8(model, graph)
