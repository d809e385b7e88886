"""The multiply-adds of an Einsum."""

from collections.abc import Sequence
from math import prod

Axes = dict[str, int]  # sizes by label


def einsum_multiply_adds(equation: str, shapes: Sequence[Sequence[int]]) -> int:
    """Operands are contracted in pairs from the left, as ONNX Runtime does."""
    terms, has_output, output = equation.replace(" ", "").partition("->")
    operands = [_axes(term, shape) for term, shape in zip(terms.split(","), shapes, strict=True)]
    kept = set(output) if has_output else {label for label in terms if terms.count(label) == 1}
    if "..." in output or not has_output:
        kept |= {label for axes in operands for label in axes if label.isdigit()}
    total, left = 0, operands[0]
    for index, right in enumerate(operands[1:], start=2):
        needed = kept.union(*operands[index:])
        # An axis that only one side has, or that the other side broadcasts, is summed before any product.
        summed = {label for label in left if label not in needed and left[label] == right.get(label)}
        sizes = {label: max(left.get(label, 1), right.get(label, 1)) for label in left | right}
        left = {label: size for label, size in sizes.items() if label in needed}
        if summed:  # else the products are elementwise, as in Mul
            total += prod(left.values()) * prod(sizes[label] for label in summed)
    return total


def _axes(term: str, shape: Sequence[int]) -> Axes:
    """The axes of an ellipsis are numbered from the right, as they broadcast."""
    before, _, after = term.partition("...")
    unnamed = len(shape) - len(before) - len(after)
    return dict(zip([*before, *map(str, reversed(range(unnamed))), *after], shape, strict=True))
