"""What one call of a network costs on this machine."""

import functools
import logging
import statistics
import tempfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from maoi.core.child_process import run_apart
from maoi.core.errors import InputError, one_line
from maoi.core.files import user_path
from maoi.core.settings import Settings
from maoi.core.settings.models import ModelSettings
from maoi.core.types.names import NETWORKS, NetworkName
from maoi.core.types.results import EngineChoice
from maoi.models.runtime.engines import (
    ENGINE_OF,
    DeviceFailure,
    default_threads,
    installed_engines,
    onnx_runtime,
    open_graph,
    openvino_core,
)
from maoi.models.vision.onnx_file import blaming, load_whole
from maoi.profiling.calibrate import accelerator_power, calibrate, core_power
from maoi.profiling.engines.trials import portable
from maoi.profiling.measure.disturbance import Counters, noise
from maoi.profiling.measure.flops import NodeRun, Tracer, total_flops, uncounted_operators
from maoi.profiling.measure.graph_nodes import count_parameters
from maoi.profiling.measure.latency import QUICK, SPIN_S, Stopwatch
from maoi.profiling.measure.light_operators import CONTROL_FLOW
from maoi.profiling.measure.made_up_inputs import Sizes, make_up_inputs, written
from maoi.profiling.meters import find_source

log = logging.getLogger(__name__)

_MIN_RUNS, _MAX_RUNS, _ENOUGH_S = 3, 25, 2.0
_MAX_TRACES = 6
_FOLLOW_VALUES = {"Compress", "If", "Loop", "NonMaxSuppression", "NonZero", "Unique"}


@dataclass(frozen=True)
class Layer:
    """One node of the graph as the file has it, before the engine fuses any."""

    name: str
    operator: str
    flops: int | None
    time_share: float


@dataclass(frozen=True)
class Profile:
    """Medians of calls that each follow a pause."""

    model: str
    choice: EngineChoice
    threads: int
    flops: float | None  # a multiply-add counts two; None if an operator has no rule
    time_s: float
    cpu_s: float  # of all threads
    energy_j: float | None  # CPU time at a busy core's watts, and a GPU's. None if no meter sees the device
    energy_estimated: bool  # a core's watts were assumed or stated, not read from a meter
    # Only `profile_onnx` gives the rest.
    parameters: int | None = None
    memory_mb: float | None = None  # what loading and running it add to a process, without an accelerator's
    inputs: dict[str, tuple[int, ...]] = field(default_factory=dict)  # their shapes
    layers: tuple[Layer, ...] = ()  # the slowest first
    uncounted: tuple[str, ...] = ()  # the operators that have no rule
    warnings: tuple[str, ...] = ()


def profile_network(name: NetworkName, settings: Settings | None = None, *, quick: bool = True) -> Profile:
    """One of "resnet", "detector", "ds2" and "tft", with its front end, at the size that an agent gives it.

    The engine and precision are picked as `maoi calibrate` picks them. The cached calibration is left alone.
    """
    if name not in NETWORKS:
        raise InputError(f"there is no network '{name}'. The names are: {', '.join(NETWORKS)}")
    calibration = calibrate(settings or Settings(), names=[name], quick=quick)
    if not (cost := calibration.networks.get(name)) or not cost.sweep:
        raise InputError(f"the settings have no {name}")
    paced = cost.sweep.paced
    return Profile(
        model=cost.identity.model,
        choice=cost.identity.choice,
        threads=cost.identity.threads,
        flops=cost.flops.at(paced.size) if cost.flops else None,
        time_s=paced.time_s,
        cpu_s=paced.cpu_s,
        energy_j=_energy_j(
            paced.time_s, paced.cpu_s, calibration.power.core_w, cost.identity.choice, cost.device_w
        ),
        energy_estimated=calibration.power.estimated,
    )


def profile_onnx(
    path: str | Path,
    inputs: Mapping[str, np.ndarray] | None = None,
    settings: Settings | None = None,
    *,
    sizes: Sizes | None = None,
) -> Profile:
    """Any ONNX file of up to 2 GiB, on these inputs or on made-up ones.

    `sizes` gives made-up inputs their free axes, as in {"batch": 4} or {"pixels": (1, 3, 320, 320)}.
    It uses `models.engine`, `models.device`, `models.threads` and the table `power`.
    """
    settings, path = settings or Settings(), user_path(path)
    with blaming(path):
        model = load_whole(path)
        if not model.graph.node:
            raise InputError(f"{path} is not an ONNX graph, or an empty one")
        parameters = count_parameters(model)
    assumed: list[str] = []
    if inputs is None:
        try:
            inputs, assumed = make_up_inputs(model.graph, sizes or {})
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    del model
    arguments = {"path": path, "inputs": dict(inputs), "settings": portable(settings)}
    # In a process of its own, its memory shows, and an engine's crash is an ordinary error.
    profile: Profile = run_apart(f"{__name__}:_measure", arguments, f"profiling {path.name}")
    warnings = [f"Free sizes were assumed: {' '.join(assumed)}"] if assumed else []
    warnings += profile.warnings
    for warning in warnings:
        log.warning("%s", warning)
    return replace(profile, parameters=parameters, warnings=tuple(warnings))


def _measure(path: Path, inputs: dict[str, np.ndarray], settings: dict[str, Any]) -> Profile:
    stated, warnings = Settings.model_validate(settings), list[str]()
    choice = _choice(stated.models)
    try:
        profile = _timed(path, inputs, stated, choice, warnings)
    except DeviceFailure as failure:
        warnings.append(f"It ran on the processor, as {failure}")
        profile = _timed(
            path, inputs, stated, _choice(stated.models.model_copy(update={"device": "cpu"})), warnings
        )
    try:
        traces = _trace(path, inputs, 2 if profile.time_s > _ENOUGH_S / _MAX_TRACES else _MAX_TRACES)
        runs = traces[-1]
        profile = replace(profile, layers=_layers(traces), uncounted=tuple(uncounted_operators(runs)))
        profile = replace(profile, flops=total_flops(runs))
        if steering := _FOLLOW_VALUES & {run.node.operator for run in runs}:
            warnings.append(f"It has {' and '.join(sorted(steering))}, so other values may cost more or less")
    except Exception as error:  # ONNX Runtime may refuse a graph that OpenVINO ran
        warnings.append(f"FLOPs are unknown: {one_line(error, 600)}")
    return replace(profile, warnings=tuple(warnings))


def _choice(models: ModelSettings) -> EngineChoice:
    if models.precision != "auto":
        raise InputError("models.precision: a file is profiled in the precision that it has")
    device = "cpu" if models.device == "auto" else models.device
    engine = ENGINE_OF.get(device) or ("onnxruntime" if models.engine == "auto" else models.engine)
    if models.engine not in ("auto", engine):
        raise InputError(f"models.device: {device} runs in {engine}, not in {models.engine}")
    if models.engine not in ("auto", *installed_engines()):
        raise InputError(f"models.engine: {engine} is not installed. Run `pip install {engine}`")
    return EngineChoice(engine=engine, device=device)


def _timed(
    path: Path, inputs: dict[str, np.ndarray], settings: Settings, choice: EngineChoice, warnings: list[str]
) -> Profile:
    threads, process = settings.models.threads or default_threads(), psutil.Process()
    meter = find_source(settings.power.meter)
    if choice.engine in installed_engines():  # the engine's own code is no part of the network's memory
        openvino_core() if choice.engine == "openvino" else onnx_runtime()
    bare_bytes = process.memory_info().rss
    with blaming(path):
        run = functools.partial(open_graph(path, choice, threads), inputs)
    try:
        run()
    except DeviceFailure:
        raise
    except Exception as error:  # each engine has exceptions of its own
        shapes = ", ".join(f"{name}={written(np.shape(array))}" for name, array in inputs.items())
        cause = one_line(error)
        raise InputError(f"{path} does not run on these inputs ({shapes}): {cause}") from None
    watch, before = Stopwatch(), Counters.read()
    while len(watch.times_s) < _MIN_RUNS or (
        len(watch.times_s) < _MAX_RUNS and sum(watch.times_s) < _ENOUGH_S
    ):
        watch.time(run, SPIN_S)
    warnings += noise(before, Counters.read())
    memory_mb = max(0, process.memory_info().rss - bare_bytes) / 1e6
    time_s, cpu_s = statistics.median(watch.times_s), statistics.median(watch.cpu_s)
    is_metered = choice.device == "cpu" and settings.power.core_w is None
    power = core_power(meter, [run] if is_metered else [], QUICK, warnings)
    device_w = accelerator_power(path.name, choice.device, run, QUICK, warnings)
    return Profile(
        model=path.name,
        choice=choice,
        threads=threads,
        flops=None,
        time_s=time_s,
        cpu_s=cpu_s,
        energy_j=_energy_j(time_s, cpu_s, settings.power.core_w or power.core_w, choice, device_w),
        energy_estimated=power.estimated,
        memory_mb=memory_mb,
        inputs={name: np.shape(array) for name, array in inputs.items()},
    )


def _energy_j(
    time_s: float, cpu_s: float, core_w: float, choice: EngineChoice, device_w: float | None
) -> float | None:
    if choice.device != "cpu" and device_w is None:
        return None
    return cpu_s * core_w + time_s * (device_w or 0)


def _trace(path: Path, inputs: Mapping[str, np.ndarray], times: int) -> list[list[NodeRun]]:
    with tempfile.TemporaryDirectory() as folder:
        tracer = Tracer(Path(folder))
        return tracer.trace([functools.partial(tracer.open(path), inputs)] * times)


def _layers(traces: Sequence[Sequence[NodeRun]]) -> tuple[Layer, ...]:
    """Each node's least time, since a first run and other work only add to it."""
    by_node = [_by_node(runs) for runs in traces]
    times_s = {
        key: min(sum(run.time_s for run in nodes[key]) for nodes in by_node if key in nodes)
        for key in by_node[-1]
    }
    total_s = sum(times_s.values())
    layers = [
        Layer(
            name=runs[0].node.name or key,
            operator=runs[0].node.operator,
            flops=None if uncounted_operators(runs) else total_flops(runs),
            time_share=times_s[key] / total_s if total_s else 0.0,
        )
        for key, runs in by_node[-1].items()
    ]
    return tuple(sorted(layers, key=lambda layer: (layer.time_share, layer.flops or 0), reverse=True))


def _by_node(runs: Sequence[NodeRun]) -> dict[str, list[NodeRun]]:
    """A node in a loop runs many times. The loop itself is left out, as its time is theirs."""
    by_node = defaultdict(list)
    for run in runs:
        if (run.node.domain, run.node.operator) not in CONTROL_FLOW:
            by_node[run.key].append(run)
    return by_node
