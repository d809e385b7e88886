"""Whether an engine and precision answer, on this machine, as the float network does.

The int8 graphs were scored on data sets when they were made. What varies between machines is their
arithmetic, such as sums that overflow on processors without VNNI, and a few samples show that.
"""

import logging
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from maoi.core.errors import MaoiError
from maoi.core.settings.models import ModelSettings
from maoi.core.types.names import NetworkName
from maoi.core.types.results import AudioOutput, Box, Detection, EngineChoice, SignalOutput
from maoi.core.types.samples import Sample
from maoi.core.types.schema import Data
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.loading import load_network
from maoi.models.vision.boxes import overlap

__all__ = ["Agreement", "check_accuracy"]

log = logging.getLogger(__name__)

_SURE_SCORE, _UNSURE_SCORE = 0.6, 0.2


class Agreement(Data):
    passed: bool
    error: float | None  # None when the choice did not load, or did not answer with numbers
    limit: float
    measure: str
    cpu_share: float | None = None  # its CPU time over the reference's, on these samples


def _logit_error(found: np.ndarray, expected: np.ndarray) -> float:
    return float(np.std(found - expected) / (np.std(expected) + 1e-9))


def _box_error(found: Detection, expected: Detection) -> float:
    """For each sure box of either answer, how far its nearest twin in the other is. 1 means none is near.

    The answers include unsure boxes, so a score that slips under a threshold is not taken for a lost box.
    """
    ours, theirs = found.boxes or (), expected.boxes or ()
    errors = [
        min([1.0, *(_apart(box, twin) for twin in others if twin.label == box.label)])
        for boxes, others in ((ours, theirs), (theirs, ours))
        for box in boxes
        if box.score >= _SURE_SCORE
    ]
    return float(np.mean(errors)) if errors else 0.0


def _apart(one: Box, other: Box) -> float:
    """One minus the intersection over the union, plus the difference of the scores."""
    return 1 - overlap(one, other) + abs(one.score - other.score)


def _text_error(found: AudioOutput, expected: AudioOutput) -> float:
    return float(found.text != expected.text)


def _forecast_error(found: SignalOutput, expected: SignalOutput) -> float:
    if found.forecast is None or expected.forecast is None:
        return float(found.forecast != expected.forecast)
    shift = np.abs(np.subtract(found.forecast.median, expected.forecast.median)).mean(axis=0)
    band = np.abs(np.subtract(expected.forecast.high, expected.forecast.low)).mean(axis=0)
    return float(np.mean(shift / (band + 1e-9)))


@dataclass(frozen=True)
class _Measure:
    name: str
    limit: float  # for the mean over the samples
    error: Callable[[Any, Any], float]


_MEASURES: dict[NetworkName, _Measure] = {
    "resnet": _Measure("error of the logits over their spread", 0.12, _logit_error),
    "detector": _Measure("error of the boxes' places and scores", 0.15, _box_error),
    "ds2": _Measure("share of transcripts that differ", 0.01, _text_error),
    "tft": _Measure("shift of the forecast over the width of its band", 0.02, _forecast_error),
}


def check_accuracy(
    settings: ModelSettings,
    name: NetworkName,
    choices: Iterable[EngineChoice],
    samples: Sequence[Sample] = (),
) -> dict[EngineChoice, Agreement]:
    """Compare each choice with ONNX Runtime in fp32. The image networks have `samples` of their own."""
    samples = samples or _own_samples(name)
    if not samples:
        raise ValueError(f"checking {name} needs samples")
    measure = _MEASURES[name]
    changes = {"engine": "auto", "precision": "auto", "device": "auto", "detector_min_score": _UNSURE_SCORE}
    unpinned = settings.model_copy(update=changes)
    reference = expected, expected_cpu_s = _answers(unpinned, name, EngineChoice(), samples)
    agreements = {}
    for choice in choices:
        try:
            found, cpu_s = (
                reference if choice == EngineChoice() else _answers(unpinned, name, choice, samples)
            )
            error = float(np.mean(list(map(measure.error, found, expected))))
        except Exception as failure:  # each engine has exceptions of its own
            log.debug("%s fails in %s: %s", name, choice.label, failure)
            error, cpu_s = np.nan, 0.0
        agreements[choice] = Agreement(
            passed=error <= measure.limit,
            error=error if np.isfinite(error) else None,
            limit=measure.limit,
            measure=measure.name,
            cpu_share=cpu_s / expected_cpu_s if cpu_s and expected_cpu_s else None,
        )
    return agreements


def _own_samples(name: NetworkName) -> Sequence[Sample]:
    if name not in ("resnet", "detector"):
        return ()
    from maoi.models.vision.probes import probe_photos, probe_sheet

    # A detector may be slow, so it gets few pictures with many objects.
    return probe_photos() if name == "resnet" else [probe_photos()[0], probe_sheet(2), probe_sheet(3)]


def _answers(
    settings: ModelSettings, name: NetworkName, choice: EngineChoice, samples: Sequence[Sample]
) -> tuple[list[Any], float]:
    """The answers, and the CPU time of all but the first, which warms the engine up."""
    recipe = recipe_for(name, settings)
    if recipe is None:
        raise MaoiError("there is no detector to check")
    network, identity = load_network(recipe, settings, choice)
    if identity.choice != choice:
        raise MaoiError("this machine does not offer it")
    # A label hides all but the largest logit, so a classifier is asked for the logits.
    ask = getattr(network, "logits", network)
    answers, start_s = [ask(samples[0])], time.process_time()
    answers += map(ask, samples[1:])
    return answers, time.process_time() - start_s if samples[1:] else 0.0
