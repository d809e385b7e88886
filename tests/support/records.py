"""Made-up records, for testing the consumers without networks or sensors."""

import math

import numpy as np

from maoi.core.types.events import Count, Event, Scene, Track
from maoi.core.types.records import (
    AgeReset,
    CameraUpdate,
    Features,
    Health,
    ModalitySummary,
    StartRecord,
    StreamInfo,
    SummaryRecord,
    UpdateRecord,
)
from maoi.core.types.results import (
    AudioOutput,
    Box,
    Forecast,
    ImageOutput,
    NetworkIdentity,
    Outputs,
    SignalOutput,
)
from maoi.core.types.samples import Frame, ImageSample

MARKUP = "</script><img src=x onerror=alert(1)>\"'&amp;<!--{{7*7}} /#+ Tür"
WINDOW_S = {"image": 0.0, "audio": 2.0, "signal": 3.0}
ANSWER_S = {"image": 0.1, "audio": 0.2, "signal": 0.25}
PERSON = Box(left=0.25, top=0.5, right=0.5, bottom=0.9, label="person", score=0.97)
WATCHED = ("command", "object", "presence", "state")


def start_record(name="gate", **changes):
    values = {
        "name": name,
        "started_at": "2026-01-05T09:30:00+00:00",
        "sources": {"image": "street.mp4", "audio": "words.flac", "signal": "walk.csv"},
        "networks": {"resnet": NetworkIdentity(model="resnet18", weights="0123abcd")},
        "power_budget_w": 1.0,
        "power_meter": "cpu-time",
        "power_estimated": True,
        "idle_in_budget": False,
        "simulated_clock": True,
    }
    return StartRecord(**values | changes)


def two_cameras(**changes):
    door = {"door": ((0, 0.5), (0.5, 0.5), (0.5, 1))}
    streams = {
        "gate": StreamInfo(modality="image", description="street.mp4"),
        "yard": StreamInfo(modality="image", description="yard.mp4", zones=door),
        "microphone": StreamInfo(modality="audio", description="words.flac"),
        "radar": StreamInfo(modality="signal", description="walk.csv"),
    }
    return start_record(streams=streams, **changes)


def camera_updates(yard="ok"):
    return {
        "gate": CameraUpdate(age_s=0.25, health=Health(state="ok")),
        "yard": CameraUpdate(age_s=7.0, health=Health(state=yard)),
    }


def frame(start_s, made=None, size=(240, 320)):
    """Blue, with red where PERSON stands. `made` lists the frames whose pixels were asked for."""
    height, width = size
    pixels = np.full((height, width, 3), (0, 0, 255), np.uint8)
    pixels[height // 2 : height * 9 // 10, width // 4 : width // 2] = 255, 0, 0

    def sample():
        if made is not None:
            made.append(start_s)
        return ImageSample(pixels, start_s)

    return Frame(start_s, sample, lambda: pixels[..., 0])


def update_record(seq, **changes):
    """Ticks are 2 s apart. An update takes 0.25 s and 1.5 J."""
    time_s, wave = 2.0 * seq, math.sin(seq / 5)
    median = [[wave + step / 30, 2 + wave / 3, 0.1, step / 50] for step in range(10)]
    forecast = Forecast(
        columns=("x", "y", "z", "velocity"),
        step_s=0.1,
        median=median,
        low=[[value - 0.2 for value in row] for row in median],
        high=[[value + 0.2 for value in row] for row in median],
    )
    values = {
        "seq": seq,
        "time_s": time_s,
        "done_s": time_s + 0.25,
        "place": "local",
        "interval_s": 2.0,
        "order": ("image", "audio", "signal"),
        "reason": "local: no edge server is set",
        "features": Features(i_img=6 + wave, r_img=0.08, v_sem=4.5, q_aud=256e3, d_sig=0.05, q_sig=640),
        "psi": (0.6 + wave / 2, 0.5, 1.1),
        "events": dict.fromkeys(WINDOW_S, False),
        "event_rate_per_s": dict.fromkeys(WINDOW_S, 0.8),
        "outputs": Outputs(
            image=ImageOutput(label="park bench", confidence=0.92),
            audio=AudioOutput(text="stop" if seq % 5 == 0 else ""),
            signal=SignalOutput(forecast=forecast),
        ),
        "boxes": (PERSON,),
        "boxes_age_s": 0.25,
        "teeth": {
            name: AgeReset(start_s=time_s - window_s, done_s=time_s + ANSWER_S[name], slope=1.5)
            for name, window_s in WINDOW_S.items()
        },
        "age_s": {name: window_s + 0.25 for name, window_s in WINDOW_S.items()},
        "spent_s": {"resnet": 0.1, "ds2": 0.1, "tft": 0.05},
        "spent_j": {"resnet": 0.75, "ds2": 0.5, "tft": 0.25},
        "health": dict.fromkeys(WINDOW_S, Health(state="ok")),
        "maoi_planned": 12.5,
        "maoi_predicted": 12.5,
        "maoi_measured": 12.825,
        "aoi_measured": 8.55,
        "power_w": 0.75,
    }
    return UpdateRecord(**values | changes)


def summary_record(updates):
    return SummaryRecord(
        updates=updates,
        duration_s=2.0 * updates,
        maoi_measured=12.825,
        maoi_predicted=12.5,
        aoi_measured=8.55,
        power_w=0.75,
        power_budget_w=1.0,
        power_estimated=True,
        modalities=dict.fromkeys(WINDOW_S, ModalitySummary(answers=updates, maoi=4.275, aoi=2.85)),
        places={"local": updates},
        fallbacks=0,
    )


def event(kind, label, at_s=1.0, number=1, phase="start", **more):
    values = {"kind": kind, "phase": phase, "id": number, "label": label, "score": 0.9}
    return Event(**values | {"at_s": at_s, "reported_s": at_s + 0.5} | more)


def scene(people, at_door=0, zone="door", time_s=1.0, **more):
    """`people` is None for a blind camera. No car is ever there."""
    if people is None:
        tracks, counts = None, [None] * 4
    else:
        tracks = [Track(number=number, box=PERSON, is_told=True) for number in range(people)]
        counts = [people, at_door, 0, 0]
    places = [(label, place) for label in ("person", "car") for place in (None, zone)]
    counts = [
        Count(label=label, zone=place, count=n) for (label, place), n in zip(places, counts, strict=True)
    ]
    return Scene(**{"time_s": time_s, "tracks": tracks, "counts": counts} | more)


def whole_run(updates, name="gate"):
    return [start_record(name), *map(update_record, range(updates)), summary_record(updates)]


def save_log(folder, records, file="run-0001.jsonl"):
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / file).open("w", encoding="utf-8") as log:
        log.writelines(record.model_dump_json() + "\n" for record in records)
    return folder / file
