"""Bytes from a port or a pipe into deliveries, whether they are a radar's frames or lines of text."""

import math
import re

from maoi.agent.sensors.hilink.parser import ReportParser
from maoi.agent.sensors.hilink.reports import OTHER_MODEL, is_other_model, model_in
from maoi.agent.sensors.live.signal.lines import LineParser
from maoi.agent.sensors.live.source import Connection
from maoi.agent.sensors.mmwave import MAGIC, RadarConfig, UartParser
from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.settings.sensors import SensorSettings

_NOT_TEXT = re.compile("[\x00-\x08\x0e-\x1f\ufffd]")
_RECENT_BYTES = 64  # more than a Hi-Link report
_NOISE = "its bytes are neither text nor a TI or Hi-Link radar's frames; is sensors.radar_baud right?"
_WHOLE_LINES = re.compile(rb"(?=.*[\r\n]|.{16})[ -~\t\r\n]{3,}", re.DOTALL)
_STRAY_BYTES = 4  # a header may hold "°" or "µ" in a legacy code page
_MAX_STRAY_SHARE = 0.1  # random bytes have over half


class Decoder:
    """Takes the bytes for text, until a .cfg, a TI magic word or a Hi-Link report says otherwise."""

    def __init__(self, settings: SensorSettings, config: RadarConfig | None = None) -> None:
        self.rate_hz = settings.radar_rate_hz or (config.rate_hz if config else None)
        self._step_m_per_s = config.doppler_step_m_per_s if config else None
        self._is_board = config is not None
        self._parser: LineParser | UartParser | ReportParser
        self._lines = LineParser(settings.radar_columns)
        self._parser = UartParser(self._step_m_per_s) if self._is_board else self._lines
        self._recent, self._is_other_model = b"", False

    @property
    def makes_sense(self) -> bool:
        """Whether the bytes show that the port's speed is right, even if no frame has come of them yet."""
        if self._parser is not self._lines:
            return self._parser.broken_frames > 0
        return self._is_other_model or bool(_WHOLE_LINES.fullmatch(self._recent))

    def restart(self) -> None:
        """After a gap in the bytes."""
        self._lines.restart()
        self._parser = UartParser(self._step_m_per_s) if self._is_board else self._lines
        self._recent = b""

    def feed(self, data: bytes, connection: Connection) -> None:
        recent = self._recent + data
        self._recent = recent[-_RECENT_BYTES:]
        if self._parser is self._lines and MAGIC in recent:
            self._parser, data = UartParser(self._step_m_per_s), recent
        elif self._parser is self._lines and (model := model_in(recent)):
            self._parser, data = ReportParser(model), recent
        # Noise, and a binary frame's middle, now and then hold a digit between two line ends.
        if self._parser is self._lines and not _is_text(recent):
            self._lines.restart()
            self._is_other_model |= is_other_model(recent)
            connection.hint = OTHER_MODEL if self._is_other_model else _NOISE
            return
        broken_before = self._parser.broken_frames
        frames = self._parser.feed(data)
        connection.faults += self._parser.broken_frames - broken_before
        self._deliver(frames, connection)

    def finish(self, connection: Connection) -> None:
        self._deliver(self._parser.finish(), connection)

    def _deliver(self, frames: list[SignalFrame], connection: Connection) -> None:
        now_s, period_s = connection.now_s(), 1 / self.rate_hz if self.rate_hz else 0.0
        earliest_s = -math.inf if connection.last_s is None else connection.last_s
        # Of frames that arrive together, only the last is new.
        for later, frame in zip(reversed(range(len(frames))), frames, strict=True):
            connection.deliver(frame, max(earliest_s, now_s - later * period_s))
        if self._parser is self._lines:
            problem, self._lines.problem = self._lines.problem, None
            if problem and not frames:
                connection.hint = problem
        elif isinstance(self._parser, ReportParser):
            if connection.first_s is None:
                connection.hint = "its reports are all broken, or it is measuring the background"
        elif connection.first_s is None:
            connection.hint = self._parser.problem or (
                "its TI frames are all broken: bytes are being lost, or its firmware is not supported"
                if self._parser.broken_frames
                else "no TI frame in its bytes: is this the data port, and is sensors.radar_baud right?"
            )


def _is_text(data: bytes) -> bool:
    """A few bytes cannot be told from noise, and pass."""
    text = data.decode(errors="replace")
    return len(_NOT_TEXT.findall(text)) <= max(_STRAY_BYTES, _MAX_STRAY_SHARE * len(text))
