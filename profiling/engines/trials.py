"""Trying one engine and precision in a fresh process, where its memory shows and a crash does no harm."""

import contextlib
import functools
import re
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from maoi.core.child_process import run_apart
from maoi.core.errors import InputError, MaoiError
from maoi.core.settings import Settings
from maoi.core.types.calibration import Trial
from maoi.core.types.names import NetworkName
from maoi.core.types.results import EngineChoice
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.engines import onnx_runtime, openvino_core
from maoi.models.runtime.loading import load_network
from maoi.profiling.measure.inputs import typical_sample
from maoi.profiling.measure.latency import Stopwatch
from maoi.profiling.meters.cpu_clock import cpu_time_s
from maoi.profiling.meters.interface import read_word

__all__ = ["portable", "try_choice"]

_MIN_RUNS, _MAX_RUNS = 3, 40


def portable(settings: Settings) -> dict[str, Any]:
    """What a child process needs. Sources and addresses stay behind."""
    sensors = {"audio_window_s", "signal_window_s", "radar_rate_hz"}
    tables: Any = {"models": True, "power": True, "plan": {"min_interval_s"}, "sensors": sensors}
    return settings.model_dump(mode="json", include=tables)


def try_choice(
    settings: Settings, choice: EngineChoice, names: Sequence[NetworkName], each_s: float
) -> dict[NetworkName, Trial]:
    """A trial without a time is one that failed, and its note says why."""
    arguments = {"values": portable(settings), "tried": choice.model_dump(), "names": names, "each_s": each_s}
    try:
        trials = run_apart(f"{__name__}:_try", arguments, f"trying {choice.label}")
    except InputError:
        raise
    except MaoiError as error:
        if len(names) == 1:
            return {names[0]: Trial(choice=choice, note=str(error))}
        return {name: try_choice(settings, choice, [name], each_s)[name] for name in names}
    return {name: Trial.model_validate(trial) for name, trial in zip(names, trials, strict=True)}


def _try(values: dict[str, Any], tried: dict[str, Any], names: list[NetworkName], each_s: float) -> list[Any]:
    settings, choice = Settings.model_validate(values), EngineChoice.model_validate(tried)
    # On one thread, CPU time is the work itself, with no waiting for other threads in it.
    models = settings.models.model_copy(
        update={"threads": settings.models.threads or 1, "device": choice.device}
    )
    samples = {name: typical_sample(settings, name) for name in names}
    bare = _memory_mb()
    openvino_core() if choice.engine == "openvino" else onnx_runtime()
    started, trials = _memory_mb(), []
    kept = []  # as in an agent, the next network cannot reuse this one's memory
    for name, sample in samples.items():
        _reset_peak()
        before, start_s, start_cpu_s = _memory_mb(), time.perf_counter(), cpu_time_s()
        recipe = recipe_for(name, models)
        assert recipe is not None
        # With no fallback to the processor, which would pass for the device.
        kept.append(load_network(recipe, models, choice)[0])
        run = functools.partial(kept[-1], sample)
        run()
        load_s = min(time.perf_counter() - start_s, cpu_time_s() - start_cpu_s)
        trial: dict[str, Any] = {"choice": tried, "load_s": load_s} | _speed(run, each_s)
        if after := _memory_mb():
            engine_mb = started["RssAnon"] - bare["RssAnon"] + after["RssFile"] - bare["RssFile"]
            trial |= {
                "memory_mb": max(0.0, after["RssAnon"] - before["RssAnon"]),
                "loading_mb": max(0.0, after["VmHWM"] - after["VmRSS"]),
                "engine_mb": max(0.0, engine_mb),
            }
        trials.append(trial)
    return trials


def _speed(run: Callable[[], object], duration_s: float) -> dict[str, Any]:
    """Lower quartiles, since other work only ever adds time."""
    watch, end_s = Stopwatch(), time.monotonic() + duration_s
    while len(watch.times_s) < _MIN_RUNS or (len(watch.times_s) < _MAX_RUNS and time.monotonic() < end_s):
        watch.time(run)
    return {"time_s": np.percentile(watch.times_s, 25).item(), "cpu_s": np.percentile(watch.cpu_s, 25).item()}


def _memory_mb() -> dict[str, float]:
    """Empty where there is no /proc."""
    sizes = dict(
        re.findall(r"^(VmHWM|VmRSS|RssAnon|RssFile):\s+(\d+) kB", read_word(Path("/proc/self/status")), re.M)
    )
    return {key: int(size) * 1024 / 1e6 for key, size in sizes.items()} if len(sizes) == 4 else {}


def _reset_peak() -> None:
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")
