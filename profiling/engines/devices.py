"""Which accelerators work on this machine."""

import tempfile
from pathlib import Path

import numpy as np

from maoi.core.types.results import Device, EngineChoice
from maoi.models.runtime.engines import ENGINE_OF, DeviceFailure, open_graph


def survey_devices() -> dict[Device, str | None]:
    """For each accelerator, why it cannot run a small convolution. None for one that can."""
    reasons: dict[Device, str | None] = dict.fromkeys(ENGINE_OF)
    pixels = np.ones((1, 3, 8, 8), np.float32)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "probe.onnx")
        path.write_bytes(_convolution(pixels.shape))
        for device, engine in ENGINE_OF.items():
            try:
                open_graph(path, EngineChoice(engine=engine, device=device), threads=1)({"x": pixels})
            except DeviceFailure as failure:
                reasons[device] = str(failure)
    return reasons


def _convolution(shape: tuple[int, ...]) -> bytes:
    from onnx import TensorProto, helper, numpy_helper

    x, y = (helper.make_tensor_value_info(name, TensorProto.FLOAT, shape) for name in "xy")
    weights = numpy_helper.from_array(np.ones((3, 3, 1, 1), np.float32), "w")
    graph = helper.make_graph([helper.make_node("Conv", ["x", "w"], ["y"])], "probe", [x], [y], [weights])
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    return bytes(model.SerializeToString())
