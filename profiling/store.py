"""The calibration that an agent or a server should use now."""

import contextlib
import hashlib
import logging
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from maoi.core.errors import InputError, MaoiError
from maoi.core.files import cache_dir
from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration, load_calibration, save_calibration
from maoi.core.types.names import NETWORKS, NetworkName
from maoi.models.runtime.catalog import recipe_for
from maoi.models.store.cache import exported
from maoi.models.store.locking import locked
from maoi.profiling.machine import mismatches
from maoi.profiling.measure.disturbance import is_quiet
from maoi.profiling.measure.power import assumed_power, with_settings

if TYPE_CHECKING:
    from maoi.profiling.calibrate import Steps

__all__ = ["cached_path", "current_calibration", "recalibrate"]

log = logging.getLogger(__name__)

_KEEP_NOISY = timedelta(hours=1)


def cached_path(settings: Settings) -> Path:
    """Each set of model settings has a file, so that switching between two does not measure again."""
    key = settings.models.model_dump_json(exclude_defaults=True, exclude={"detector_min_score"})
    return cache_dir() / "calibrations" / f"{hashlib.sha256(key.encode()).hexdigest()[:16]}.json"


def current_calibration(
    settings: Settings, names: Iterable[NetworkName], steps: "Steps | None" = None
) -> Calibration:
    """The file that the settings name, else the cached one, which is made when it is missing or stale."""
    names = [name for name in names if recipe_for(name, settings.models)]
    if settings.plan.calibration is None:
        calibration = _cached(settings, names, steps)
    else:
        calibration = _named(settings, settings.plan.calibration, names, steps)
    return with_settings(calibration, settings.power)


def recalibrate(settings: Settings, *, steps: "Steps | None" = None, quick: bool = False) -> Calibration:
    """Measure every network now, and keep the result as the cached calibration."""
    from maoi.profiling.calibrate import measure
    from maoi.profiling.measure.latency import FULL, QUICK

    path = cached_path(settings)
    with _locked(path):
        calibration = measure(settings, NETWORKS, steps, QUICK if quick else FULL)
        save_calibration(calibration, path)
    return with_settings(calibration, settings.power)


def _named(settings: Settings, path: str, names: Sequence[NetworkName], steps: "Steps | None") -> Calibration:
    calibration = load_calibration(path)
    for mismatch in mismatches(calibration, settings.models, names):
        log.warning("%s is out of date: %s. Renew it with `maoi calibrate --out`", path, mismatch)
    if missing := [name for name in names if name not in calibration.networks]:
        log.warning("%s lacks %s, so this machine's own calibration fills in", path, " and ".join(missing))
        own = _cached(settings, missing, None)
        filled = {
            "networks": {name: own.networks[name] for name in missing} | calibration.networks,
            "o_base": own.o_base | calibration.o_base,
        }
        calibration = calibration.model_copy(update=filled)
    return _with_steps(calibration, steps)


def _cached(settings: Settings, names: Sequence[NetworkName], steps: "Steps | None") -> Calibration:
    if not names:
        return _with_steps(Calibration(o_base={}, networks={}, power=assumed_power()), steps)
    path = cached_path(settings)
    calibration, fault = _read(path, settings, names)
    if calibration and not fault and (calibration.steps or not steps):
        return calibration
    with _locked(path):
        calibration, fault = _read(path, settings, names)  # another process may have made it meanwhile
        if fault or not calibration:
            # Engines are picked as a set, so the networks that were there are measured again too.
            calibration = _measure_apart(
                settings, [*names, *(calibration.networks if calibration else ())], fault
            )
        calibration = _with_steps(calibration, steps)
        try:
            save_calibration(calibration, path)
        except MaoiError as error:
            log.warning("The calibration is not kept for the next start: %s", error)
    return calibration


def _read(path: Path, settings: Settings, names: Sequence[NetworkName]) -> tuple[Calibration | None, str]:
    """The cached calibration, and why it will not do: "" if it will."""
    if not path.exists():
        return None, "there is no calibration yet"
    try:
        calibration = load_calibration(path)
    except InputError as error:
        return None, f"the last calibration cannot be read ({error})"
    faults = mismatches(calibration, settings.models, names)
    faults += [f"{name} is new" for name in names if name not in calibration.networks]
    if not faults and _worth_repeating(calibration):
        faults.append("it was busy the last time and is quiet now")
    return calibration, "; ".join(faults)


def _worth_repeating(calibration: Calibration) -> bool:
    """A full calibration was asked for, and is kept. So is a fresh one, lest every start should measure."""
    if not (calibration.quick and calibration.noisy and calibration.created):
        return False
    return abs(datetime.now(UTC) - calibration.created) > _KEEP_NOISY and is_quiet()


def _with_steps(calibration: Calibration, steps: "Steps | None") -> Calibration:
    if calibration.steps or not steps:
        return calibration
    from maoi.profiling.measure.latency import QUICK, time_steps

    return calibration.model_copy(update={"steps": time_steps(steps(), QUICK)})


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Two calibrations at once would each measure the other."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # a cache that is read-only: go on unlocked
            stack.enter_context(locked(path, "calibrating"))
        yield


def _measure_apart(settings: Settings, names: list[NetworkName], reason: str) -> Calibration:
    """In a child process, so that the caller keeps none of the engines and graphs that lost."""
    from maoi.core.child_process import run_apart
    from maoi.profiling.engines.trials import portable

    for name in names:
        if recipe := recipe_for(name, settings.models):
            exported(recipe, settings.models)
    log.info("Measuring this machine, as %s. `maoi calibrate` does it more thoroughly", reason)
    arguments = {"values": portable(settings), "names": names}
    return Calibration.model_validate(run_apart(f"{__name__}:_measure", arguments, "calibrating"))


def _measure(values: dict[str, Any], names: list[NetworkName]) -> dict[str, Any]:
    from maoi.profiling.calibrate import measure
    from maoi.profiling.measure.latency import QUICK

    logging.getLogger("maoi.core.child_process").setLevel(
        logging.WARNING
    )  # the parent already shows signs of life
    calibration = measure(Settings.model_validate(values), names, None, QUICK, must_count=False)
    return calibration.model_dump(mode="json")
