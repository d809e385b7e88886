"""What each figure varies and shows. The paper's text gives few of its axes' ranges, so they are ours."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from maoi.core.types.names import MODALITIES
from maoi.solver.paper.methods import BASELINES

__all__ = ["FIGURES", "Case", "Figure", "Point"]

_DEVICES = (5, 10, 15, 20, 25)
_BUDGETS_W = (1.0, 2.0, 3.0)
_COMPARED = ("jso", *(method for method in BASELINES if method != "jso-a"), "jso-plus")


class Case(NamedTuple):
    """One method on one kind of fleet. Each seed draws a fleet of that kind."""

    method: str = "jso"
    devices: int = 10
    budget_w: float = 1.0
    extra_audio_psi: float = 0.0
    local_speedup: float = 1.0


class Point(NamedTuple):
    series: str
    x: float
    case: Case
    modality: int | None = None  # None is their sum


@dataclass(frozen=True)
class Figure:
    name: str
    title: str
    x_name: str  # in the CSV
    x_label: str
    quantity: str  # maoi, aoi or iterations
    points: tuple[Point, ...]
    relative_to: Case | None = None
    is_grid: bool = False


def _against_devices(series: Iterable[Case], label: Callable[[Case], str]) -> tuple[Point, ...]:
    return tuple(
        Point(label(case), count, case._replace(devices=count)) for case in series for count in _DEVICES
    )


_WITH_AND_WITHOUT_WEIGHTS = _against_devices(
    (Case(method, budget_w=budget_w) for method in ("jso", "jso-a") for budget_w in _BUDGETS_W),
    lambda case: f"{case.method}, {case.budget_w:g} W",
)
_AUDIO_WEIGHT = tuple(
    Point(name, extra, Case(extra_audio_psi=extra), modality)
    for name, modality in zip((*MODALITIES, "all three"), (0, 1, 2, None), strict=True)
    for extra in (0, 0.5, 1, 2, 3, 4, 6, 8)
)
_CONVERGENCE = _against_devices(
    (Case(budget_w=budget_w) for budget_w in (1.0, 1.5, 2.0, 2.5, 3.0)), lambda case: f"{case.budget_w:g} W"
)
_BY_DEVICES = ("devices", "devices D")
_BY_WEIGHT = ("extra_audio_psi", "added audio weight ΔΨ")

FIGURES = (
    Figure("maoi-jso-a", "MAoI of JSO and JSO-A", *_BY_DEVICES, "maoi", _WITH_AND_WITHOUT_WEIGHTS),
    Figure("aoi-jso-a", "AoI of JSO and JSO-A", *_BY_DEVICES, "aoi", _WITH_AND_WITHOUT_WEIGHTS),
    Figure("maoi-audio-weight", "JSO, 10 devices at 1 W", *_BY_WEIGHT, "maoi", _AUDIO_WEIGHT, Case()),
    Figure("aoi-audio-weight", "JSO, 10 devices at 1 W", *_BY_WEIGHT, "aoi", _AUDIO_WEIGHT, Case()),
    Figure(
        "maoi-devices",
        "Each method at 1 W",
        *_BY_DEVICES,
        "maoi",
        _against_devices(map(Case, _COMPARED), lambda case: case.method),
    ),
    Figure(
        "maoi-budget",
        "Each method on 10 devices",
        "budget_w",
        "power budget (W)",
        "maoi",
        tuple(
            Point(method, budget_w, Case(method, budget_w=budget_w))
            for method in _COMPARED
            for budget_w in (1.0, 1.5, 2.0, 2.8, 4.0, 6.0, 8.0, 10.0)
        ),
    ),
    Figure(
        "maoi-local-speed",
        "JSO on faster and slower devices",
        "local_speedup",
        "local speed, as a multiple of the usual",
        "maoi",
        tuple(
            Point(
                f"{count} devices, {budget_w:g} W",
                speedup,
                Case("jso", count, budget_w, local_speedup=speedup),
            )
            for count in (10, 20)
            for budget_w in (1.0, 3.0)
            for speedup in (0.5, 1, 2, 3, 5, 8)
        ),
    ),
    Figure("iterations-grid", "JSO's iterations", *_BY_DEVICES, "iterations", _CONVERGENCE, is_grid=True),
    Figure("iterations-devices", "JSO's iterations", *_BY_DEVICES, "iterations", _CONVERGENCE),
)
