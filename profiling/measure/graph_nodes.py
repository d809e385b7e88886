"""What a trace does not say of a node: its domain, version and attributes, and which inputs it was given."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
import onnx
import onnx.inliner

from maoi.profiling.measure.operators import Call, Shapes

_NOT_WEIGHTS = (onnx.TensorProto.INT64, onnx.TensorProto.BOOL, onnx.TensorProto.STRING)
_PACKED_PRODUCTS = ("MatMulBnb4", "MatMulNBits")  # several weights share a byte


@dataclass(frozen=True)
class GraphNode:
    operator: str
    name: str = ""
    domain: str = ""
    version: int = 1
    inputs: Sequence[int] | None = None  # the positions that are not left out. None: the first ones
    outputs: Sequence[int] | None = None
    attributes: Mapping[str, Any] = field(default_factory=dict)
    nonzero_weights: np.ndarray | None = None

    @property
    def full_operator(self) -> str:
        return f"{self.domain or 'ai.onnx'}.{self.operator}, version {self.version}"

    def call(self, inputs: Shapes, outputs: Shapes) -> Call:
        shapes = _by_position(self.inputs, inputs), _by_position(self.outputs, outputs)
        return Call(self.operator, *shapes, self.domain, self.version, self.attributes, self.nonzero_weights)


def _by_position(positions: Sequence[int] | None, shapes: Shapes) -> dict[int, Sequence[int]]:
    """Empty if the trace lacks a shape, since the others could then not be told apart."""
    if positions is None:
        return dict(enumerate(shapes))
    return dict(zip(positions, shapes, strict=True)) if len(positions) == len(shapes) else {}


def with_numbered_nodes(model: onnx.ModelProto) -> tuple[onnx.ModelProto, dict[str, GraphNode]]:
    """The model with its functions written out and its nodes numbered, and its nodes by those numbers."""
    if model.functions:
        model = onnx.inliner.inline_local_functions(model)
    versions = {_domain(opset.domain): opset.version for opset in model.opset_import}
    stored = {tensor.name: tensor for graph in _graphs(model.graph) for tensor in graph.initializer}
    nodes: dict[str, GraphNode] = {}
    for node in (node for graph in _graphs(model.graph) for node in graph.node):
        # A name may be missing or repeated, and ONNX Runtime writes it into its trace's JSON unescaped.
        name, node.name = node.name or next(filter(None, node.output), ""), f"node {len(nodes)}."
        domain = _domain(node.domain)
        is_blocked = (domain, node.op_type) == ("com.microsoft.nchwc", "Conv") and node.input[1] in stored
        nodes[node.name] = GraphNode(
            node.op_type,
            name,
            domain,
            _last_change(node.op_type, domain, versions.get(domain, 1)),
            [position for position, name in enumerate(node.input) if name],
            [position for position, name in enumerate(node.output) if name],
            _plain_attributes(node),
            onnx.numpy_helper.to_array(stored[node.input[1]]) != 0 if is_blocked else None,
        )
    return model, nodes


def count_parameters(model: onnx.ModelProto) -> int:
    """The numbers that the file stores, but for single ones and the integers of shapes and indices."""
    sizes: dict[tuple[int, str], int] = {}
    for index, graph in enumerate(_graphs(model.graph)):
        constants = [node for node in graph.node if node.op_type == "Constant"]
        tensors = {tensor.name: tensor for tensor in graph.initializer}
        tensors |= {node.output[0]: node.attribute[0].t for node in constants}
        sizes |= {
            (index, name): prod(one.dims)
            for name, one in tensors.items()
            if one.data_type not in _NOT_WEIGHTS
        }
        for node in graph.node:
            attributes = _plain_attributes(node)
            if node.op_type in _PACKED_PRODUCTS:
                sizes[index, node.input[1]] = attributes["K"] * attributes["N"]
            elif "coefficients" in attributes:  # linear models keep their weights in attributes
                sizes[index, node.output[0]] = len(
                    [*attributes["coefficients"], *attributes.get("intercepts", ())]
                )
    return sum(size for size in sizes.values() if size > 1)


def _graphs(graph: onnx.GraphProto) -> Iterator[onnx.GraphProto]:
    """With the bodies of its branches and loops."""
    yield graph
    for node in graph.node:
        for attribute in node.attribute:
            if attribute.type == onnx.AttributeProto.GRAPH:
                yield from _graphs(attribute.g)


def _plain_attributes(node: onnx.NodeProto) -> dict[str, Any]:
    """Tensors and graphs would keep the whole model in memory."""
    heavy = (onnx.AttributeProto.TENSOR, onnx.AttributeProto.SPARSE_TENSOR, onnx.AttributeProto.GRAPH)
    return {one.name: onnx.helper.get_attribute_value(one) for one in node.attribute if one.type not in heavy}


def _domain(name: str) -> str:
    return "" if name == "ai.onnx" else name


def _last_change(operator: str, domain: str, imported_version: int) -> int:
    """Where the installed onnx cannot say, the operator may have changed in the imported version."""
    if domain or imported_version > onnx.defs.onnx_opset_version():
        return imported_version
    try:
        return int(onnx.defs.get_schema(operator, imported_version, domain).since_version)
    except onnx.defs.SchemaError:  # ONNX Runtime adds operators of its own to this domain
        return imported_version
