"""The FLOPs of one ONNX operator, from the shapes that it ran on.

A multiply-add counts two. As is usual, only sums of products count: not biases, activations or norms.
"""

from collections.abc import Callable, Sequence
from math import prod

__all__ = ["Shapes", "multiply_adds"]

Shapes = Sequence[Sequence[int]]

# A few operations for each element, or none.
_LIGHT = frozenset(
    """
    Abs Acos Add And ArgMax ArgMin Asin Atan AveragePool BatchNormalization BitShift Cast CastLike Ceil Celu
    Clip Compress Concat ConcatFromSequence Constant ConstantOfShape Cos Cosh CumSum DepthToSpace
    DequantizeLinear Div Dropout DynamicQuantizeLinear Elu Equal Erf Exp Expand EyeLike Flatten Floor Gather
    GatherElements GatherND Gelu GlobalAveragePool GlobalMaxPool Greater GreaterOrEqual GridSample
    GroupNormalization HardSigmoid HardSwish Hardmax Identity InstanceNormalization IsInf IsNaN
    LayerNormalization LeakyRelu Less LessOrEqual Log LogSoftmax LpNormalization Max MaxPool Mean Min Mish Mod
    Mul Neg NonMaxSuppression NonZero Not OneHot Or PRelu Pad Pow QuantizeLinear RMSNormalization Range
    Reciprocal ReduceL1 ReduceL2 ReduceLogSumExp ReduceMax ReduceMean ReduceMin ReduceProd ReduceSum
    ReduceSumSquare Relu Reshape Resize ReverseSequence RoiAlign Round ScatterElements ScatterND Selu
    SequenceAt SequenceConstruct SequenceEmpty SequenceInsert SequenceLength Shape Sigmoid Sign Sin Sinh Size
    Slice Softmax Softplus Softsign SpaceToDepth Split SplitToSequence Sqrt Squeeze Sub Sum Tan Tanh Tile TopK
    Transpose Trilu Unique Unsqueeze Upsample Where Xor
    If Loop Scan
    """.split()  # noqa: SIM905 (the nodes inside If, Loop and Scan are traced by themselves)
)


def _convolution(inputs: Shapes, outputs: Shapes) -> int:
    return prod(outputs[0]) * prod(inputs[1][1:])


def _product(inputs: Shapes, outputs: Shapes) -> int:
    return prod(outputs[0]) * inputs[0][-1]


def _recurrent(inputs: Shapes, outputs: Shapes) -> int:
    """At each step of each sequence, every weight of W and R is used once."""
    return prod(inputs[0][:2]) * (prod(inputs[1]) + prod(inputs[2]))


def _attention(inputs: Shapes, outputs: Shapes) -> int:
    """Queries by keys, then scores by values. Keys from a cache are in the second output."""
    keys = outputs[1] if len(outputs) > 1 and len(outputs[1]) == 4 else inputs[1]
    return keys[-2] * (prod(inputs[0]) + prod(outputs[0]))


_HEAVY: dict[str, Callable[[Shapes, Shapes], int]] = {
    "Attention": _attention,
    "Conv": _convolution,
    "ConvInteger": _convolution,
    "ConvTranspose": lambda inputs, outputs: prod(inputs[0]) * prod(inputs[1][1:]),
    "GRU": _recurrent,
    "Gemm": lambda inputs, outputs: prod(inputs[0]) * outputs[0][-1],  # holds for a transposed A too
    "LSTM": _recurrent,
    "MatMul": _product,
    "MatMulInteger": _product,
    "QLinearConv": lambda inputs, outputs: prod(outputs[0]) * prod(inputs[3][1:]),
    "QLinearMatMul": _product,
    "RNN": _recurrent,
}


def multiply_adds(operator: str, inputs: Shapes, outputs: Shapes) -> int | None:
    """None for an operator that is not known to be light and has no rule."""
    if operator in _LIGHT:
        return 0
    return _HEAVY[operator](inputs, outputs) if operator in _HEAVY else None
