"""Places in public videos that are either free or taken, with photos from one time and tests from another."""

import csv
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np

from maoi.core.types.samples import Pixels

Corners = tuple[float, float, float, float]

# Model-labelled from a picture every 2 s: the first and last second at which someone stands at the table.
TABLE_TAKEN_S = ((8, 18), (26, 42), (52, 68), (78, 84), (94, 118), (126, 134))
TABLE_FREE_S = ((0, 4), (20, 22), (46, 50), (70, 74), (88, 92), (120, 122), (136, 138))


class Place(NamedTuple):
    name: str
    video: str
    region: Corners
    frames: range  # those with published boxes


# The method's constants were chosen on TUNING. The figures in the docs are from HELD_OUT.
TUNING = (
    Place("highway lane", "cdnet-highway", (0.45, 0.4, 0.85, 0.9), range(469, 1700)),
    Place("footpath", "cdnet-pedestrians", (0.2, 0.15, 0.6, 0.7), range(299, 1099)),
    Place("road's left", "pets09-s2l1", (0.25, 0.28, 0.45, 0.56), range(795)),
    Place("corridor", "caviar-oneleaveshop1cor", (0.33, 0.22, 0.58, 0.6), range(295)),
)
HELD_OUT = (
    Place("table", "one-by-one-person-detection", (0.42, 0.0, 0.75, 0.95), range(1394)),
    Place("table, whole picture", "one-by-one-person-detection", (0, 0, 1, 1), range(1394)),
    Place("road, shaking camera", "cdnet-traffic", (0.15, 0.1, 0.85, 0.9), range(899, 1570)),
    Place("drive, sun and cloud", "col780-illumination", (0.55, 0.62, 0.95, 0.98), range(56, 301)),
    Place("road's right", "pets09-s2l1", (0.76, 0.4, 0.98, 0.75), range(795)),
)


def pictures(data: Path, place: Place, photos: int, tests: int) -> list[dict[str, list[Pixels]]]:
    """For each class: `photos` frames from the first half, and `tests` frames from the second."""
    truth, middle = _truth(data, place), place.frames[len(place.frames) // 2]
    chosen = {}
    for half, most in enumerate((photos, tests)):
        for label in ("free", "taken"):
            frames = [frame for frame, one in truth.items() if one == label and (frame >= middle) == half]
            picks = np.linspace(0, len(frames) - 1, min(most, len(frames))).round().astype(int)
            chosen |= {frames[pick]: (half, label) for pick in picks}
    halves: list[dict[str, list[Pixels]]] = [{"free": [], "taken": []}, {"free": [], "taken": []}]
    with av.open(data / "video" / f"{place.video}.mp4") as video:
        for number, frame in enumerate(video.decode(video=0)):
            if number in chosen:
                half, label = chosen[number]
                halves[half][label].append(np.asarray(frame.to_ndarray(format="rgb24"), np.uint8))
    return halves


def _truth(data: Path, place: Place) -> dict[int, str]:
    """Taken: 70% of a published box lies in the region. Free: no box touches it. The rest is left out."""
    boxes = data / "video" / f"{place.video}.csv"
    if not boxes.exists():
        spans = {"taken": TABLE_TAKEN_S, "free": TABLE_FREE_S}
        found = {f: one for one, times in spans.items() for a, b in times for f in range(10 * a, 10 * b + 1)}
        return dict(sorted(found.items()))
    with av.open(boxes.with_suffix(".mp4")) as video:
        size = video.streams.video[0].width, video.streams.video[0].height
    left, top, right, bottom = np.multiply(place.region, size * 2)
    inside: dict[int, float] = defaultdict(float)
    for row in csv.DictReader(boxes.read_text().splitlines()):
        x, y, w, h = (float(row[key]) for key in "xywh")
        area = max(0, min(right, x + w) - max(left, x)) * max(0, min(bottom, y + h) - max(top, y))
        inside[int(row["frame"])] = max(inside[int(row["frame"])], area / max(1, w * h))
    return {f: "taken" if inside[f] else "free" for f in place.frames if not 0 < inside[f] < 0.7}
