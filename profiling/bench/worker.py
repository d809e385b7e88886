"""One contender in a process of its own, so that its memory and its threads' CPU time are its own."""

import contextlib
import functools
import os
import statistics
import time
from collections.abc import Callable, Iterator, Mapping

import psutil

from maoi.core import child_process
from maoi.core.errors import one_line
from maoi.core.settings.models import ModelSettings
from maoi.core.types.names import NetworkName
from maoi.core.types.results import EngineChoice
from maoi.core.types.samples import Sample
from maoi.models.runtime.loading import with_picked_threads
from maoi.profiling.bench.memory import peak_mb
from maoi.profiling.bench.results import Contender, ContenderName, Timing
from maoi.profiling.meters.cpu_clock import cpu_time_s

__all__ = ["Worker", "default_environment", "started", "time_calls"]

_TURN_S = 0.15
_MIN_CALLS = 2
_SETTLE_S = 0.05  # threads that spin after a call are charged for it, and do not slow the next contender
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_WAIT_POLICY")


def time_calls(call: Callable[[], object]) -> Timing:
    """One turn: calls back to back for a moment."""
    times_s: list[float] = []
    start_cpu_s = cpu_time_s()
    while len(times_s) < _MIN_CALLS or sum(times_s) < _TURN_S:
        start_s = time.perf_counter()
        call()
        times_s.append(time.perf_counter() - start_s)
    time.sleep(_SETTLE_S)
    return Timing(time_s=statistics.median(times_s), cpu_s=(cpu_time_s() - start_cpu_s) / len(times_s))


def default_environment() -> dict[str, str]:
    """Without the variables that would hold only PyTorch back."""
    return {key: value for key, value in os.environ.items() if key not in _THREAD_VARIABLES}


class Worker:
    def __init__(self, name: ContenderName, child: child_process.Child) -> None:
        self._name, self._child = name, child
        self._load_s = 0.0
        self.skipped: dict[NetworkName, str] = {}

    def load(
        self,
        settings: ModelSettings,
        choices: Mapping[NetworkName, EngineChoice],
        samples: Mapping[NetworkName, Sample],
    ) -> None:
        start_s = time.monotonic()
        self._child.keep(f"{__name__}:_Calls", contender=self._name)
        self.skipped = self._child.call("load", settings=settings, choices=choices, samples=samples)
        self._load_s = time.monotonic() - start_s

    def time(self, network: NetworkName) -> Timing:
        return self._child.call("time", network=network)

    def cpu_s(self) -> float:
        return sum(psutil.Process(self._child.pid).cpu_times()[:2])

    def report(self) -> Contender:
        return Contender(load_s=self._load_s, peak_mb=peak_mb(self._child.pid), skipped=self.skipped)


@contextlib.contextmanager
def started(name: ContenderName) -> Iterator[Worker]:
    with child_process.started(f"the benchmark of {name}", default_environment()) as child:
        yield Worker(name, child)


class _Calls:
    """The worker's side in the child."""

    def __init__(self, contender: ContenderName) -> None:
        self._contender = contender
        self._calls: dict[NetworkName, Callable[[], object]] = {}

    def load(
        self,
        settings: ModelSettings,
        choices: Mapping[NetworkName, EngineChoice],
        samples: Mapping[NetworkName, Sample],
    ) -> dict[NetworkName, str]:
        """The networks that a rival cannot run, and why."""
        from maoi.profiling.bench.contenders import build

        skipped = {}
        for name, sample in samples.items():
            own = with_picked_threads(settings, name, choices) if self._contender == "maoi" else settings
            try:
                call = functools.partial(build(self._contender, own, name, choices[name]), sample)
                call()
                self._calls[name] = call
            except Exception as error:  # each library has exceptions of its own
                if self._contender == "maoi":
                    raise
                skipped[name] = one_line(error)
        return skipped

    def time(self, network: NetworkName) -> Timing:
        return time_calls(self._calls[network])
