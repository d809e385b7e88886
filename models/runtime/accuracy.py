"""Whether an engine and precision answer, on this machine, as the float network does.

The int8 graphs were scored on data sets when they were made. What varies between machines is their
arithmetic, such as sums that overflow on processors without VNNI, and a few samples show that.
"""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from maoi.core.boxes import union_area
from maoi.core.errors import MaoiError
from maoi.core.settings.models import ModelSettings
from maoi.core.types.names import NetworkName
from maoi.core.types.results import AudioOutput, Detection, EngineChoice, SignalOutput
from maoi.core.types.samples import Sample
from maoi.core.types.schema import Data
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.loading import load_network

__all__ = ["Agreement", "check_accuracy"]

log = logging.getLogger(__name__)


class Agreement(Data):
    passed: bool
    error: float | None  # None when the choice did not load, or did not answer with numbers
    limit: float
    measure: str


def _logit_error(found: np.ndarray, expected: np.ndarray) -> float:
    return float(np.std(found - expected) / (np.std(expected) + 1e-9))


def _area_error(found: Detection, expected: Detection) -> float:
    return abs(union_area(found.boxes or ()) - union_area(expected.boxes or ()))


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
    "detector": _Measure("absolute error of R^img", 0.01, _area_error),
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
    if not samples and name in ("resnet", "detector"):
        from maoi.models.vision.probes import probe_photos

        samples = probe_photos()
    if not samples:
        raise ValueError(f"checking {name} needs samples")
    measure = _MEASURES[name]
    unpinned = settings.model_copy(update={"engine": "auto", "precision": "auto"})
    expected = _answers(unpinned, name, EngineChoice(), samples)
    agreements = {}
    for choice in choices:
        try:
            found = expected if choice == EngineChoice() else _answers(unpinned, name, choice, samples)
            error = float(np.mean(list(map(measure.error, found, expected))))
        except Exception as failure:  # each engine has exceptions of its own
            log.debug("%s fails in %s %s: %s", name, choice.engine, choice.precision, failure)
            error = np.nan
        agreements[choice] = Agreement(
            passed=error <= measure.limit,
            error=error if np.isfinite(error) else None,
            limit=measure.limit,
            measure=measure.name,
        )
    return agreements


def _answers(
    settings: ModelSettings, name: NetworkName, choice: EngineChoice, samples: Sequence[Sample]
) -> list[Any]:
    recipe = recipe_for(name, settings)
    if recipe is None:
        raise MaoiError("there is no detector to check")
    network, identity = load_network(recipe, settings, choice)
    if identity.choice != choice:
        raise MaoiError("this machine does not offer it")
    # A label hides all but the largest logit, so a classifier is asked for the logits.
    return list(map(getattr(network, "logits", network), samples))
