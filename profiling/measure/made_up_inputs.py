"""Inputs for a graph of which nothing is known but what it declares."""

import re
from collections.abc import Mapping, Sequence
from math import prod

import numpy as np
import onnx

from maoi.core.errors import InputError

Sizes = Mapping[str, int | Sequence[int]]  # a free axis's size by its name, or an input's shape by its name

_MAX_ELEMENTS = 250_000_000
_PICTURE_PX, _COLOURS, _SEQUENCE = 224, 3, 128


def make_up_inputs(graph: onnx.GraphProto, sizes: Sizes) -> tuple[dict[str, np.ndarray], list[str]]:
    """The inputs, and the sizes that had to be assumed, each written as it would be given."""
    stored = {tensor.name for tensor in graph.initializer}  # old files list their weights as inputs too
    declared = [value for value in graph.input if value.name not in stored]
    axes = [
        axis.dim_param for value in declared for axis in value.type.tensor_type.shape.dim if axis.dim_param
    ]
    if unknown := sizes.keys() - {*axes, *(value.name for value in declared)}:
        raise InputError(
            f"it has no free axis or input '{min(unknown)}'. It takes {', '.join(map(_described, declared))}"
        )
    shapes, known, assumed = {}, dict(sizes), list[str]()
    # Inputs with a given shape come first, since they settle the axes that they share with others.
    for value in sorted(declared, key=lambda value: value.name not in sizes):
        shapes[value.name] = _shape(value, known, assumed)
    if (elements := sum(map(prod, shapes.values()))) > _MAX_ELEMENTS:
        raise InputError(f"its inputs would hold {elements:,} numbers, and the limit is {_MAX_ELEMENTS:,}")
    return {value.name: _filled(value, shapes[value.name]) for value in declared}, assumed


def written(shape: Sequence[int | str]) -> str:
    return "x".join(map(str, shape))


def _shape(
    value: onnx.ValueInfoProto, known: dict[str, int | Sequence[int]], assumed: list[str]
) -> list[int]:
    """Adds the named axes that it settles to `known`."""
    axes = list(value.type.tensor_type.shape.dim)
    has_rank = value.type.tensor_type.HasField("shape")
    if value.name in known:
        shape = np.atleast_1d(known[value.name]).tolist()
        fits = len(shape) == len(axes) and all(
            _is_free(axis) or axis.dim_value == size for axis, size in zip(axes, shape, strict=True)
        )
        if has_rank and not fits:
            raise InputError(f"{written(shape)} does not fit its input {_described(value)}")
        known |= {
            axis.dim_param: size for axis, size in zip(axes, shape, strict=False) if axis.dim_param
        } | known
        return list(shape)
    if not has_rank:
        raise InputError(
            f"its input '{value.name}' has no stated shape. Give one, as in {value.name}=1x3x224x224"
        )
    shape = []
    for position, axis in enumerate(axes):
        if axis.dim_param and axis.dim_param not in known:
            known[axis.dim_param] = _usual_size(axes, position)
            assumed.append(f"{axis.dim_param}={known[axis.dim_param]}")
        size = known.get(axis.dim_param, _usual_size(axes, position) if _is_free(axis) else axis.dim_value)
        if not isinstance(size, int):
            raise InputError(f"'{axis.dim_param}' is one axis, and takes one number")
        shape.append(size)
    if any(_is_free(axis) and not axis.dim_param for axis in axes):
        assumed.append(f"{value.name}={written(shape)}")
    return shape


def _is_free(axis: onnx.TensorShapeProto.Dimension) -> bool:
    """Some exporters write -1 for a free axis."""
    return not axis.HasField("dim_value") or axis.dim_value < 0


def _usual_size(axes: Sequence[onnx.TensorShapeProto.Dimension], position: int) -> int:
    name = axes[position].dim_param.lower()
    if "batch" in name:
        return 1
    if re.search("seq|len|time|frame|sample|token", name):
        return _SEQUENCE
    if position == 0:
        return 1
    if len(axes) != 4:
        return _SEQUENCE
    has_colours_last = axes[3].dim_value in (1, 3, 4) or "channel" in axes[3].dim_param.lower()
    return _COLOURS if position == (3 if has_colours_last else 1) else _PICTURE_PX


def _filled(value: onnx.ValueInfoProto, shape: Sequence[int]) -> np.ndarray:
    if not value.type.HasField("tensor_type") or value.type.tensor_type.elem_type == onnx.TensorProto.STRING:
        raise InputError(f"its input '{value.name}' is not a tensor of numbers, so it cannot be made up")
    kind = onnx.helper.tensor_dtype_to_np_dtype(value.type.tensor_type.elem_type)
    random = np.random.default_rng(0)
    if kind == np.uint8:
        return random.integers(0, 256, shape, np.uint8)
    if kind.kind in "iub":  # 1 is a token, a length and an open mask, but may be no type of token
        return np.full(shape, not re.search("type|segment|cache", value.name.lower()), kind)
    return random.random(shape, np.float32).astype(kind)


def _described(value: onnx.ValueInfoProto) -> str:
    axes = value.type.tensor_type.shape.dim
    sizes = (axis.dim_param or "?" if _is_free(axis) else str(axis.dim_value) for axis in axes)
    return f"{value.name} [{', '.join(sizes)}]"
