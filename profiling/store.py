"""The calibration that an agent or a server should use now."""

import contextlib
import hashlib
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from maoi.core.errors import InputError, MaoiError
from maoi.core.files import cache_dir
from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration, load_calibration, save_calibration
from maoi.core.types.names import NETWORKS, NetworkName
from maoi.models.runtime.catalog import recipe_for
from maoi.models.store.cache import export_all
from maoi.models.store.locking import locked
from maoi.profiling.engines.threads import budget_binds, with_threads
from maoi.profiling.machine import mismatches, other_models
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
    settings: Settings,
    names: Iterable[NetworkName],
    steps: "Steps | None" = None,
    *,
    budgeted: bool = True,
    stands_in: bool = False,
) -> Calibration:
    """The file that the settings name, else the cached one, which is made when it is missing or stale.

    Threads are picked by energy where the power budget binds. Otherwise, or if not `budgeted`, by speed.
    Where this machine `stands_in` for that of the named file, only other models are warned of.
    """
    names = [name for name in names if recipe_for(name, settings.models)]
    if settings.plan.calibration is None:
        calibration = _cached(settings, names, steps)
    else:
        calibration = _named(settings, settings.plan.calibration, names, steps, stands_in)
    calibration = with_settings(calibration, settings.power)
    if settings.models.threads:
        return calibration
    return with_threads(calibration, by_energy=budgeted and budget_binds(calibration, settings, names))


def recalibrate(settings: Settings, *, steps: "Steps | None" = None, quick: bool = False) -> Calibration:
    """Measure every network now, and keep the result as the cached calibration."""
    from maoi.profiling.calibrate import measure
    from maoi.profiling.measure.latency import FULL, QUICK

    path = cached_path(settings)
    with _locked(path):
        calibration = measure(settings, NETWORKS, steps, QUICK if quick else FULL)
        save_calibration(calibration, path)
    return with_settings(calibration, settings.power)


def _named(
    settings: Settings, path: str, names: Sequence[NetworkName], steps: "Steps | None", stands_in: bool
) -> Calibration:
    calibration = load_calibration(path)
    if found := (other_models if stands_in else mismatches)(calibration, settings.models, names):
        log.warning("%s is out of date: %s. Renew it with `maoi calibrate --out`", path, "; ".join(found))
    if missing := [name for name in names if name not in calibration.networks]:
        log.warning("%s lacks %s, so this machine's own calibration fills in", path, " and ".join(missing))
        own = _cached(settings, missing, None)
        calibration = _filled(calibration, own, missing)
    # The file may be another machine's, whose steps must not be mixed with this one's.
    return calibration if calibration.steps or not steps else _with_steps(calibration, steps())


def _cached(settings: Settings, names: Sequence[NetworkName], steps: "Steps | None") -> Calibration:
    wanted = steps() if steps else {}
    if not names:
        return _with_steps(Calibration(o_base={}, networks={}, power=assumed_power()), wanted)
    path = cached_path(settings)
    calibration, fault = _read(path, settings, names)
    if calibration and not fault and wanted.keys() <= calibration.steps.keys():
        return calibration
    with _locked(path):
        calibration, fault = _read(path, settings, names)  # another process may have made it meanwhile
        if fault or not calibration:
            calibration = _renewed(calibration, settings, names, fault)
        calibration = _with_steps(calibration, wanted)
        try:
            save_calibration(calibration, path)
        except MaoiError as error:
            log.warning("The calibration is not kept for the next start: %s", error)
    return calibration


def _renewed(
    old: Calibration | None, settings: Settings, names: Sequence[NetworkName], reason: str
) -> Calibration:
    """Measures only those of `names` that need it. The other networks are judged when a run wants them."""
    if not old or mismatches(old, settings.models, ()) or _worth_repeating(old):
        return _measure_apart(settings, list(names), reason)
    stale = [name for name in names if name not in old.networks or mismatches(old, settings.models, [name])]
    if not stale:  # the machine was quiet a moment ago, and no longer is
        return old
    new = _measure_apart(settings, stale, reason)
    if old.networks.keys() <= {*stale}:
        return new
    return _filled(old, new, stale).model_copy(update={"noisy": old.noisy or new.noisy})


def _filled(calibration: Calibration, source: Calibration, names: Sequence[NetworkName]) -> Calibration:
    """With these networks' figures taken from `source`."""
    kept = {name: flops for name, flops in calibration.o_base.items() if name not in names}
    filled = {
        "networks": calibration.networks | {name: source.networks[name] for name in names},
        "o_base": kept | {name: source.o_base[name] for name in names if name in source.o_base},
    }
    return calibration.model_copy(update=filled)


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


def _with_steps(calibration: Calibration, steps: Mapping[str, Callable[[], object]]) -> Calibration:
    from maoi.profiling.measure.latency import QUICK, time_steps

    missing = {name: step for name, step in steps.items() if name not in calibration.steps}
    return calibration.model_copy(update={"steps": calibration.steps | time_steps(missing, QUICK)})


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

    export_all(filter(None, (recipe_for(name, settings.models) for name in names)), settings.models)
    log.info("Measuring this machine, as %s. `maoi calibrate` does it more thoroughly", reason)
    arguments = {"values": portable(settings), "names": names}
    return Calibration.model_validate(run_apart(f"{__name__}:_measure", arguments, "calibrating"))


def _measure(values: dict[str, Any], names: list[NetworkName]) -> dict[str, Any]:
    from maoi.profiling.calibrate import measure
    from maoi.profiling.measure.latency import FIRST

    logging.getLogger("maoi").setLevel(logging.WARNING)  # the parent already shows signs of life
    calibration = measure(Settings.model_validate(values), names, None, FIRST)
    return calibration.model_dump(mode="json")
