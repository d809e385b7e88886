"""Runs an experiment's trials, each into a row for each node, and goes on from where it was interrupted."""

import contextlib
import hashlib
import json
import logging
import random
import statistics
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import maoi
from maoi.agent.planning.choosing import policy_maker
from maoi.comparison.events.judging import judge
from maoi.comparison.events.tellers import label_warnings, told_by
from maoi.comparison.experiment.trials import Experiment, Role, Trial
from maoi.comparison.playing.stage import Part, Played, Stage
from maoi.comparison.scenarios import BUDGET_TOLERANCE
from maoi.core.errors import MaoiError
from maoi.core.tables.writing import write_csv
from maoi.edge.replayed.shared import SharedEdge

log = logging.getLogger(__name__)

Row = dict[str, Any]

TABLE = "results.csv"
_PROGRESS = ".progress.jsonl"
_DIGITS = 6
_TRUTH = ("due", "caught", "median_delay_s", "false", "false_per_hour", "wrong_share")
_VISITS = ("starts_per_visit", "count_error", "occupied_told", "empty_told_occupied")
_SOURCE_FOLDERS = ("agent", "comparison", "core", "edge", "models", "profiling", "solver")


def run_experiment(experiment: Experiment, folder: Path, on_run: Callable[[Trial, bool], None]) -> list[Row]:
    """Writes the table. `on_run` hears of each run that ends, and whether it had been done before."""
    stage, progress = Stage(), _Progress(folder / _PROGRESS)
    inputs, rows = [_stamps(experiment), experiment.spec.duration_s], []
    keys = [_key(trial, stage, inputs) for trial in experiment.trials]
    for trial, key in zip(experiment.trials, keys, strict=True):
        was_done = key in progress.done
        if not was_done:
            progress.add(key, list(_run(experiment, trial, stage)))
        rows += progress.done[key]
        on_run(trial, was_done)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    rows = [{column: row.get(column) for column in columns} for row in rows]
    write_csv(folder / TABLE, columns, (list(row.values()) for row in rows))
    progress.path.unlink()
    return rows


def _key(trial: Trial, stage: Stage, inputs: object) -> str:
    """A digest of all that the run depends on. A bad calibration or plan is refused here, before any run."""
    described = [inputs, trial.case]
    for part in {id(role.part): role.part for role in trial.roles}.values():
        calibration = stage.calibration(part)
        policy_maker(part.settings)(part.settings, calibration)
        described += [calibration.model_dump_json(), part.settings.model_dump_json()]
    return hashlib.sha256(json.dumps(described).encode()).hexdigest()


def _run(experiment: Experiment, trial: Trial, stage: Stage) -> Iterator[Row]:
    """Seed 0 starts at the beginning. Every policy, budget and link gets the same starting points."""
    case, parts, lengths_s = trial.case, [], []
    for number, role in enumerate(trial.roles):
        lengths_s.append(max(clip.length_s for clip in stage.clips(role.part).values()))
        seeded = random.Random(f"{case.seed} {number} {role.part.recording.name}")
        skip, start = (seeded.random(), seeded.random()) if case.seed or number else (0.0, 0.0)
        settings = role.part.settings
        if len(trial.roles) > 1:
            settings = settings.model_copy(update={"name": f"node {number + 1}"})
        start_s = start * role.neutral.settings.plan.min_interval_s if number else 0.0
        parts.append(
            replace(role.part, settings=settings, skip_s=round(skip * lengths_s[-1], 2), start_s=start_s)
        )
    edge = None
    if trial.link:
        skip_s = random.Random(f"{case.seed} link").random() * trial.link.trace.length_s if case.seed else 0.0
        server = experiment.server or stage.server_calibration([role.neutral for role in trial.roles])
        edge = SharedEdge(trial.link, server, skip_s=skip_s)
    duration_s = experiment.spec.duration_s or max(lengths_s)
    runs = stage.play(parts, duration_s, edge)
    for number, (role, part, played) in enumerate(zip(trial.roles, parts, runs, strict=True), start=1):
        row = case._asdict() | {"node": number, "played": part.recording.name, "skip_s": part.skip_s}
        row |= _freshness(played, part, role, stage)
        for labelled in role.labels:
            for warning in label_warnings(labelled, played.start.commands, part.settings):
                log.warning(warning)
            told = told_by(played, labelled.kind, part.settings)
            has_visits = labelled.kind != "command"
            figures = judge(labelled.as_played(part.skip_s, duration_s), told).figures(has_visits=has_visits)
            keys = _TRUTH + _VISITS if has_visits else _TRUTH
            row |= {f"{labelled.kind}_{key}": figures[key] for key in keys}
        yield {
            key: float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
            for key, value in row.items()
        }


def _freshness(played: Played, part: Part, role: Role, stage: Stage) -> Row:
    summary, updates = played.summary, played.updates
    ages = stage.yardstick(role.neutral).ages(updates, summary.duration_s, part.skip_s)
    power_w = summary.power_w if updates else (summary.energy_j or 0.0) / summary.duration_s
    row: Row = {
        "node_budget_w": summary.power_budget_w,
        "power_w": power_w,
        "keeps_budget": (power_w or 0.0) <= BUDGET_TOLERANCE * summary.power_budget_w,
        "maoi": sum(each.maoi for each in ages.values()),
        "aoi_s": sum(each.aoi_s for each in ages.values()),
        "own_maoi": summary.maoi_measured,
        "updates": len(updates),
        "offloaded_share": statistics.fmean(each.place == "edge" for each in updates) if updates else None,
        "fallbacks": summary.fallbacks,
        "failed_updates": sum(bool(each.errors) for each in updates),
    }
    for modality, each in ages.items():
        row |= {f"{modality}_maoi": each.maoi, f"{modality}_aoi_s": each.aoi_s}
    return row


def _stamps(experiment: Experiment) -> list[tuple[str, int, int]]:
    """The files that results depend on, maoi's own included. A change to one voids the finished runs."""
    root = Path(maoi.__file__).parent
    sources = (path for folder in _SOURCE_FOLDERS for path in (root / folder).rglob("*.py"))
    paths = (path for path in sorted({*sources, *experiment.files}) if path.exists())
    return [(str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in paths]


class _Progress:
    """A line for each finished run. It lasts only until the table is written."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.done: dict[str, list[Row]] = {}
        for line in path.read_bytes().splitlines() if path.is_file() else ():
            with contextlib.suppress(ValueError, TypeError):  # the line that was being written
                key, rows = json.loads(line)
                self.done[key] = rows

    def add(self, key: str, rows: list[Row]) -> None:
        self.done[key] = rows
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a", encoding="ascii") as file:
                file.write("\n" + json.dumps([key, rows]))
        except OSError as error:
            raise MaoiError(f"cannot write {self.path}: {error.strerror or error}") from None
