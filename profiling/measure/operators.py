"""The FLOPs of one ONNX operator, from the shapes that it ran on.

A multiply-add counts two. As is usual, only sums of products count: not biases, activations or norms. Masks,
padding and zero weights do not lower a count. A rule gives None where the shapes do not settle the count.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np

from maoi.profiling.measure.einsum import einsum_multiply_adds
from maoi.profiling.measure.light_operators import LIGHT

__all__ = ["Shapes", "multiply_adds"]

Shapes = Sequence[Sequence[int]]

# The newest version of each domain that the rules were checked against. An operator that has changed since
# may mean something else.
_NEWEST_VERSIONS = {"": 29, "ai.onnx.ml": 5, "com.microsoft": 1, "com.microsoft.nchwc": 1}
_FIRST_ATTENTION_VERSION = 23  # before it, the name can only be another domain's
_CHANNEL_BLOCKS = (4, 8, 16)
_DENSE = 0.9999


@dataclass(frozen=True)
class Call:
    """One run of one node. Inputs and outputs are keyed by position, since optional ones may be left out."""

    operator: str
    inputs: Mapping[int, Sequence[int]]
    outputs: Mapping[int, Sequence[int]]
    domain: str = ""
    version: int = 1  # of its domain, in which the operator last changed
    attributes: Mapping[str, Any] = field(default_factory=dict)
    nonzero_weights: np.ndarray | None = None  # given for a convolution in blocks of channels


def _convolution(call: Call, weights: int = 1) -> int:
    return prod(call.outputs[0]) * prod(call.inputs[weights][1:])


def _transposed_convolution(call: Call) -> int:
    return prod(call.inputs[0]) * prod(call.inputs[1][1:])


def _blocked_convolution(call: Call) -> int | None:
    """ONNX Runtime's fullest optimisation pads channels to whole blocks with zeros, which do not count."""
    filters, channels, *kernel = call.inputs[1]
    # It also turns a batch norm or a scaling into this form, which then cannot be told from a convolution.
    if (nonzero := call.nonzero_weights) is None or channels == prod(kernel) == 1:
        return None
    # The file does not say how large its blocks are. In the right layout, the weights fill the least corner.
    weights = min(_unpadded_sizes(nonzero), default=None)
    if weights is None or np.count_nonzero(nonzero) < _DENSE * weights:  # pruned weights look like padding
        return None
    return prod(call.outputs[0]) // filters * weights


def _unpadded_sizes(nonzero: np.ndarray) -> Iterator[int]:
    """The number of weights up to the last filter and channel that have any, for each layout that fits."""
    filters, channels = nonzero.shape[:2]
    for block in _CHANNEL_BLOCKS:
        for inner in (block, 1):  # input channels come in blocks too, unless there are few
            if filters % block or channels % inner or not nonzero.any():
                continue
            blocks = nonzero.reshape(filters // block, channels // inner, -1, inner, block)
            used = np.transpose(blocks.any(axis=2), (0, 3, 1, 2)).reshape(filters, channels)
            rows, columns = (int(indices.max()) + 1 for indices in np.nonzero(used))
            if filters - rows < block and channels - columns < inner:
                yield rows * columns * prod(nonzero.shape[2:])


def _product(call: Call) -> int:
    return prod(call.outputs[0]) * call.inputs[0][-1]


def _transposing_product(call: Call) -> int:
    left = call.inputs[0]
    if len(left) == 1 or not call.attributes.get("transA"):
        return _product(call)
    return prod(call.outputs[0]) * left[0 if call.attributes.get("transBatchA") else -2]


def _gemm(call: Call) -> int:
    """It holds for a transposed A too."""
    return prod(call.inputs[0]) * call.outputs[0][-1]


def _linear_model(call: Call) -> int:
    return prod(call.inputs[0][:-1]) * len(call.attributes["coefficients"])


def _einsum(call: Call) -> int:
    return einsum_multiply_adds(call.attributes["equation"].decode(), list(call.inputs.values()))


def _recurrent(call: Call) -> int:
    """At each step of each sequence, every weight of W and R is used once."""
    return prod(call.inputs[0][:2]) * (prod(call.inputs[1]) + prod(call.inputs[2]))


def _cached_keys(call: Call, position: int) -> int:
    return call.inputs[position][-2] if position in call.inputs else 0


def _attention(call: Call) -> int | None:
    """Queries by keys, then scores by values."""
    if call.version < _FIRST_ATTENTION_VERSION:
        return None
    keys = _cached_keys(call, 4) + call.inputs[1][-2]
    return keys * (prod(call.inputs[0]) + prod(call.outputs[0]))


def _projecting_attention(call: Call, cache: int = 4) -> int | None:
    """It projects its input to queries, keys and values first."""
    if call.attributes.get("past_present_share_buffer"):  # how full the cache is, is a value and no shape
        return None
    (batch, steps, _), weights = call.inputs[0], call.inputs[1]
    query_width = (call.attributes.get("qkv_hidden_sizes") or [weights[1] // 3])[0]
    keys = _cached_keys(call, cache) + steps
    return batch * steps * (prod(weights) + keys * (query_width + call.outputs[0][-1]))


def _multi_head_attention(call: Call) -> int | None:
    """Five axes hold queries, keys and values packed together, or keys and values."""
    if 8 in call.inputs:  # past_sequence_length, of a cache that is not full
        return None
    query = call.inputs[0]
    key = call.inputs.get(1, query)
    keys = _cached_keys(call, 6) + key[2 if len(key) == 4 else 1]
    return keys * (prod(query) // (3 if len(query) == 5 else 1) + prod(call.outputs[0]))


def _grouped_query_attention(call: Call) -> int | None:
    keys = _cached_keys(call, 3) + call.inputs[0][1]
    # A cache that does not grow has a fixed size, and how full it is, is a value.
    return 2 * keys * prod(call.outputs[0]) if call.outputs[1][-2] == keys else None


_RULES: dict[str, dict[str, Callable[[Call], int | None]]] = {
    "": {
        **dict.fromkeys(("Conv", "ConvInteger", "DeformConv"), _convolution),
        **dict.fromkeys(("MatMul", "MatMulInteger", "QLinearMatMul"), _product),
        **dict.fromkeys(("GRU", "LSTM", "RNN"), _recurrent),
        "Attention": _attention,
        "ConvTranspose": _transposed_convolution,
        "Einsum": _einsum,
        "Gemm": _gemm,
        "QLinearConv": lambda call: _convolution(call, weights=3),
    },
    "ai.onnx.ml": dict.fromkeys(("LinearClassifier", "LinearRegressor"), _linear_model),
    "com.microsoft": {
        **dict.fromkeys(("FusedConv", "NhwcConv", "NhwcFusedConv"), _convolution),
        **dict.fromkeys(("DynamicQuantizeMatMul", "MatMulInteger16", "MatMulIntegerToFloat"), _product),
        **dict.fromkeys(("MatMulBnb4", "MatMulFpQ4", "MatMulNBits"), _product),
        **dict.fromkeys(("FusedMatMul", "TransposeMatMul"), _transposing_product),
        **dict.fromkeys(("FusedGemm", "QGemm"), _gemm),
        "Attention": _projecting_attention,
        "ConvTransposeWithDynamicPads": _transposed_convolution,
        "DynamicQuantizeLSTM": _recurrent,
        "GroupQueryAttention": _grouped_query_attention,
        "MultiHeadAttention": _multi_head_attention,
        "QAttention": lambda call: _projecting_attention(call, cache=8),
        "QLinearConv": lambda call: _convolution(call, weights=3),
    },
    "com.microsoft.nchwc": {"Conv": _blocked_convolution},
}


def multiply_adds_of(call: Call) -> int | None:
    """None unless the operator's domain, name and version are known, and its shapes settle the count."""
    if call.version > _NEWEST_VERSIONS.get(call.domain, 0):
        return None
    if (call.domain, call.operator) in LIGHT:
        return 0
    try:
        return _RULES[call.domain][call.operator](call)
    except (LookupError, ValueError):  # no rule, or not the shapes that the rule was written for
        return None


def multiply_adds(operator: str, inputs: Shapes, outputs: Shapes) -> int | None:
    """For an operator of ONNX's own domain whose attributes do not matter."""
    shapes = dict(enumerate(inputs)), dict(enumerate(outputs))
    return multiply_adds_of(Call(operator, *shapes, version=_NEWEST_VERSIONS[""]))
