"""A whole warm agent, measured from outside: `maoi run --json` on the sample clips, as a child process."""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import psutil

from maoi.core.child_process import last_line
from maoi.core.errors import InputError, MaoiError
from maoi.core.files import cache_dir
from maoi.core.settings import Settings
from maoi.core.settings.watch import WatchSettings
from maoi.profiling.bench.memory import peak_mb
from maoi.profiling.bench.results import AgentFigures, SideBySide
from maoi.profiling.bench.worker import default_environment

__all__ = ["measure_agent", "run_arguments"]

_AFTER_UPDATE_S = 0.1  # printing and logging the update is part of it
_AMPLE_W = 1000.0
_IDLE_SHARE = 0.5  # of the wait. Recordings are decoded toward its end


def run_arguments(settings: Settings) -> list[str]:
    """The user's networks, windows and plan, but neither their sources nor their outputs."""
    tables: Any = {
        "models": True,
        "features": True,
        "power": True,
        "watch": True,
        "plan": {"calibration", "min_interval_s", "power_budget_w"},
        "sensors": {"audio_window_s", "signal_window_s"},
    }
    chosen = settings.model_dump(mode="json", include=tables, exclude_defaults=True)
    return [
        f"--set={table}.{key}={json.dumps(value, ensure_ascii=False)}"
        for table, values in chosen.items()
        for key, value in values.items()
    ]


def measure_agent(settings: Settings, updates: int) -> AgentFigures:
    return _measure(sys.executable, default_environment(), run_arguments(settings), settings, updates)


@dataclass(frozen=True)
class OtherMaoi:
    """Another version to measure against. It has a cache of its own, and keeps its default networks."""

    path: Path
    python: str
    environment: dict[str, str]

    @classmethod
    def at(cls, path: Path) -> "OtherMaoi":
        """`path` is a Python that has maoi installed, a clone named maoi, or a folder that holds one."""
        path = path.expanduser().absolute()  # not resolved: a virtual environment's Python is a link
        environment = {key: value for key, value in default_environment().items() if key != "PYTHONPATH"}
        digest = hashlib.sha256(os.fsencode(path)).hexdigest()[:16]
        environment["MAOI_CACHE_DIR"] = str(cache_dir() / "against" / digest)
        if path.is_file() and os.access(path, os.X_OK):
            return cls(path, str(path), environment)
        for package in (path / "maoi", path):
            if package.name == "maoi" and (package / "__main__.py").is_file():
                return cls(path, sys.executable, environment | {"PYTHONPATH": str(package.parent)})
        raise InputError(f"--against: {path} is not a Python, a clone named maoi, or a folder that holds one")


def side_by_side(other: OtherMaoi, settings: Settings, updates: int) -> SideBySide:
    plan = {"min_interval_s": settings.plan.min_interval_s, "power_budget_w": _AMPLE_W}
    windows = settings.sensors.model_dump(include={"audio_window_s", "signal_window_s"})
    shared = Settings.model_validate({"plan": plan, "sensors": windows})
    theirs = _measure(other.python, other.environment, run_arguments(shared), shared, updates)
    periodic = {"models": settings.models, "watch": WatchSettings(enabled=False)}
    ours = measure_agent(shared.model_copy(update=periodic), updates)
    return SideBySide(other=str(other.path), theirs=theirs, ours=ours)


def _measure(
    python: str, environment: dict[str, str], arguments: list[str], settings: Settings, updates: int
) -> AgentFigures:
    # One update more than is measured keeps the child alive for the last readings.
    command = [python, "-P", "-m", "maoi", "run", "--json", f"--updates={updates + 1}", *arguments]
    with tempfile.TemporaryFile() as noise:
        launch_s = time.monotonic()
        with subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=noise,
            env=environment,
        ) as child:
            assert child.stdout
            try:
                return _watch(psutil.Process(child.pid), _updates(child.stdout), updates, launch_s, settings)
            except (StopIteration, psutil.NoSuchProcess):
                raise MaoiError(f"`{python} -m maoi run` ended early. {last_line(noise)}") from None
            finally:
                child.kill()


def _updates(lines: IO[bytes]) -> Iterator[dict[str, Any]]:
    return (record for record in map(json.loads, lines) if record["type"] == "update")


def _watch(
    process: psutil.Process,
    records: Iterator[dict[str, Any]],
    updates: int,
    launch_s: float,
    settings: Settings,
) -> AgentFigures:
    def reading() -> tuple[float, float]:
        return time.monotonic(), sum(process.cpu_times()[:2])

    record, first = next(records), reading()
    last, idle_s, idle_cpu_s = first, 0.0, 0.0
    for _ in range(updates - 1):
        wait_s = (record["time_s"] + record["interval_s"] - record["done_s"]) * _IDLE_SHARE - _AFTER_UPDATE_S
        if wait_s > 0:
            time.sleep(_AFTER_UPDATE_S)
            before = reading()
            time.sleep(wait_s)
            after = reading()
            idle_s, idle_cpu_s = idle_s + after[0] - before[0], idle_cpu_s + after[1] - before[1]
        record, last = next(records), reading()
    return AgentFigures(
        launch_to_result_s=first[0] - launch_s,
        window_s=max(settings.sensors.audio_window_s, settings.sensors.signal_window_s),
        peak_mb=peak_mb(process.pid),
        imported_torch=_has_torch(process),
        idle_cores=idle_cpu_s / idle_s if idle_s else None,
        mean_cores=(last[1] - first[1]) / (last[0] - first[0]) if updates > 1 else None,
        interval_s=(last[0] - first[0]) / (updates - 1) if updates > 1 else None,
        cpu_s_per_tick=(last[1] - first[1]) / (updates - 1) if updates > 1 else None,
    )


def _has_torch(process: psutil.Process) -> bool | None:
    if not hasattr(process, "memory_maps"):  # macOS
        return None
    return any("torch_cpu" in region.path for region in process.memory_maps())
