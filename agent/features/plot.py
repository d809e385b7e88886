"""A picture of the four features over time."""

import math
from array import array
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from maoi.agent.features.over_time import FeatureRow
from maoi.core.files import check_writable, replacing
from maoi.profiling.report.plots import picture_format

_LABELS = ("I^img, 0..255", "R^img, 0..1", "V^sem", "D^sig")


class FeaturePlot:
    """Refuses a bad name or a missing matplotlib at once, before any file is measured."""

    def __init__(self, path: Path) -> None:
        self._path, self._format = path, picture_format(path)
        check_writable(path)
        from matplotlib.figure import Figure

        self._figure = Figure(figsize=(9, 7), layout="constrained")
        self._values = array("d")  # 40 bytes a row

    def passing(self, rows: Iterable[FeatureRow]) -> Iterator[FeatureRow]:
        for row in rows:
            self._values.extend(math.nan if value is None else value for value in row)
            yield row

    def save(self) -> None:
        times_s, *columns = np.frombuffer(self._values).reshape(-1, len(FeatureRow._fields)).T
        panels = self._figure.subplots(len(columns), sharex=True)
        for axes, values, label in zip(panels, columns, _LABELS, strict=True):
            axes.plot(times_s, values, ".-", markersize=4, linewidth=1)
            axes.set(ylabel=label, ylim=(0, None))
            axes.grid(alpha=0.25)
            if np.isnan(values).all():
                axes.set_yticks([])
                axes.text(0.5, 0.5, "unknown", transform=axes.transAxes, ha="center")
        panels[-1].set_xlabel("seconds")
        with replacing(self._path) as file:
            self._figure.savefig(file, format=self._format, dpi=100)
