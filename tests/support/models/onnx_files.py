"""Tiny ONNX files in the layouts that YOLO exports have, whose answers are known."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

NAMES = {0: "person", 1: "dog"}
CELLS = 8  # candidates a side


def write_graph(path, nodes, constants, shape, metadata=None, element=TensorProto.FLOAT):
    graph = helper.make_graph(
        nodes,
        "test",
        [helper.make_tensor_value_info("images", element, shape)],
        [helper.make_tensor_value_info("output0", TensorProto.FLOAT, None)],
        [numpy_helper.from_array(np.asarray(value), name) for name, value in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    helper.set_model_props(model, metadata or {})
    onnx.save(model, path)
    return path


def write_yolo(path, layout="columns", *, size=(64, 64), dynamic=False, half=False, extra=0, metadata=None):
    """Each cell of an 8 x 8 grid is a candidate of its own size: a person if it is red, a dog if blue."""
    height, width = size
    cell_height, cell_width = height // CELLS, width // CELLS
    y, x = (np.indices((CELLS, CELLS)).reshape(2, -1) + 0.5) * [[cell_height], [cell_width]]
    sizes = np.broadcast_to([[cell_width], [cell_height]], (2, CELLS**2))
    constants = {
        "colours": np.float32([[20, -20, -20], [-20, -20, 20]]).reshape(2, 3, 1, 1),
        "bias": np.float32([-10, -10]),
        "flat": np.int64([1, 2, -1]),
        "boxes": np.float32([[x, y, *sizes]]),
        "objectness": np.full((1, 1, CELLS**2), 0.9, np.float32),
        "masks": np.full((1, extra, CELLS**2), 3, np.float32),
    }
    cell = [cell_height, cell_width]
    nodes = [
        helper.make_node("Cast", ["images"], ["floats"], to=TensorProto.FLOAT),
        helper.make_node("AveragePool", ["floats"], ["cells"], kernel_shape=cell, strides=cell),
        helper.make_node("Conv", ["cells", "colours", "bias"], ["logits"]),
        helper.make_node("Reshape", ["logits", "flat"], ["flat_logits"]),
        helper.make_node("Sigmoid", ["flat_logits"], ["scores"]),
    ]
    if layout == "columns":
        parts = ["boxes", "scores", "masks"] if extra else ["boxes", "scores"]
        nodes.append(helper.make_node("Concat", parts, ["output0"], axis=1))
    else:
        parts = ["boxes", "objectness", "scores"]
        if layout == "finished":
            constants["boxes"] = np.float32([[*([x, y] - sizes / 2), *([x, y] + sizes / 2)]])
            parts = ["boxes", "best", "class"]
            nodes += [
                helper.make_node("ReduceMax", ["scores"], ["best"], axes=[1]),
                helper.make_node("ArgMax", ["scores"], ["index"], axis=1),
                helper.make_node("Cast", ["index"], ["class"], to=TensorProto.FLOAT),
            ]
        nodes += [
            helper.make_node("Concat", parts, ["table"], axis=1),
            helper.make_node("Transpose", ["table"], ["output0"], perm=[0, 2, 1]),
        ]
    shape = ["batch", 3, "height", "width"] if dynamic else [1, 3, height, width]
    metadata = {"names": str(NAMES)} if metadata is None else metadata
    return write_graph(
        path, nodes, constants, shape, metadata, TensorProto.FLOAT16 if half else TensorProto.FLOAT
    )
