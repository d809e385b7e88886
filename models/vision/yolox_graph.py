"""Rewrites a YOLOX export so that it does less work for the same boxes. Names and opset may be any.

Each rewritten graph is compared with the one that it came from, and dropped if it answers otherwise.
"""

import logging
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import onnx
from onnx import helper, numpy_helper, version_converter

from maoi.models.runtime import engines
from maoi.models.runtime.int8_weights import save_int8
from maoi.models.vision.graph_parts import attributes, needed_for, part_of
from maoi.models.vision.int8 import graph_rewrite as int8
from maoi.models.vision.probes import probe_photos, probe_sheet
from maoi.models.vision.yolo import Description, letterbox
from maoi.models.vision.yolo_reading import YOLOX_STRIDES_PX, grid_cells
from maoi.models.vision.yolox_head import FEATURES, TRUNK, ClassBranches, branch_path

log = logging.getLogger(__name__)

_PER_CHANNEL_OPSET = 13
_SIDE_PX = 416
_FIRST_INT8_STRIDE_PX = 8  # the layers before it have outliers, and gain no speed in int8
_HEADROOM = 1.05  # for scenes unlike the probe photos
_TELLING_SCORE, _MAX_SCORE_ERROR = 0.25, 0.1
_BLANK = np.zeros((1, 3, 32, 32), np.float32)


def improve(graph: Path, description: Description) -> Description:
    """Free the size of `graph` in place, and write its trunk, branches and int8 form beside it, if it can."""
    try:
        model = _tidied(_with_free_size(onnx.load(graph)))
        _merge_stem(model)
        _check_rewrite(graph, model, description)
    except Exception as error:  # onnx and ONNX Runtime have exceptions of their own
        log.debug("The YOLOX graph is used as it is: %s", error)
        return description
    onnx.save(model, graph)
    description = description.model_copy(update={"trims_border": True})
    try:
        trunk, branches = _split_head(model, graph.parent)
        _check_split(model, trunk, branches, description)
    except Exception as error:
        log.debug("The YOLOX graph keeps its head: %s", error)
        return description
    trunk.metadata_props.add(key=engines.GAINS_FROM_SPIN, value="1")
    onnx.save(trunk, trunk_path := graph.with_stem(TRUNK))
    try:
        save_int8(_in_int8(trunk, branches, description), trunk_path)
    except Exception as error:
        log.debug("The YOLOX graph gets no int8 form: %s", error)
    return description.model_copy(update={"class_reach_cells": branches.reach_cells})


def _with_free_size(model: onnx.ModelProto) -> onnx.ModelProto:
    del model.graph.value_info[:]
    constants = {tensor.name for tensor in model.graph.initializer}
    for listed in [each for each in model.graph.input if each.name in constants]:
        model.graph.input.remove(listed)
    model.ir_version = max(model.ir_version, 7)
    batch, _, height, width = model.graph.input[0].type.tensor_type.shape.dim
    batch.dim_value, height.dim_param, width.dim_param = 1, "height", "width"
    model.graph.output[0].type.tensor_type.ClearField("shape")
    return model


def _tidied(model: onnx.ModelProto) -> onnx.ModelProto:
    """With constants and norms folded into weights, a name for each node, and an opset that int8 can use."""
    options = engines.session_options(1)
    options.graph_optimization_level = engines.onnx_runtime().GraphOptimizationLevel.ORT_ENABLE_BASIC
    with tempfile.TemporaryDirectory() as scratch:
        options.optimized_model_filepath = str(Path(scratch) / "tidied.onnx")
        engines.open_session(model.SerializeToString(), options)
        model = onnx.load(options.optimized_model_filepath)
    for opset in [each for each in model.opset_import if each.domain]:
        model.opset_import.remove(opset)
    if model.opset_import[0].version < _PER_CHANNEL_OPSET:
        model = version_converter.convert_version(model, _PER_CHANNEL_OPSET)
    constants = {tensor.name: tensor for tensor in model.graph.initializer}
    for index, node in enumerate(model.graph.node):
        node.name = f"{node.op_type}{index}"
        if node.op_type == "Reshape" and node.input[1] in constants:  # it may state the number of cells
            shape = np.append(numpy_helper.to_array(constants[node.input[1]])[:-1], -1)
            constants[node.input[1]].CopyFrom(numpy_helper.from_array(shape, node.input[1]))
    return _with_free_size(model)


def _merge_stem(model: onnx.ModelProto) -> None:
    """YOLOX moves each 2x2 block of pixels into channels, for a 3x3 convolution. One of 6x6 does both."""
    graph, image = model.graph, model.graph.input[0].name
    start = next(index for index, node in enumerate(graph.node) if node.op_type == "Conv")
    stem = graph.node[start]
    # Numbered pixels show which goes into which channel, whatever operators move them.
    numbered = np.zeros((1, 3, 32, 32), np.float32)
    numbered[0, :, :2, :2] = np.arange(12).reshape(3, 2, 2)
    moved = next(_values(model, [stem.input[0]], [numbered]))[0][0, :, 0, 0].astype(int)
    stored = next(tensor for tensor in graph.initializer if tensor.name == stem.input[1])
    weights = numpy_helper.to_array(stored)
    merged = np.zeros((len(weights), 3, 6, 6), np.float32)
    for channel, (colour, row, column) in enumerate(zip(*np.unravel_index(moved, (3, 2, 2)), strict=True)):
        merged[:, colour, row::2, column::2] = weights[:, channel]
    stored.CopyFrom(numpy_helper.from_array(merged, stored.name))
    stem.CopyFrom(
        helper.make_node("Conv", [image, *stem.input[1:]], stem.output, "stem", strides=(2, 2), pads=[2] * 4)
    )
    for index in reversed(range(start)):
        if graph.node[index].op_type != "Constant":
            del graph.node[index]


def _check_rewrite(original: Path, model: onnx.ModelProto, description: Description) -> None:
    size_px = description.size_px or (_SIDE_PX, _SIDE_PX)
    image = letterbox(probe_photos()[0].pixels, description, *size_px)[0]
    session = engines.open_session(original, engines.session_options(1))
    expected = session.run(None, {description.input_name: image})[0]
    (whole,), (part,) = _outputs(model, [image, image[..., :64, :96].copy()])
    if not np.allclose(whole, expected, atol=1e-2) or part.shape[1] != len(grid_cells(64, 96)):
        raise ValueError("rewritten, it answers otherwise")


def _split_head(model: onnx.ModelProto, folder: Path) -> tuple[onnx.ModelProto, ClassBranches]:
    """The trunk, and the class branches, which are written into `folder`."""
    writers = {node.output[0]: node.op_type for node in model.graph.node}
    heads = [
        node.input
        for node in model.graph.node
        if node.op_type == "Concat" and list(map(writers.get, node.input)) == ["Conv", "Sigmoid", "Sigmoid"]
    ]
    maps = next(_values(model, [head[0] for head in heads], [_BLANK]))
    heads = [heads[index] for index in np.argsort([-each.size for each in maps])]  # the finest grid first
    outputs, reach_cells = [], 0
    for (boxes, objectness, classes), stride_px in zip(heads, YOLOX_STRIDES_PX, strict=True):
        shared = [node.output[0] for node in needed_for(model, [boxes, objectness])]
        nodes = needed_for(model, [classes], shared)
        reach_cells = max(reach_cells, sum(max(attributes(node).get("pads", [0])) for node in nodes))
        outputs += [boxes, objectness, features := nodes[0].input[0]]
        source = helper.make_tensor_value_info(features, onnx.TensorProto.FLOAT, [1, None, None, None])
        branch = part_of(model, source, [classes])
        branch.graph.input[0].name = branch.graph.node[0].input[0] = FEATURES
        onnx.save(branch, branch_path(folder, stride_px))
    return part_of(model, model.graph.input[0], outputs), ClassBranches.open(folder, reach_cells)


def _check_split(
    whole: onnx.ModelProto, trunk: onnx.ModelProto, branches: ClassBranches, description: Description
) -> None:
    """At the twenty likeliest cells, so that a network with other classes than the photo's is checked too."""
    image = letterbox(probe_photos()[0].pixels, description, _SIDE_PX, _SIDE_PX)[0]
    table = description.table(next(_outputs(whole, [image])))
    min_score = float(np.sort(table[:, 4])[-21:-19].mean())
    expected = description.candidates(table, (_SIDE_PX, _SIDE_PX), len(description.labels), min_score)
    found = branches.candidates(next(_outputs(trunk, [image])), min_score)
    if not all(np.allclose(ours, theirs, 1e-3, 1e-3) for ours, theirs in zip(found, expected, strict=True)):
        raise ValueError("split, it answers otherwise")


def _in_int8(trunk: onnx.ModelProto, branches: ClassBranches, description: Description) -> onnx.ModelProto:
    """Ranges come from the probe photos, and the result is judged on their mirror images."""
    photos = [photo.pixels for photo in (*probe_photos(), probe_sheet())]
    size_px = description.size_px or (_SIDE_PX, _SIDE_PX)
    images = [letterbox(photo, description, *size_px)[0] for photo in photos]
    mirrored = [letterbox(photo[:, ::-1], description, *size_px)[0] for photo in photos]
    theirs = _scores(trunk, branches, mirrored)
    in_float = _float_nodes(trunk)
    names = int8.activations(trunk, in_float)
    seen = np.array([[(each.min(), each.max()) for each in run] for run in _values(trunk, names, images)])
    lows, highs = (_HEADROOM * seen.min(axis=(0, 2))).tolist(), (_HEADROOM * seen.max(axis=(0, 2))).tolist()
    int8.quantize(trunk, list(zip(lows, highs, strict=True)), in_float)
    ours = _scores(trunk, branches, mirrored)
    telling = np.maximum(ours, theirs) > _TELLING_SCORE
    if not telling.any():
        raise ValueError("it finds nothing in the probe photos, so they cannot give its ranges")
    if not (error := np.abs(ours - theirs)[telling].mean()) <= _MAX_SCORE_ERROR:
        raise ValueError(f"its scores would move by {error:.3f}")
    return trunk


def _scores(trunk: onnx.ModelProto, branches: ClassBranches, images: Iterable[np.ndarray]) -> np.ndarray:
    """The score of every cell of every image."""
    return np.concatenate([branches.candidates(outputs, 0).scores for outputs in _outputs(trunk, images)])


def _outputs(model: onnx.ModelProto, images: Iterable[np.ndarray]) -> Iterator[list[np.ndarray]]:
    return _values(model, [output.name for output in model.graph.output], images)


def _float_nodes(model: onnx.ModelProto) -> set[str]:
    """The convolutions at the finest strides, and those that write the answer."""
    convolutions = [node for node in model.graph.node if node.op_type == "Conv"]
    outputs = next(_values(model, [node.output[0] for node in convolutions], [_BLANK]))
    early = {
        node.name
        for node, values in zip(convolutions, outputs, strict=True)
        if _BLANK.shape[-1] / values.shape[-1] < _FIRST_INT8_STRIDE_PX
    }
    convolved: set[str] = set()
    for node in reversed(model.graph.node):
        if node.op_type == "Conv" or not convolved.isdisjoint(node.output):
            convolved.update(node.input)
    return early | {node.name for node in convolutions if node.output[0] not in convolved}


def _values(
    model: onnx.ModelProto, names: list[str], images: Iterable[np.ndarray]
) -> Iterator[list[np.ndarray]]:
    """The named tensors, for each image."""
    tapped = onnx.ModelProto()
    tapped.CopyFrom(model)
    del tapped.graph.output[:]
    tapped.graph.output.extend(map(helper.make_empty_tensor_value_info, names))
    session = engines.open_session(tapped.SerializeToString(), engines.session_options(1))
    return (session.run(names, {model.graph.input[0].name: image}) for image in images)
