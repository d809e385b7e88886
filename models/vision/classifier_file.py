"""Finds out what a user's ONNX classifier takes and gives, and whether its answers make sense."""

import functools
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from maoi.core.errors import InputError
from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import EngineChoice
from maoi.models.runtime import engines
from maoi.models.store.remarks import Remarks
from maoi.models.vision import classifier
from maoi.models.vision.graph_port import ImagePort, Size, ports_of
from maoi.models.vision.labels import classifier_labels, names_in_metadata
from maoi.models.vision.onnx_classifier import Description, OnnxClassifier
from maoi.models.vision.onnx_file import blaming, load_whole
from maoi.models.vision.pixels import resize
from maoi.models.vision.probes import probe_photos
from maoi.models.vision.sense import classifier_doubt, normalisations_for

_SETTING = "models.resnet_normalisation"
_SWEPT_SIDES_PX = (96, 128, 416)  # a size counts as free if the graph takes what a calibration gives it
# Transformers are often exported with free axes, and yet take only the size that they were trained at.
_USUAL_SIDES_PX = (224, 256, 384, 299, 240, 192, 160, 128, 96, 64, 32, 28, 448, 512, 518)
_MIN_LOGITS_TO_TEACH_ON = 100
_DENSE = ("Gemm", "MatMul", "Conv")
_TO_CHANCES = ("Softmax", "Sigmoid")
_REARRANGING = ("Identity", "Cast", "Reshape", "Flatten", "Squeeze", "Unsqueeze", "Transpose", "Dropout")
_ROUNDING = ("QuantizeLinear", "DequantizeLinear")


def adopt(path: Path, folder: Path, normalisation: str | None, side_px: int) -> None:
    """Write the graph into `folder` as one file, with its description and remarks."""
    with blaming(path):
        model = load_whole(path)
        session = _open(model)
        port, size_px, outputs = _working_port(session, path, side_px)
        _state_input(model, port)
        index = _scores_output(session, outputs, path)
        steps = list(_steps_back(model, session.get_outputs()[index].name))
        normalisations = normalisations_for(port, normalisation or "imagenet")

        @functools.cache
        def scores_with(each: str) -> np.ndarray:
            return np.array(
                [_run(session, port, size_px, each, one.pixels)[index].ravel() for one in probe_photos()]
            )

        names = names_in_metadata(session.get_modelmeta().custom_metadata_map)
        description = Description(
            **dict(port),
            **_kind_of_scores(scores_with(normalisations[0]), steps),
            normalisation=normalisations[0],
            labels=classifier_labels(path, outputs[index].size, names),
        )
        doubts = tuple(f"{path.name} {doubt}" for doubt in _doubts(description, scores_with, normalisations))
        _keep_outputs(model, index, steps, description, size_px)
    onnx.save(model, folder / "classifier.onnx")
    (folder / "description.json").write_bytes(description.model_dump_json().encode())
    scaling = "unscaled" if port.input_type == "uint8" else f"normalised as '{normalisations[0]}'"
    source = "from" if normalisation else "assumed; see"
    Remarks(
        assumed=f"{path.name} gets {port.spelled(size_px)}, {scaling} ({source} {_SETTING}). "
        f"It gives {description.scores} for {len(description.labels)} classes",
        doubts=doubts,
    ).write(folder)


def remark_on_weights(path: Path, folder: Path, settings: ModelSettings) -> None:
    """Put the ResNet-18 that was exported from `path` into `folder` to the same test."""
    graph = engines.open_graph(folder / "classifier.onnx", EngineChoice(), 1)
    network = classifier.load(folder, lambda *_: graph, settings)
    chances = np.array([classifier.softmax(network.logits(photo)) for photo in probe_photos()])
    if doubt := classifier_doubt(lambda _: chances, ["imagenet"], network.labels):
        Remarks(doubts=(f"{path.name} {doubt}",)).write(folder)


def _open(model: onnx.ModelProto) -> Any:
    return engines.open_session(model.SerializeToString(), engines.session_options(1))


def _run(session: Any, port: ImagePort, size_px: Size, normalisation: str, pixels: np.ndarray) -> list[Any]:
    image = port.tensor(resize(pixels, size_px[1], size_px[0]), normalisation)
    return session.run(None, {port.input_name: image})


def _working_port(session: Any, path: Path, side_px: int) -> tuple[ImagePort, Size, list[Any]]:
    """The first reading of the input with which the graph runs, the size, and its outputs for a photo."""
    photo, failures = probe_photos()[0].pixels, []

    def outputs_at(port: ImagePort, size_px: Size) -> list[Any] | None:
        try:
            return _run(session, port, size_px, "imagenet", photo)
        except Exception as error:  # ONNX Runtime's own exceptions share no base
            failures.append(error)
            return None

    for port in ports_of(session, path, side_px):
        sizes = [port.size_px] if port.size_px else [(side, side) for side in (side_px, *_USUAL_SIDES_PX)]
        for size_px in sizes:
            if not (outputs := outputs_at(port, size_px)):
                continue
            others = (outputs_at(port, (side, side)) for side in (side_px, *_SWEPT_SIDES_PX))
            is_free = not port.size_px and all(
                other and np.shape(other[0]) == np.shape(outputs[0]) for other in others
            )
            return port.model_copy(update={"size_px": None if is_free else size_px}), size_px, outputs
    raise failures[0]


def _state_input(model: onnx.ModelProto, port: ImagePort) -> None:
    """Fix the axes that we do not vary, and give free ones the names by which the engines specialise them."""
    height, width = port.size_px or ("height", "width")
    channels = 1 if port.is_grey else 3
    axes = [height, width, channels] if port.channels_last else [channels, height, width]
    shape = [1, *axes] if port.has_batch else axes
    stated = next(each for each in model.graph.input if each.name == port.input_name)
    stated.CopyFrom(onnx.helper.make_tensor_value_info(stated.name, stated.type.tensor_type.elem_type, shape))
    del model.graph.value_info[:]


def _scores_output(session: Any, outputs: list[Any], path: Path) -> int:
    """Among several, such as a class's index or the features, the name tells."""
    vectors = [
        index
        for index, values in enumerate(outputs)
        if isinstance(values, np.ndarray)
        and values.size > 0
        and values.size == max(values.shape, default=1)
        and (values.dtype.kind == "f" or values.dtype == np.uint8)
    ]
    if not vectors:
        found = ", ".join(
            f"{each.type} {list(np.shape(values))}"
            for each, values in zip(session.get_outputs(), outputs, strict=True)
        )
        raise InputError(f"{path} answers with {found}; a classifier gives a score for each class")

    def rank(index: int) -> int:
        name = session.get_outputs()[index].name.lower()
        suggests_features = bool(re.search("feat|embed|pool|hidden|aux", name))
        suggests_scores = bool(re.search("logit|prob|score|softmax", name))
        return suggests_features - suggests_scores

    return min(vectors, key=rank)


def _steps_back(model: onnx.ModelProto, output: str) -> Iterator[onnx.NodeProto]:
    """The nodes that compute an output, last first, along their first computed input."""
    writers = {name: node for node in model.graph.node for name in node.output if node.op_type != "Constant"}
    while node := writers.get(output):
        if node.op_type not in _REARRANGING + _ROUNDING:
            yield node
        output = next((name for name in node.input if name in writers), "")


def _kind_of_scores(answers: np.ndarray, steps: Sequence[onnx.NodeProto]) -> dict[str, Any]:
    """`answers` is (photos, classes). Chances show in the last operator, or by adding up to one."""
    full_scale = 255.0 if answers.dtype == np.uint8 else 1.0
    values = answers.astype(np.float64) / full_scale
    adds_up = values.shape[1] > 1 and values.min() >= 0 and np.allclose(values.sum(axis=1), 1, atol=0.02)
    if adds_up or (steps and steps[0].op_type.removeprefix("QLinear") in _TO_CHANCES):
        return {"scores": "chances", "full_scale": full_scale}
    return {"scores": "logits"}


def _keep_outputs(
    model: onnx.ModelProto,
    index: int,
    steps: Sequence[onnx.NodeProto],
    description: Description,
    size_px: Size,
) -> None:
    """The scores and, where those say too little to teach on, what the last dense layer reads."""
    scores = onnx.ValueInfoProto()
    scores.CopyFrom(model.graph.output[index])
    scores.type.tensor_type.ClearField("shape")
    del model.graph.output[:]
    model.graph.output.append(scores)
    dense = next((node for node in steps if node.op_type in _DENSE), None)
    if not dense or (description.scores == "logits" and len(description.labels) >= _MIN_LOGITS_TO_TEACH_ON):
        return
    features = "maoi.features"
    model.graph.node.append(
        onnx.helper.make_node("Cast", dense.input[:1], [features], to=onnx.TensorProto.FLOAT)
    )
    model.graph.output.append(onnx.helper.make_tensor_value_info(features, onnx.TensorProto.FLOAT, None))
    session = _open(model)
    values = OnnxClassifier(lambda feeds: session.run(None, feeds), description, size_px).outputs(
        probe_photos()[0]
    )[1]
    if values.size != max(values.shape):  # a map over the picture, which the graph pools afterwards
        del model.graph.node[-1], model.graph.output[-1]


def _doubts(
    description: Description, scores_with: Callable[[str], np.ndarray], normalisations: Sequence[str]
) -> Iterator[str]:
    """`scores_with` a normalisation gives (probe photos, outputs)."""
    if scores_with(description.normalisation).dtype == np.uint8 and description.scores == "logits":
        yield "gives its scores as bytes of an unknown scale, so its confidence says nothing"

    def chances_with(each: str) -> np.ndarray:
        return np.array(list(map(description.chances, scores_with(each))))

    if doubt := classifier_doubt(chances_with, normalisations, description.labels):
        yield doubt
