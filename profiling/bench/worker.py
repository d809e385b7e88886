"""One contender in a process of its own, so that its memory and its threads' CPU time are its own.

Parent and child exchange pickles over the child's standard streams.
"""

import contextlib
import functools
import os
import pickle
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any

import psutil

from maoi.core.child_process import last_line
from maoi.core.errors import MaoiError
from maoi.core.settings.models import ModelSettings
from maoi.core.types.names import NetworkName
from maoi.core.types.results import EngineChoice
from maoi.core.types.samples import Sample
from maoi.profiling.bench.memory import peak_mb
from maoi.profiling.bench.results import Contender, ContenderName, Timing

__all__ = ["Worker", "default_environment", "started", "time_calls"]

_TURN_S = 0.15
_MIN_CALLS = 2
_SETTLE_S = 0.05  # threads that spin after a call are charged for it, and do not slow the next contender
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_WAIT_POLICY")


def time_calls(call: Callable[[], object]) -> Timing:
    """One turn: calls back to back for a moment."""
    times_s: list[float] = []
    start_cpu_s = time.process_time()
    while len(times_s) < _MIN_CALLS or sum(times_s) < _TURN_S:
        start_s = time.perf_counter()
        call()
        times_s.append(time.perf_counter() - start_s)
    time.sleep(_SETTLE_S)
    return Timing(time_s=statistics.median(times_s), cpu_s=(time.process_time() - start_cpu_s) / len(times_s))


def default_environment() -> dict[str, str]:
    """Without the variables that would hold only PyTorch back."""
    return {key: value for key, value in os.environ.items() if key not in _THREAD_VARIABLES}


class Worker:
    def __init__(self, name: ContenderName, child: subprocess.Popen[bytes], noise: IO[bytes]) -> None:
        self._name, self._child, self._noise = name, child, noise
        self._load_s = 0.0
        self.skipped: dict[NetworkName, str] = {}

    def load(
        self,
        settings: ModelSettings,
        choices: Mapping[NetworkName, EngineChoice],
        samples: Mapping[NetworkName, Sample],
    ) -> None:
        start_s = time.monotonic()
        self.skipped = self._ask((self._name, settings, choices, samples))
        self._load_s = time.monotonic() - start_s

    def time(self, network: NetworkName) -> Timing:
        return self._ask(network)

    def cpu_s(self) -> float:
        return sum(psutil.Process(self._child.pid).cpu_times()[:2])

    def report(self) -> Contender:
        return Contender(load_s=self._load_s, peak_mb=peak_mb(self._child.pid), skipped=self.skipped)

    def _ask(self, question: object) -> Any:
        assert self._child.stdin and self._child.stdout
        try:
            pickle.dump(question, self._child.stdin)
            self._child.stdin.flush()
            return pickle.load(self._child.stdout)
        except (BrokenPipeError, EOFError):
            code = self._child.wait()
            last = last_line(self._noise)
            raise MaoiError(f"the benchmark of {self._name} ended with code {code}. {last}") from None


@contextlib.contextmanager
def started(name: ContenderName) -> Iterator[Worker]:
    command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
    with (
        tempfile.TemporaryFile() as noise,
        contextlib.suppress(BrokenPipeError),  # from closing a dead child's input
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=noise, env=default_environment()) as child,
    ):
        try:
            yield Worker(name, child, noise)
        finally:
            child.kill()


def _serve() -> None:
    from maoi.profiling.bench.contenders import build

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    answers = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)
    contender, settings, choices, samples = pickle.load(sys.stdin.buffer)
    calls, skipped = {}, {}
    for name, sample in samples.items():
        try:
            call = functools.partial(build(contender, settings, name, choices[name]), sample)
            call()
            calls[name] = call
        except Exception as error:  # a rival that cannot run a network is reported, not fatal
            if contender == "maoi":
                raise
            skipped[name] = " ".join(str(error).split())[:200]
    pickle.dump(skipped, answers)
    with contextlib.suppress(EOFError):
        while True:
            pickle.dump(time_calls(calls[pickle.load(sys.stdin.buffer)]), answers)


if __name__ == "__main__":
    _serve()
