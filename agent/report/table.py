"""The updates or the events of runs as CSV, a row each. An unknown value is an empty cell."""

from collections.abc import Sequence
from pathlib import Path

from maoi.agent.outputs.runlog import Run
from maoi.agent.report.target import refuse_unfit_target
from maoi.core.tables.writing import write_csv
from maoi.core.types.events import Event
from maoi.core.types.names import MODALITIES, NETWORKS
from maoi.core.types.records import Features, UpdateRecord

_PLAIN = ("seq", "time_s", "done_s", "place", "fallback", "interval_s", "reason", "payload_bytes")
_MEANS = ("maoi_measured", "maoi_predicted", "aoi_measured", "power_w")
HEADER = (
    *("log", "node", *_PLAIN),
    *("label", "confidence", "objects", "text"),
    *Features.model_fields,
    *(f"psi_{name}" for name in MODALITIES),
    *(f"age_{name}_s" for name in MODALITIES),
    *(f"health_{name}" for name in (*MODALITIES, "edge")),
    *(f"{name}_s" for name in NETWORKS),
    *("energy_j", *_MEANS, "power_estimated", "held"),
)
_EVENT_KEYS = ("at_s", "reported_s", "kind", "phase", "id", "label", "score", "zone", "cause")
_BOX_SIDES = ("left", "top", "right", "bottom")


def write_table(runs: Sequence[Run], path: Path) -> None:
    refuse_unfit_target(path, runs)
    rows = (_row(run, record) for run in runs for record in run.records() if isinstance(record, UpdateRecord))
    write_csv(path, HEADER, rows)


def write_event_table(runs: Sequence[Run], path: Path) -> None:
    refuse_unfit_target(path, runs)
    rows = (_event_row(run, entry) for run in runs for entry in run.entries() if isinstance(entry, Event))
    write_csv(path, ("log", "node", *_EVENT_KEYS, *_BOX_SIDES, "source", "time"), rows)


def _origin(run: Run) -> tuple[str, str]:
    return run.files[0].as_posix().encode(errors="replace").decode(), run.start.name


def _event_row(run: Run, event: Event) -> tuple[object, ...]:
    sides = (getattr(event.box, side, None) for side in _BOX_SIDES)
    return *_origin(run), *(getattr(event, key) for key in _EVENT_KEYS), *sides, event.source, event.time


def _row(run: Run, update: UpdateRecord) -> tuple[object, ...]:
    image, audio = update.outputs.image, update.outputs.audio
    return (
        *_origin(run),
        *(getattr(update, name) for name in _PLAIN),
        image and image.label,
        image and image.confidence,
        None if update.boxes is None else len(update.boxes),
        audio and audio.text,
        *(value for _, value in update.features),
        *update.psi,
        *map(update.age_s.get, MODALITIES),
        *(update.health[name].state if name in update.health else None for name in (*MODALITIES, "edge")),
        *map(update.spent_s.get, NETWORKS),
        sum(update.spent_j.values()) if update.spent_j else None,
        *(getattr(update, name) for name in _MEANS),
        run.start.power_estimated,
        " ".join(update.held),
    )
