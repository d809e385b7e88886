"""Solves every case that the chosen figures need, once, and writes their pictures and tables."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from maoi.core.errors import InputError, MaoiError
from maoi.core.files import write_atomically
from maoi.core.tables.writing import write_csv
from maoi.core.types.calibration import Calibration
from maoi.solver.experiments.figures import FIGURES, Case, Figure
from maoi.solver.experiments.statistics import Row, rows_of
from maoi.solver.paper.methods import Solution, solve_many
from maoi.solver.paper.scenarios import paper_fleet
from maoi.solver.paper.system import Fleet

__all__ = ["Drawn", "run_experiments"]


class Drawn(NamedTuple):
    name: str
    picture: Path
    table: Path


def run_experiments(
    folder: Path,
    *,
    fleets: int,
    max_iterations: int,
    only: Sequence[str] = (),
    seed: int = 0,
    calibrations: Mapping[str, Calibration] | None = None,
    on_progress: Callable[[str, int, int], None] = lambda label, done, total: None,
) -> list[Drawn]:
    """Every point uses the same `fleets` seeds. `calibrations` may hold a "device" and an "edge"."""
    figures = _chosen(only)
    if not find_spec("matplotlib"):
        raise MaoiError("drawing the figures needs matplotlib. Run `pip install matplotlib`")
    from maoi.solver.experiments.drawing import draw

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror or error}") from None

    batches: dict[tuple[str, int], list[Case]] = defaultdict(list)
    for case in dict.fromkeys(point.case for figure in figures for point in figure.points):
        batches[case.method, case.devices].append(case)
    steps = len(batches) + len(figures)
    solved: dict[Case, list[Solution]] = {}
    for step, ((method, devices), cases) in enumerate(batches.items()):
        on_progress(f"{method}, {devices} devices", step, steps)
        drawn = [_fleet(case, seed + number, calibrations) for case in cases for number in range(fleets)]
        solutions = solve_many(drawn, method, max_iterations=max_iterations)
        solved |= {case: solutions[n * fleets : (n + 1) * fleets] for n, case in enumerate(cases)}

    constants = f"a calibrated {' and '.join(calibrations)}" if calibrations else "the paper's constants"
    footnote = f"Simulated with {constants}. Mean ± standard error of {fleets} fleets, from seed {seed}."
    written = []
    for step, figure in enumerate(figures, start=len(batches)):
        on_progress(figure.name, step, steps)
        rows = rows_of(figure, solved)
        files = Drawn(figure.name, folder / f"{figure.name}.png", folder / f"{figure.name}.csv")
        write_csv(files.table, _header(figure), ([_rounded(cell) for cell in row] for row in rows))
        write_atomically(files.picture, draw(figure, rows, footnote))
        written.append(files)
    on_progress("done", steps, steps)
    return written


def _chosen(names: Sequence[str]) -> list[Figure]:
    known = [figure.name for figure in FIGURES]
    for name in names:
        if name not in known:
            raise InputError(f"unknown figure '{name}'; choose from {', '.join(known)}")
    return [figure for figure in FIGURES if not names or figure.name in names]


def _fleet(case: Case, seed: int, calibrations: Mapping[str, Calibration] | None) -> Fleet:
    fleet = paper_fleet(case.devices, seed, calibrations=calibrations, power_budget_w=case.budget_w)
    extra_psi = (0, case.extra_audio_psi, 0)
    return replace(fleet, psi=fleet.psi + extra_psi, local_s=fleet.local_s / case.local_speedup)


def _header(figure: Figure) -> list[str]:
    return [figure.x_name if name == "x" else name for name in Row._fields]


def _rounded(cell: object) -> object:
    return float(f"{cell:.6g}") if isinstance(cell, float) else cell
