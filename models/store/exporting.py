"""Writing ONNX graphs. Only a Recipe's `export` calls this: it needs onnx, and a trace needs torch."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from maoi.models.runtime.engines import onnx_runtime

__all__ = ["export_onnx", "quantize_dynamic"]

OPSET = 17


def export_onnx(
    module: Any,
    inputs: Mapping[str, Any],
    path: Path,
    *,
    outputs: Sequence[str],
    dynamic_axes: Mapping[str, Mapping[int, str]] | None = None,
    weightless: bool = False,
) -> None:
    """Trace `module` on the example tensors in `inputs`, which are named and in the order of `forward`."""
    import torch

    # The tracing exporter takes seconds where the dynamo one takes minutes, and it handles packed LSTMs.
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore")
        torch.onnx.export(
            module.eval(),
            tuple(inputs.values()),
            str(path),
            input_names=list(inputs),
            output_names=list(outputs),
            dynamic_axes={name: dict(axes) for name, axes in (dynamic_axes or {}).items()},
            opset_version=OPSET,
            dynamo=False,
            export_params=not weightless,
            do_constant_folding=not weightless,
            keep_initializers_as_inputs=weightless,
        )
    if weightless:
        from maoi.models.store.weightless import mark_weights

        mark_weights(path, inputs)


def quantize_dynamic(path: Path, operators: Sequence[str] = ("MatMul", "Gemm", "LSTM")) -> Path:
    """Write `<stem>.int8.onnx` with int8 weights, whose activations are scaled as it runs.

    This suits dense and LSTM layers. It slows convolutions down, and ONNX Runtime has no int8 GRU.
    """
    onnx_runtime()
    from onnxruntime import quantization

    target = path.with_suffix(".int8.onnx")
    quantization.quantize_dynamic(
        path,
        target,
        op_types_to_quantize=list(operators),
        per_channel=True,
        weight_type=quantization.QuantType.QInt8,
    )
    return target
