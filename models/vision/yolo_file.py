"""Finds out what a user's YOLO ONNX file takes and gives, by trying it on the probe photos."""

import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from maoi.core.child_process import run_apart
from maoi.core.errors import InputError
from maoi.core.settings.normalisation import Normalisation
from maoi.core.types.results import Box
from maoi.models.runtime import engines
from maoi.models.store.remarks import Remarks
from maoi.models.vision.boxes import overlap
from maoi.models.vision.graph_port import ImagePort, ports_of
from maoi.models.vision.labels import COCO_LABELS, labels_file, labels_for, names_in_metadata, own_labels
from maoi.models.vision.onnx_file import blaming, data_files
from maoi.models.vision.probes import probe_scenes
from maoi.models.vision.sense import judge_normalisation, normalisations_for
from maoi.models.vision.yolo import Description, Yolo, letterbox, usual_normalisation
from maoi.models.vision.yolo_layouts import fitting_readings

__all__ = ["adopt"]

_SETTING = "models.detector_normalisation"
_PROBE_SIDE_PX = 320  # a multiple of every YOLO's stride
_LEAST_SCORE, _LEAST_OVERLAP = 0.25, 0.5
_MOST_BOXES = 8  # in a probe photo. A reading that gives more finds its objects partly by chance
_LEAST_SENSE = 0.25  # more than one of the four objects was found
_AMPLE_SENSE = 0.7  # YOLOX-Nano reaches 0.76, and 0.73 with red and blue swapped
_CLEAR_GAIN = 0.05  # for the detector's other scalings and orders of colours, over its family's


@dataclass(frozen=True)
class _Trial:
    description: Description  # its labels are the classes' numbers
    is_guess: bool
    sense: float  # 1 if it found each object of the probe photos exactly, and with certainty
    classes_of: dict[str, set[int]]  # for each kind of object that it found, the classes that it said


def adopt(path: Path, folder: Path, normalisation: str | None = None) -> None:
    """Write the graph into `folder` as one file, with its description and remarks."""
    copy = folder / "detector.onnx"
    if data_files(path):  # this and the rewriting are done apart, so that an agent does not keep onnx
        run_apart(
            "maoi.models.vision.onnx_file:join", {"graph": path, "target": copy}, f"reading {path.name}"
        )
    else:
        shutil.copyfile(path, copy)
    with blaming(path, copy):
        session = engines.open_session(copy, engines.session_options(1))
        description, remarks = _describe(session, path, normalisation)
    if description.layout == "cells":
        arguments = {"graph": copy, "description": description}
        description = run_apart("maoi.models.vision.yolox_graph:improve", arguments, f"preparing {path.name}")
    (folder / "description.json").write_bytes(description.model_dump_json().encode())
    remarks.write(folder)


def _describe(session: Any, path: Path, stated: str | None) -> tuple[Description, Remarks]:
    metadata = session.get_modelmeta().custom_metadata_map
    if metadata.get("task", "detect") not in ("detect", "segment", "pose"):
        raise InputError(
            f"{path} was exported for the task '{metadata['task']}', not to detect upright boxes"
        )
    port, names = ports_of(session, path, _PROBE_SIDE_PX)[0], names_in_metadata(metadata)
    normalisations = normalisations_for(port, stated or "0..1", usual_normalisation(is_yolox=True))
    trials: list[_Trial] = []
    for each in normalisations:
        trials += _trials(session, port, each, len(names))
        if any(one.sense >= _AMPLE_SENSE and (stated or _is_usual(one)) for one in trials):
            break  # a large network takes seconds for each
    allowed = [one for one in trials if not stated or one.description.normalisation == normalisations[0]]
    if (best := _best(allowed)) is None:
        found = " and ".join(str(list(np.shape(each))) for each in _outputs(session, port, "0..1")[0][0])
        raise InputError(
            f"{path} answers with {found}, which is not boxes and scores as YOLOv5 to 11 or YOLOX give them. "
            "Export it with `yolo export format=onnx`"
        )
    labels = _labels(path, best, names)
    changes = {"labels": labels, "stride_px": 64 if metadata.get("stride") == "64" else 32}
    description = best.description.model_copy(update=changes)
    doubts = tuple(
        f"{path.name} {doubt}" for doubt in _doubts(best, trials, labels, path, is_stated=bool(stated))
    )
    assumed = f"{path.name} gets pixels normalised as '{description.normalisation}', which suits it best"
    return description, Remarks(assumed="" if _is_usual(best) or stated else assumed, doubts=doubts)


def _outputs(session: Any, port: ImagePort, normalisation: str) -> list[tuple[list[Any], Any]]:
    """For each probe scene: the graph's outputs, and the scene's place in its input."""
    framing = Description(
        **dict(port), layout="rows", stride_px=32, labels=[], is_yolox=True, normalisation=normalisation
    )
    size_px = port.size_px or (_PROBE_SIDE_PX, _PROBE_SIDE_PX)
    framed = (letterbox(scene, framing, *size_px) for scene, _ in probe_scenes())
    return [(session.run(None, {port.input_name: image}), place) for image, place in framed]


def _trials(session: Any, port: ImagePort, normalisation: str, named: int) -> Iterator[_Trial]:
    size_px = port.size_px or (_PROBE_SIDE_PX, _PROBE_SIDE_PX)
    answers, objects = _outputs(session, port, normalisation), [box for _, box in probe_scenes()]
    for fit in fitting_readings([outputs for outputs, _ in answers], size_px, named):
        description = Description(
            **dict(port),
            **dict(fit.reading),
            stride_px=32,
            labels=[f"class {index}" for index in range(fit.classes)],
            is_yolox=fit.is_yolox,
            normalisation=normalisation,
        )
        yolo = Yolo(session.run, description, *size_px, _LEAST_SCORE)
        sense, classes_of = 0.0, dict[str, set[int]]()
        for (outputs, place), truth in zip(answers, objects, strict=True):
            boxes = yolo.decode(outputs, size_px, place).boxes or ()
            if hits := [box for box in boxes[:_MOST_BOXES] if overlap(box, truth) >= _LEAST_OVERLAP]:
                sense += hits[0].score * overlap(hits[0], truth) * min(1, _MOST_BOXES / len(boxes))
                classes_of.setdefault(truth.label, set()).update(map(_class_of, hits))
        # Objectness, misread as the first class, finds the objects too. Only a second class rules that out.
        may_be_objectness = fit.is_guess and fit.reading.layout == "columns" and fit.classes > 1
        if not (may_be_objectness and all(0 in found for found in classes_of.values())):
            yield _Trial(description, fit.is_guess, sense / len(objects), classes_of)


def _class_of(box: Box) -> int:
    return int(box.label.removeprefix("class "))


def _is_usual(trial: _Trial) -> bool:
    """Whether it scales pixels as its family does."""
    description = trial.description
    usual = normalisations_for(description, usual_normalisation(is_yolox=description.is_yolox))[0]
    return Normalisation.parse(description.normalisation) == Normalisation.parse(usual)


def _best(trials: Sequence[_Trial]) -> _Trial | None:
    """The one that finds the objects. If none does, the likeliest: its classes may be others."""
    if sensible := [trial for trial in trials if trial.sense >= _LEAST_SENSE]:
        return max(
            sensible, key=lambda trial: trial.sense + _CLEAR_GAIN * (_is_usual(trial) - trial.is_guess)
        )
    return max((trial for trial in trials if not trial.is_guess), key=_is_usual, default=None)


def _labels(path: Path, trial: _Trial, names: list[str]) -> list[str]:
    """Many exports hold no names. They get COCO's if they number people as COCO does, and have its size."""
    classes = len(trial.description.labels)
    numbered_as_coco = [COCO_LABELS.index(kind) in found for kind, found in trial.classes_of.items()]
    if not names and classes in (0, len(COCO_LABELS)) and sum(numbered_as_coco) >= 2:
        names = list(COCO_LABELS)
    return labels_for(path, classes or len(own_labels(path) or names), names)


def _doubts(
    best: _Trial, trials: Sequence[_Trial], labels: list[str], path: Path, *, is_stated: bool
) -> Iterator[str]:
    used = best.description.normalisation
    sense = {
        trial.description.normalisation: trial.sense for trial in sorted(trials, key=lambda one: one.sense)
    }
    if better := judge_normalisation(sense, used):
        yield f"finds objects far better with {_SETTING} = '{better}'. It may miss most until you set that"
    elif not best.classes_of or best.sense < _LEAST_SENSE:
        yield from _unconfirmed(best, labels, is_stated=is_stated)
    for kind, classes in best.classes_of.items():
        said = [labels[index] for index in sorted(classes) if index < len(labels)]
        if kind == "person" and kind in labels and kind not in said and best.sense >= _LEAST_SENSE:
            yield f"takes people for {' or '.join(said) or 'another class'}. Check {labels_file(path).name}"


def _unconfirmed(best: _Trial, labels: list[str], *, is_stated: bool) -> Iterator[str]:
    if is_stated and not {box.label for _, box in probe_scenes()} & {label.lower() for label in labels}:
        return  # it has other classes, and the user has said how to feed it
    yield (
        "does not find the people, cat and cup in the shipped photos, so its boxes could not be checked. "
        f"It gets pixels normalised as '{best.description.normalisation}'. "
        f"Try it with `maoi infer` on a photo of your own, and state {_SETTING}"
    )
