"""Graphs that ship without their weights, so that the default networks need no PyTorch.

Such a graph is a trace from PyTorch in which each weight is an input, named as in the weights file.
Binding fills those in, and then does the two simplifications that PyTorch's exporter does with weights in
hand. `scripts/make_weightless_graphs.py` writes the graphs.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from maoi.core.errors import MaoiError

_WEIGHT = "weight"  # the doc string of an input that is one


def _slice(values: np.ndarray, *bounds: np.ndarray) -> np.ndarray:
    starts, ends, axes, *steps = bounds
    ranges = [slice(None)] * values.ndim
    for axis, *span in zip(axes, starts, ends, *steps, strict=True):
        ranges[axis] = slice(*span)
    return values[tuple(ranges)]


# What the exporter applies to weights, such as to put an LSTM's gates in ONNX's order. Inputs, then
# attributes by name.
_REARRANGEMENTS: dict[str, Callable[..., np.ndarray]] = {
    "Concat": lambda *parts, axis: np.concatenate(parts, axis),
    "Slice": _slice,
    "Transpose": lambda values, perm: values.transpose(perm),
    "Unsqueeze": lambda values, axes: np.expand_dims(values, tuple(axes)),
}


def mark_weights(trace: Path, real_inputs: Iterable[str]) -> None:
    """Make a weightless graph of a trace whose weights were left as inputs."""
    model, real = onnx.load(trace), set(real_inputs)
    for each in model.graph.input:
        if each.name not in real:
            each.doc_string = _WEIGHT
    onnx.save(model, trace)


def bind(weightless: Path, weights: Mapping[str, np.ndarray], target: Path) -> Path:
    """Write the graph with these weights to `target`."""
    model = onnx.load(weightless)
    graph = model.graph
    values = {each.name: _weight(each, weights, weightless) for each in graph.input if _is_weight(each)}
    nodes = _fold_batch_norms(_rearrange(list(graph.node), values), values)
    read = set(_inputs(nodes))
    nodes = [node for node in nodes if node.op_type != "Constant" or node.output[0] in read]
    inputs = [each for each in graph.input if not _is_weight(each)]
    graph.CopyFrom(helper.make_graph(nodes, graph.name, inputs, graph.output))
    for name in [name for name in values if name in read]:
        graph.initializer.append(numpy_helper.from_array(values.pop(name), name))
    onnx.save(model, target)
    return target


def _is_weight(graph_input: onnx.ValueInfoProto) -> bool:
    return graph_input.doc_string == _WEIGHT


def _weight(wanted: onnx.ValueInfoProto, weights: Mapping[str, np.ndarray], graph: Path) -> np.ndarray:
    shape = tuple(axis.dim_value for axis in wanted.type.tensor_type.shape.dim)
    if wanted.name not in weights or weights[wanted.name].shape != shape:
        raise MaoiError(f"the weights do not fit {graph}, which needs {wanted.name} of shape {shape}")
    return weights[wanted.name].astype(np.float32, copy=False)


def _inputs(nodes: Iterable[onnx.NodeProto]) -> Iterator[str]:
    """Also those that are read inside the branches of an If."""
    for node in nodes:
        yield from node.input
        for attribute in node.attribute:
            yield from _inputs(attribute.g.node)


def _attributes(node: onnx.NodeProto) -> dict[str, Any]:
    return {attribute.name: helper.get_attribute_value(attribute) for attribute in node.attribute}


def _rearrange(nodes: list[onnx.NodeProto], values: dict[str, np.ndarray]) -> list[onnx.NodeProto]:
    """Compute into `values` what only rearranges weights, and return the other nodes."""
    constants, kept = {}, []
    for node in nodes:
        if node.op_type == "Constant":
            constants[node.output[0]] = numpy_helper.to_array(node.attribute[0].t)
        inputs = [values.get(name, constants.get(name)) for name in node.input]
        is_known = all(each is not None for each in inputs)
        if node.op_type in _REARRANGEMENTS and is_known and node.input[0] in values:
            values[node.output[0]] = _REARRANGEMENTS[node.op_type](*inputs, **_attributes(node))
        else:
            kept.append(node)
    return kept


def _fold_batch_norms(nodes: list[onnx.NodeProto], values: dict[str, np.ndarray]) -> list[onnx.NodeProto]:
    """Merge each into the convolution before it, and return the other nodes."""
    convolutions = {node.output[0]: node for node in nodes if node.op_type == "Conv"}
    readers, kept = Counter(_inputs(nodes)), []
    for node in nodes:
        source = node.input[0] if node.op_type == "BatchNormalization" else ""
        if source not in convolutions or readers[source] > 1:
            kept.append(node)
            continue
        convolution = convolutions[source]
        image, kernel, *bias = convolution.input
        scale, shift, mean, variance = (values[name] for name in node.input[1:])
        gain = scale / np.sqrt(variance + np.float32(_attributes(node)["epsilon"]))
        folded = [f"{kernel}.folded", f"{kernel}.folded_bias"]
        values[folded[0]] = (values[kernel].T * gain).T
        values[folded[1]] = ((values[bias[0]] if bias else 0) - mean) * gain + shift
        convolution.input[:], convolution.output[:] = [image, *folded], node.output[:1]
    return kept
