"""A detector's precision and recall for people, on single frames of a video with published boxes.

python benchmarks/camera/detector_precision.py pets09-s2l1.mp4 --first 400 --every 13 --detector detr
"""

import csv
from pathlib import Path

import av
import numpy as np
import typer
from scipy.optimize import linear_sum_assignment

from maoi import load_settings
from maoi.core.rectangles import Rect
from maoi.core.types.samples import ImageSample
from maoi.models.runtime.loading import Networks

LEAST_IOU = 0.3


def main(
    video: Path, first: int = 0, every: int = 10, detector: str = "auto", precision: str = "fp32"
) -> None:
    settings = load_settings(overrides={"models": {"detector": detector, "precision": precision}})
    networks = Networks.load(settings.models, ["detector"])
    rows = list(csv.DictReader(video.with_suffix(".csv").read_text().splitlines()))
    frames = matched = found = labelled = 0
    with av.open(video) as container:
        for number, frame in enumerate(container.decode(video=0)):
            if number < first or (number - first) % every:
                continue
            sizes = [[float(row[key]) for key in "xywh"] for row in rows if int(row["frame"]) == number]
            scale = (frame.width, frame.height) * 2
            truth = [Rect(*np.divide((x, y, x + w, y + h), scale)) for x, y, w, h in sizes]
            boxes = networks.run("detector", ImageSample(frame.to_ndarray(format="rgb24"), 0.0)).boxes
            people = [
                Rect(box.left, box.top, box.right, box.bottom) for box in boxes if box.label == "person"
            ]
            fits = np.array([[a.overlap(b) >= LEAST_IOU for a in truth] for b in people], float)
            matched += int(fits[linear_sum_assignment(-fits)].sum()) if fits.size else 0
            frames, found, labelled = frames + 1, found + len(people), labelled + len(truth)
    print(f"{frames} frames: precision {matched / found:.2f}, recall {matched / labelled:.2f}")


if __name__ == "__main__":
    typer.run(main)
