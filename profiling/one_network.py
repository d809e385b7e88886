"""What one call of a network costs on this machine."""

import statistics
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from maoi.core.errors import InputError
from maoi.core.files import user_path
from maoi.core.settings import Settings
from maoi.core.types.names import NETWORKS, NetworkName
from maoi.core.types.results import EngineChoice
from maoi.models.runtime.engines import default_threads, open_graph
from maoi.profiling.calibrate import calibrate
from maoi.profiling.measure.flops import Tracer, Uncounted
from maoi.profiling.measure.latency import SPIN_S, Stopwatch
from maoi.profiling.measure.power import assumed_power

_RUNS = 9


@dataclass(frozen=True)
class Profile:
    """Medians of calls that each follow a pause."""

    model: str
    choice: EngineChoice
    threads: int
    flops: float | None  # a multiply-add counts two; None if an operator has no rule
    time_s: float
    cpu_s: float  # of all threads
    energy_j: float  # CPU time at the watts of a busy core
    energy_estimated: bool  # those watts were assumed or stated, not read from a meter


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
        energy_j=paced.cpu_s * calibration.power.core_w,
        energy_estimated=calibration.power.estimated,
    )


def profile_onnx(
    path: str | Path, inputs: Mapping[str, np.ndarray], settings: Settings | None = None
) -> Profile:
    """Any ONNX file on these inputs, in ONNX Runtime. It uses `models.threads` and `power.core_w`."""
    settings, path, watch = settings or Settings(), user_path(path), Stopwatch()
    threads = settings.models.threads or default_threads()
    try:
        graph = open_graph(path, EngineChoice(), threads)
        graph(inputs)
    except Exception as error:  # ONNX Runtime's own exceptions share no base
        raise InputError(
            f"{path} does not run on these inputs: {' '.join(str(error).split())[:300]}"
        ) from None
    for _ in range(_RUNS):
        watch.time(lambda: graph(inputs), SPIN_S)
    cpu_s = statistics.median(watch.cpu_s)
    return Profile(
        model=path.name,
        choice=EngineChoice(),
        threads=threads,
        flops=_flops(path, inputs),
        time_s=statistics.median(watch.times_s),
        cpu_s=cpu_s,
        energy_j=cpu_s * (settings.power.core_w or assumed_power().core_w),
        energy_estimated=True,
    )


def _flops(path: Path, inputs: Mapping[str, np.ndarray]) -> float | None:
    with tempfile.TemporaryDirectory() as folder:
        tracer = Tracer(Path(folder))
        graph = tracer.open(path)
        try:
            return tracer.count([lambda: graph(inputs)])[0]
        except Uncounted:
            return None
