"""Cutting a part out of an ONNX graph."""

from collections.abc import Iterable
from typing import Any

import onnx
from onnx import helper


def attributes(node: onnx.NodeProto) -> dict[str, Any]:
    return {attribute.name: helper.get_attribute_value(attribute) for attribute in node.attribute}


def needed_for(
    model: onnx.ModelProto, outputs: Iterable[str], given: Iterable[str] = ()
) -> list[onnx.NodeProto]:
    """The nodes that compute `outputs` from the graph's inputs and the `given` tensors, in order."""
    wanted, known, nodes = set(outputs), set(given), []
    for node in reversed(model.graph.node):
        if not (wanted - known).isdisjoint(node.output):
            wanted.update(node.input)
            nodes.append(node)
    return nodes[::-1]


def part_of(model: onnx.ModelProto, source: onnx.ValueInfoProto, outputs: list[str]) -> onnx.ModelProto:
    """A model of its own, which computes the float tensors `outputs` from `source`."""
    nodes = needed_for(model, outputs, [source.name])
    read = {name for node in nodes for name in node.input}
    graph = helper.make_graph(
        nodes,
        model.graph.name,
        [source],
        [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, None) for name in outputs],
        [tensor for tensor in model.graph.initializer if tensor.name in read],
    )
    return helper.make_model(graph, opset_imports=model.opset_import, ir_version=model.ir_version)
