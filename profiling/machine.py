"""Which machine this is, and whether a calibration still describes it."""

import contextlib
import importlib.metadata
import os
import platform
import re
from collections.abc import Iterable
from pathlib import Path

from maoi.core.settings.models import ModelSettings
from maoi.core.types.calibration import Calibration, Machine
from maoi.core.types.names import NetworkName
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.engines import installed_engines
from maoi.models.runtime.loading import identities
from maoi.models.store.cache import export_folder
from maoi.profiling.meters.interface import read_word

__all__ = ["export_of", "mismatches", "this_machine"]


def this_machine(proc: Path = Path("/proc")) -> Machine:
    return Machine(
        processor=_processor(proc),
        architecture=platform.machine(),
        cores=len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1,
        engines={engine: _version(engine) for engine in installed_engines()},
    )


def export_of(settings: ModelSettings, name: NetworkName) -> str | None:
    recipe = recipe_for(name, settings)
    return export_folder(recipe).name if recipe else None


def mismatches(calibration: Calibration, settings: ModelSettings, names: Iterable[NetworkName]) -> list[str]:
    """How the machine and the networks that would run now differ from those that were measured."""
    names = list(names)
    facts: list[tuple[str, object, object]] = []
    if then := calibration.machine:
        now = this_machine()
        facts += [
            (
                "the processor",
                f"{then.processor} ({then.architecture})",
                f"{now.processor} ({now.architecture})",
            ),
            ("the number of cores", then.cores, now.cores),
        ]
        for engine in sorted({*then.engines, *now.engines}):
            facts.append((engine, then.engines.get(engine, "absent"), now.engines.get(engine, "absent")))
    for name in (name for name in names if name in calibration.networks):
        cost = calibration.networks[name]
        # A pinned device that failed then would fail again, and every start would measure anew.
        was_tried = any(trial.choice.device == settings.device for trial in cost.trials)
        has_failed = was_tried and cost.identity.choice.device == "cpu"
        models = settings.model_copy(update={"device": "cpu"}) if has_failed else settings
        if not (new := identities(models, [name], calibration.choices).get(name)):
            continue
        old = cost.identity
        facts += [
            (f"{name}'s engine", old.choice.engine, new.choice.engine),
            (f"{name}'s precision", old.choice.precision, new.choice.precision),
            (f"{name}'s device", old.choice.device, new.choice.device),
            ("the number of threads", old.threads, new.threads),
        ]
        if cost.export and old.weights == new.weights:
            facts.append((f"{name}'s export", cost.export, export_of(settings, name)))
    changes = (f"{what} was {old} and is now {new}" for what, old, new in facts if old != new)
    return [*other_models(calibration, settings, names), *dict.fromkeys(changes)]


def other_models(
    calibration: Calibration, settings: ModelSettings, names: Iterable[NetworkName]
) -> list[str]:
    measured = {name: calibration.networks[name].identity for name in names if name in calibration.networks}
    return [
        f"{name}'s model was {old.model} ({old.weights}) and is now {new.model} ({new.weights})"
        for name, old in measured.items()
        if (new := recipe_for(name, settings)) and (old.model, old.weights) != (new.model, new.weights)
    ]


def _processor(proc: Path) -> str:
    """A board's name says more than its processor's, which ARM kernels leave out anyway."""
    if board := read_word(proc / "device-tree/model"):
        return board
    listing = read_word(proc / "cpuinfo")
    for key in ("model name", "Model", "Hardware", "CPU part"):
        if found := re.search(rf"^{key}\s*: *(.+)$", listing, re.MULTILINE):
            return found[1].strip()
    return platform.processor() or "unknown"


def _version(engine: str) -> str:
    for build in ("-gpu", ""):  # onnxruntime-gpu is often installed over onnxruntime
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            return importlib.metadata.version(engine + build) + build
    return "unknown"
