"""Picking each network's engine, precision and device: the cheapest that is accurate and fits the node."""

import logging
import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import product

from maoi.core.errors import MaoiError
from maoi.core.settings import Settings
from maoi.core.types.calibration import Trial
from maoi.core.types.names import NetworkName
from maoi.core.types.results import EngineChoice
from maoi.models.runtime.accuracy import check_accuracy
from maoi.models.runtime.engines import default_threads
from maoi.models.runtime.loading import available_choices
from maoi.profiling.engines.trials import try_choice
from maoi.profiling.measure.inputs import typical_sample

__all__ = ["best_set", "choose"]

log = logging.getLogger(__name__)

MAX_AGENT_MB = 500
MAX_LOAD_S = 2.0
_REST_OF_AGENT_MB = 150  # Python, NumPy, OpenCV, the decoders and the sensors' rings
_SLACK = 1.2  # if every set is over a limit, those up to this factor of the smallest are kept
_WORTH_ROUNDING = 0.9  # a lower precision must cost less than this share of fp32's CPU time
_PLAINEST = EngineChoice()
_CHECKED_TAKES = 6
_QUICK_TRIAL_S, _FULL_TRIAL_S = 0.1, 0.5

Trials = dict[NetworkName, dict[EngineChoice, Trial]]


def choose(
    settings: Settings, names: Sequence[NetworkName], quick: bool, *, one_engine: bool = False
) -> tuple[dict[NetworkName, EngineChoice], dict[NetworkName, tuple[Trial, ...]], list[str]]:
    """The choices, every trial behind them, and warnings. `one_engine` keeps OpenVINO as a last resort."""
    trials: Trials = {name: {} for name in names}
    picks = _on_processor(settings, trials, quick, one_engine)
    warnings = []
    if (memory_mb := _memory_mb(picks.values())) > MAX_AGENT_MB:
        warnings.append(f"An agent with these networks will need about {memory_mb:.0f} MB")
    _try_all(settings, _accelerators(settings, names, one_engine), trials, _trial_s(quick))
    for name in names:
        picks[name] = _on_accelerator(settings, name, trials[name], picks[name]) or picks[name]
        if picks[name].choice.device == "cpu" and settings.models.device not in ("auto", "cpu"):
            cause = next(one.note for one in trials[name].values() if one.choice.device != "cpu")
            warnings.append(f"{name} is measured on the processor, as {cause}")
    warnings += [
        f"{name} fails its accuracy check in every way that the settings allow: {pick.note}"
        for name, pick in picks.items()
        if not pick.accurate
    ]
    choices = {name: pick.choice for name, pick in picks.items()}
    return choices, {name: tuple(tried.values()) for name, tried in trials.items()}, warnings


def _trial_s(quick: bool) -> float:
    return _QUICK_TRIAL_S if quick else _FULL_TRIAL_S


def _on_processor(
    settings: Settings, trials: Trials, quick: bool, one_engine: bool
) -> dict[NetworkName, Trial]:
    names, each_s = list(trials), _trial_s(quick)
    models = settings.models.model_copy(update={"device": "cpu"})
    offered = {name: available_choices(models, name) for name in names}
    wanted = {name: _of_one_engine(offered[name]) for name in names} if one_engine else offered
    first = {name: _shortlist(name, wanted[name]) for name in names} if quick else wanted
    _try_all(settings, first, trials, each_s)
    while True:
        for name, tried in trials.items():
            if not all(map(_works, tried.values())):
                _try_all(settings, {name: wanted[name]}, trials, each_s)
            if not any(map(_works, tried.values())):
                _try_all(settings, {name: offered[name]}, trials, each_s)
        picks = best_set({name: _usable(name, tried.values()) for name, tried in trials.items()})
        unchecked = [name for name, pick in picks.items() if pick.accurate is None]
        if not unchecked:
            return picks
        for name in unchecked:
            trials[name][picks[name].choice], cpu_share = _checked(settings, name, picks[name])
            if cpu_share > _WORTH_ROUNDING**2:  # no clear gain on fp32, which the shortlist may have left out
                _try_all(settings, {name: wanted[name]}, trials, each_s)


def _accelerators(
    settings: Settings, names: Sequence[NetworkName], one_engine: bool
) -> dict[NetworkName, list[EngineChoice]]:
    """A first start tries only what the user asked for, by a setting or by installing onnxruntime-gpu."""
    models = settings.models
    is_hurried = one_engine and models.device == "auto"
    if is_hurried and models.engine == "auto":  # asking OpenVINO for its devices takes seconds
        models = models.model_copy(update={"engine": "onnxruntime"})
    return {
        name: [
            choice
            for choice in available_choices(models, name)
            if choice.device == "cuda" or (choice.device != "cpu" and not is_hurried)
        ]
        for name in names
    }


def _on_accelerator(
    settings: Settings, name: NetworkName, tried: dict[EngineChoice, Trial], on_processor: Trial
) -> Trial | None:
    """The quickest that is accurate. Unless it is pinned, it must beat what all threads could give at best.

    The limits on memory and loading time are for small boards, and CUDA's libraries alone would pass them.
    """
    is_pinned = settings.models.device != "auto"
    threads = 1 if settings.models.threads else default_threads()  # trials keep a stated number of threads
    limit_s = math.inf if is_pinned else (on_processor.time_s or 0) / threads
    quicker = [
        one for one in tried.values() if one.choice.device != "cpu" and (one.time_s or math.inf) < limit_s
    ]
    quicker.sort(key=lambda trial: trial.time_s or 0)
    for trial in quicker:
        tried[trial.choice], _ = _checked(settings, name, trial)
        if tried[trial.choice].accurate:
            return tried[trial.choice]
    return tried[quicker[0].choice] if quicker and is_pinned else None


def best_set(options: Mapping[NetworkName, Sequence[Trial]]) -> dict[NetworkName, Trial]:
    """The least CPU time for one update, within the limits on memory and then on loading time."""
    sets = list(product(*options.values()))
    for cost, limit in ((_memory_mb, MAX_AGENT_MB), (_load_s, MAX_LOAD_S)):
        least = min(map(cost, sets))
        sets = [trials for trials in sets if cost(trials) <= (limit if least <= limit else least * _SLACK)]
    # Energy follows CPU time, which other work also disturbs less than it does wall time.
    cheapest = min(sets, key=lambda trials: sum(map(_cpu_s, trials)))
    return dict(zip(options, cheapest, strict=True))


def _cpu_s(trial: Trial) -> float:
    return trial.cpu_s or trial.time_s or 0


def _memory_mb(trials: Collection[Trial]) -> float:
    """An agent's peak: networks load one at a time, and share their engine's code."""
    engines: dict[str, float] = defaultdict(float)
    for trial in trials:
        engines[trial.choice.engine] = max(engines[trial.choice.engine], trial.engine_mb or 0)
    kept_mb = sum(trial.memory_mb or 0 for trial in trials)
    loading_mb = max((trial.loading_mb or 0 for trial in trials), default=0)
    return _REST_OF_AGENT_MB + sum(engines.values()) + kept_mb + loading_mb


def _load_s(trials: Collection[Trial]) -> float:
    return sum(trial.load_s or 0 for trial in trials)


def _of_one_engine(offered: list[EngineChoice]) -> list[EngineChoice]:
    return [choice for choice in offered if choice.engine == offered[0].engine]


def _shortlist(name: NetworkName, offered: list[EngineChoice]) -> list[EngineChoice]:
    """Convolutions in float are slow to try, so they wait until int8 fails or gains little."""
    in_int8 = [choice for choice in offered if choice.precision == "int8"]
    if in_int8 and name in ("resnet", "detector"):
        return in_int8
    return [choice for choice in offered if choice.precision != "bf16"] or offered


def _try_all(
    settings: Settings, wanted: Mapping[NetworkName, list[EngineChoice]], trials: Trials, each_s: float
) -> None:
    users: dict[EngineChoice, list[NetworkName]] = defaultdict(list)
    for name, choices in wanted.items():
        for choice in choices:
            if choice not in trials[name]:
                users[choice].append(name)
    for choice, names in users.items():
        log.info("Trying %s", choice.label)
        for name, trial in try_choice(settings, choice, names, each_s).items():
            trials[name][choice] = trial


def _works(trial: Trial) -> bool:
    return trial.time_s is not None and trial.accurate is not False


def _usable(name: NetworkName, trials: Collection[Trial]) -> list[Trial]:
    """Inaccurate ones only if the settings leave nothing else, and a lower precision only if it pays."""
    usable = list(filter(_works, trials)) or [trial for trial in trials if trial.time_s is not None]
    if not usable:
        raise MaoiError(f"no engine can run {name}: {next(iter(trials)).note}")
    in_float_s = min((_cpu_s(one) for one in usable if one.choice.precision == "fp32"), default=math.inf)
    return [
        one for one in usable if one.choice.precision == "fp32" or _cpu_s(one) < _WORTH_ROUNDING * in_float_s
    ]


def _checked(settings: Settings, name: NetworkName, trial: Trial) -> tuple[Trial, float]:
    """The trial with its verdict, and its CPU time over the reference's: 0 if that is unknown."""
    if trial.choice == _PLAINEST:
        return trial.model_copy(update={"accurate": True, "note": "the reference for the others"}), 0
    takes = range(_CHECKED_TAKES if name in ("ds2", "tft") else 0)  # images have photos of their own
    samples = [typical_sample(settings, name, take) for take in takes]
    found = check_accuracy(settings.models, name, [trial.choice], samples)[trial.choice]
    note = (
        found.measure
        if found.error is None
        else f"{found.measure}: {found.error:.3g}, limit {found.limit:.3g}"
    )
    return trial.model_copy(update={"accurate": found.passed, "note": note}), found.cpu_share or 0
