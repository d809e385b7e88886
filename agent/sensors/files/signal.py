"""Radar recordings and time series, whatever their layout."""

import logging
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from maoi.agent.sensors.files.kinds import kind_of, wrong_kind
from maoi.agent.sensors.files.layouts.json_frames import json_layout
from maoi.agent.sensors.files.layouts.json_stream import is_json
from maoi.agent.sensors.files.layouts.layout import RATE_OPTION, Layout
from maoi.agent.sensors.files.layouts.npz import npz_layout
from maoi.agent.sensors.files.layouts.rostopic import is_rostopic, rostopic_table
from maoi.agent.sensors.files.layouts.table import table_layout
from maoi.agent.sensors.files.layouts.uart import uart_layout
from maoi.agent.sensors.files.notes import Noted
from maoi.agent.sensors.files.timing import TimeLine, measured_rate_hz
from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings
from maoi.core.tables import read_table

log = logging.getLogger(__name__)

ASSUMED_RATE_HZ = 10.0  # what TI's demos are set to
MAX_RATE_HZ = 10_000.0
_SURVEY_FRAMES = 1000


class SignalFile(Noted):
    """Each iteration streams the frames from the start, and raises InputError where the file is damaged."""

    bit_depth = 16  # the paper's; no layout records how finely its values were measured

    def __init__(self, path: Path, layout: Layout, rate_hz: float | None) -> None:
        super().__init__(path, None)
        self.columns, self.is_series = layout.columns, layout.is_series
        self._layout = layout
        survey = [(frame.stamp_s, frame.number) for frame in islice(layout.frames(), _SURVEY_FRAMES)]
        if not survey:
            raise InputError(f"{path} holds no frames")
        stamped_hz = None if rate_hz else self._stamped_rate_hz(survey)
        self._follows_stamps = stamped_hz is not None
        self.rate_hz = rate_hz or stamped_hz or layout.rate_hz or self._assumed_rate_hz()
        self.understood = f"{', '.join(self.columns)} at {self.rate_hz:g} Hz"

    def __iter__(self) -> Iterator[SignalFrame]:
        line = TimeLine()
        for index, frame in enumerate(self._layout.frames()):
            time_s = (
                line.place(frame.stamp_s, 1 / self.rate_hz) if self._follows_stamps else index / self.rate_hz
            )
            yield SignalFrame(frame.points, self.columns, time_s, self.is_series)

    def _stamped_rate_hz(self, survey: list[tuple[float | None, float | None]]) -> float | None:
        stamps_s = [stamp_s for stamp_s, _ in survey if stamp_s is not None]
        numbers = [number for stamp_s, number in survey if stamp_s is not None and number is not None]
        if len(stamps_s) > 2 and stamps_s == sorted(stamps_s, reverse=True) and len(set(stamps_s)) > 2:
            raise InputError(f"{self.path}: its times run backwards; sort it with the oldest row first")
        rate_hz = measured_rate_hz(stamps_s, numbers if len(numbers) == len(stamps_s) else None)
        if rate_hz is not None and not 0 < rate_hz <= MAX_RATE_HZ:
            raise InputError(
                f"{self.path}: its times give {rate_hz:g} frames a second, and the limit is "
                f"{MAX_RATE_HZ:,g}. If they are not seconds, give the rate with {RATE_OPTION}"
            )
        return rate_hz

    def _assumed_rate_hz(self) -> float:
        log.warning(
            "%s does not tell its frame rate, so %g Hz is assumed. Give it with %s",
            *(self.path, ASSUMED_RATE_HZ, RATE_OPTION),
        )
        return ASSUMED_RATE_HZ


def open_signal(path: Path, settings: SensorSettings | None = None) -> SignalFile:
    path, settings = Path(path), settings or SensorSettings()
    return SignalFile(path, _layout(path, settings), settings.radar_rate_hz)


def _layout(path: Path, settings: SensorSettings) -> Layout:
    match kind_of(path):
        case "npz":
            return npz_layout(path)
        case "uart":
            return uart_layout(path, settings.radar_cfg)
        case "text" if is_json(path):
            return json_layout(path, settings)
        case "text":
            return table_layout(rostopic_table(path) if is_rostopic(path) else read_table(path), settings)
    raise wrong_kind(path, "signal")
