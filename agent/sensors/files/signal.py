"""Radar recordings and time series, whatever their layout."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from maoi.agent.sensors.files.kinds import kind_of, wrong_kind
from maoi.agent.sensors.files.layouts.captures import capture_layout, written_base
from maoi.agent.sensors.files.layouts.json.frames import json_layout
from maoi.agent.sensors.files.layouts.json.stream import is_json
from maoi.agent.sensors.files.layouts.layout import Layout
from maoi.agent.sensors.files.layouts.monitor import hides_numbers, is_monitor_log, monitor_layout
from maoi.agent.sensors.files.layouts.npz import npz_layout
from maoi.agent.sensors.files.layouts.rostopic import is_rostopic, rostopic_table
from maoi.agent.sensors.files.layouts.table import table_layout
from maoi.agent.sensors.files.layouts.timing import TimeLine, measured_rate_hz
from maoi.agent.sensors.files.notes import Noted, Notes
from maoi.agent.sensors.rows.cells import COLUMNS_OPTION, RATE_OPTION, listed
from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings
from maoi.core.tables import read_table

ASSUMED_RATE_HZ = 10.0  # what TI's demos are set to
MAX_RATE_HZ = 10_000.0
_SURVEY_FRAMES = 1000


class SignalFile(Noted):
    """Each iteration streams the frames from the start, and raises InputError where the file is damaged."""

    bit_depth = 16  # the paper's; no layout records how finely its values were measured

    def __init__(self, path: Path, layout: Layout, rate_hz: float | None, notes: Notes | None = None) -> None:
        super().__init__(path, notes)
        self.columns, self.is_series = layout.columns, layout.is_series
        self._layout = layout
        survey = [(frame.stamp_s, frame.number) for frame in islice(layout.frames(), _SURVEY_FRAMES)]
        if not survey:
            raise InputError(f"{path} holds no frames")
        stamped_hz = None if rate_hz else self._stamped_rate_hz(survey)
        self._follows_stamps = stamped_hz is not None
        rates_hz = {
            "as set": rate_hz,
            f"from {listed([layout.clock])}": stamped_hz,
            "as declared": layout.rate_hz,
            "assumed": ASSUMED_RATE_HZ,
        }
        source, self.rate_hz = next((source, hz) for source, hz in rates_hz.items() if hz)
        if self.rate_hz > MAX_RATE_HZ:
            raise InputError(
                f"{path} declares {self.rate_hz:g} frames a second, and the limit is {MAX_RATE_HZ:,g}"
            )
        if len(survey) == 1 and not self.is_series:
            self._notes.warn("all its points are read as one frame")
        elif source == "assumed":
            self._notes.warn(
                f"it does not tell its frame rate, so {ASSUMED_RATE_HZ:g} Hz is assumed. "
                f"Give it with {RATE_OPTION}"
            )
        left_out = f"; left out: {listed(layout.left_out)}" if layout.left_out else ""
        self.understood = f"{layout.content}; {self.rate_hz:g} Hz, {source}{left_out}"

    def __iter__(self) -> Iterator[SignalFrame]:
        line = TimeLine()
        for index, frame in enumerate(self._layout.frames()):
            time_s = (
                line.place(frame.stamp_s, 1 / self.rate_hz) if self._follows_stamps else index / self.rate_hz
            )
            yield SignalFrame(
                frame.points,
                self.columns,
                time_s,
                self.is_series,
                frame.present,
                frame.tracks,
                frame.strengths,
            )

    def _stamped_rate_hz(self, survey: list[tuple[float | None, float | None]]) -> float | None:
        stamps_s = [stamp_s for stamp_s, _ in survey if stamp_s is not None]
        numbers = [number for stamp_s, number in survey if stamp_s is not None and number is not None]
        if len(stamps_s) > 2 and stamps_s == sorted(stamps_s, reverse=True) and len(set(stamps_s)) > 2:
            raise InputError(f"{self.path}: its times run backwards; sort it with the oldest row first")
        restarts = (at for at in range(1, len(stamps_s)) if stamps_s[at] <= stamps_s[0] < stamps_s[at - 1])
        if self.is_series and (at := next(restarts, 0)):
            self._notes.warn(
                f"its times start over after {at:,} rows, and the parts are joined end to end. "
                "If they are from different sensors, name the column that tells them apart with "
                f"{COLUMNS_OPTION}sensor=NAME"
            )
        rate_hz = measured_rate_hz(stamps_s, numbers if len(numbers) == len(stamps_s) else None)
        if rate_hz is not None and not 0 < rate_hz <= MAX_RATE_HZ:
            raise InputError(
                f"{self.path}: its times give {rate_hz:g} frames a second, and the limit is "
                f"{MAX_RATE_HZ:,g}. If they are not seconds, give the rate with {RATE_OPTION}"
            )
        return rate_hz


def open_signal(path: Path, settings: SensorSettings | None = None) -> SignalFile:
    path, settings = Path(path), settings or SensorSettings()
    notes = Notes(path)
    return SignalFile(path, _layout(path, settings, notes), settings.radar_rate_hz, notes)


def _layout(path: Path, settings: SensorSettings, notes: Notes) -> Layout:
    match kind_of(path):
        case "npz":
            return npz_layout(path)
        case "uart":
            return capture_layout(path, settings.radar_cfg, notes)
        case "text" if base := written_base(path):
            return capture_layout(path, settings.radar_cfg, notes, base)
        case "text" if is_json(path):
            return json_layout(path, settings, notes)
        case "text" if is_rostopic(path):
            return table_layout(rostopic_table(path, notes), settings, notes)
        case "text" if is_monitor_log(path):
            return monitor_layout(path, settings, notes)
        case "text":
            table = read_table(path, notes.warn)
            return (
                monitor_layout(path, settings, notes)
                if hides_numbers(table)
                else table_layout(table, settings, notes)
            )
    raise wrong_kind(path, "signal")
