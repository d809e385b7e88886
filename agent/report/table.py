"""The updates or the events of runs as CSV, a row each. An unknown value is an empty cell."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from maoi.agent.outputs.runlog import Run
from maoi.agent.outputs.sink import camera_names
from maoi.agent.report.target import refuse_unfit_target
from maoi.core.tables.writing import write_csv
from maoi.core.types.events import Event
from maoi.core.types.names import MODALITIES, NETWORKS
from maoi.core.types.records import CameraUpdate, Features, UpdateRecord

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
_CAMERA_KEYS = ("label", "confidence", "objects", "i_img", "r_img", "age_s", "health", "held")
_EVENT_KEYS = ("at_s", "reported_s", "kind", "phase", "id", "label", "score", "zone", "cause")
_BOX_SIDES = ("left", "top", "right", "bottom")


def write_table(runs: Sequence[Run], path: Path) -> None:
    """Where a run has several cameras, each adds columns of its own, such as `yard.label`."""
    refuse_unfit_target(path, runs)
    several = (names for run in runs if len(names := camera_names(run.start)) > 1)
    cameras = list(dict.fromkeys(itertools.chain(*several)))
    rows = (
        (*_row(run, record), *(cell for name in cameras for cell in _camera_cells(record.cameras.get(name))))
        for run in runs
        for record in run.records()
        if isinstance(record, UpdateRecord)
    )
    write_csv(path, (*HEADER, *(f"{name}.{key}" for name in cameras for key in _CAMERA_KEYS)), rows)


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


def _camera_cells(camera: CameraUpdate | None) -> tuple[object, ...]:
    if camera is None:  # of another run
        return (None,) * len(_CAMERA_KEYS)
    return (
        camera.output and camera.output.label,
        camera.output and camera.output.confidence,
        None if camera.boxes is None else len(camera.boxes),
        camera.i_img,
        camera.r_img,
        camera.age_s,
        camera.health.state,
        camera.held,
    )
