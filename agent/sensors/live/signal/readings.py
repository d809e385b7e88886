"""A live source's readings as frames whose columns stay the same."""

from dataclasses import replace

import numpy as np

from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.types.samples import POINT_COLUMNS


class SteadyColumns:
    """Refuses a frame whose columns differ from those before it: most often, part of its line was lost.

    Three in a row with the same new columns are believed.
    """

    def __init__(self) -> None:
        self.columns: tuple[str, ...] | None = None
        self._strangers: list[tuple[str, ...]] = []

    def check(self, frame: SignalFrame) -> SignalFrame:
        if not frame.columns:
            columns = self.columns or POINT_COLUMNS
            return SignalFrame(np.empty((0, len(columns)), np.float32), columns)
        if self.columns is not None and frame.columns != self.columns:
            if set(frame.columns) == set(self.columns):
                order = [frame.columns.index(name) for name in self.columns]
                return replace(frame, points=frame.points[:, order], columns=self.columns)
            self._strangers = [*self._strangers[-2:], frame.columns]
            if self._strangers != [frame.columns] * 3:
                raise ValueError(f"the readings before it had {', '.join(self.columns)[:200]}")
        self.columns, self._strangers = frame.columns, []
        return frame
