"""A writer for each kind of clip. What has been written opens even if the writer is never closed."""

import contextlib
import csv
import io
import wave
from array import array
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from maoi.agent.sensors.live.source import Sound
from maoi.agent.sensors.live.stores import MAX_SOUND_GAP_S
from maoi.agent.sensors.sensor import SignalFrame
from maoi.core.tables.writing import safe_cell
from maoi.core.types.samples import AUDIO_RATE_HZ, ImageSample

_MILLISECOND = Fraction(1, 1000)
_SETTLING_FRAMES = 40


class Writer(Protocol):
    def write(self, item: Any, time_s: float, /) -> None:
        """`time_s` counts from the start of the recording. Raises ValueError for what does not fit."""

    def close(self) -> None: ...


class VideoWriter:
    """H.264 in Matroska, which needs no index at its end. Frames keep their own times, so a gap stays one."""

    def __init__(self, path: Path) -> None:
        import av

        self._file = path.open("xb", buffering=0)
        options = {"cluster_time_limit": "200", "flush_packets": "1"}
        self._container = av.open(self._file, "w", format="matroska", container_options=options)
        self._stream: Any = None
        self._last_ms = -1

    def write(self, sample: ImageSample, time_s: float) -> None:
        import av

        frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(sample.pixels), "rgb24")
        if self._stream is None:
            options = {"preset": "veryfast", "tune": "zerolatency", "crf": "18"}
            self._stream = self._container.add_stream("libx264", options=options)
            self._stream.width, self._stream.height = frame.width, frame.height
            self._stream.pix_fmt = "yuv444p" if frame.width % 2 or frame.height % 2 else "yuv420p"
            self._stream.time_base = self._stream.codec_context.time_base = _MILLISECOND
        self._last_ms = max(self._last_ms + 1, round(time_s * 1000))
        frame.pts, frame.time_base = self._last_ms, _MILLISECOND
        self._container.mux(self._stream.encode(frame))

    def close(self) -> None:
        import av

        # After a failed write, which has been reported, FFmpeg fails again without the cause.
        with contextlib.suppress(av.error.PyAVCallbackError), self._file, self._container:
            if self._stream is not None:
                self._container.mux(self._stream.encode(None))


class AudioWriter:
    """16-bit mono WAV, its header renewed at each write. A gap becomes silence, to keep clips in step."""

    def __init__(self, path: Path) -> None:
        # Buffered, so that a write cut short by a full disk raises before the header claims it.
        self._file = path.open("xb")
        self._wave = wave.Wave_write(self._file)
        self._wave.setparams((1, 2, AUDIO_RATE_HZ, 0, "NONE", ""))

    def write(self, sound: Sound, end_s: float) -> None:
        missing = round(end_s * AUDIO_RATE_HZ) - len(sound.samples) - self._wave.tell()
        if missing > MAX_SOUND_GAP_S * AUDIO_RATE_HZ:
            for at in range(0, missing, AUDIO_RATE_HZ):
                self._wave.writeframes(bytes(2 * min(AUDIO_RATE_HZ, missing - at)))
        levels = np.clip(np.rint(np.nan_to_num(sound.samples) * 32768), -32768, 32767)
        self._wave.writeframes(levels.astype(np.int16).tobytes())
        self._file.flush()

    def close(self) -> None:
        with self._file:
            self._wave.close()


def _presence_columns(frame: SignalFrame) -> dict[str, np.ndarray]:
    """What presence needs beside the points: that they are a tracker's targets, or else their strengths."""
    count = len(frame.points)
    if frame.tracks is not None and "z" not in frame.columns:
        return {"target": np.arange(1, count + 1).astype(str)}
    return {} if frame.strengths is None else {"snr": frame.strengths[:count].astype(np.float32).astype(str)}


class SignalWriter:
    """CSV with a row for each point or reading. A frame with no points is a row with blank values."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb", buffering=0)
        self._shape: tuple[tuple[str, ...], bool] | None = None
        self._extras: tuple[str, ...] = ()
        self._count = 0
        self._early: list[tuple[SignalFrame, float]] = []
        self._empty_times_s = array("d")  # of the frames before the first point, whose columns are a guess

    def write(self, frame: SignalFrame, time_s: float) -> None:
        if len(self._early) < _SETTLING_FRAMES:
            is_first_point = len(frame.points) and not self._early and self._shape
            if is_first_point or self._shape not in (None, (frame.columns, frame.is_series)):
                self._start_over(frame)
            if self._early or len(frame.points):
                self._early.append((frame, time_s))
            else:
                self._empty_times_s.append(time_s)
        keys = (
            {"time_s": f"{time_s:.4f}"}
            if frame.is_series
            else {"frame": self._count, "time_s": f"{time_s:.4f}"}
        )
        extras = _presence_columns(frame)
        text = io.StringIO()
        rows = csv.writer(text)
        if self._shape is None:
            self._shape, self._extras = (frame.columns, frame.is_series), tuple(extras)
            rows.writerow([*keys, *map(safe_cell, frame.columns), *self._extras])
        if self._shape != (frame.columns, frame.is_series):
            raise ValueError(f"its columns changed to {', '.join(frame.columns)}")
        beside = [extras.get(name, [""] * len(frame.points)) for name in self._extras]
        points = np.column_stack([frame.points.astype(str), *beside]).tolist()
        points = points or [[""] * (len(frame.columns) + len(beside))]
        rows.writerows([*keys.values(), *point] for point in points)
        self._append(text.getvalue().encode())
        self._count += 1

    def close(self) -> None:
        self._file.close()

    def _start_over(self, new: SignalFrame) -> None:
        """A port's columns settle in its first rows, as when one turns out to be a counter."""
        early, self._early, self._shape, self._count = self._early, [], None, 0
        self._file.seek(0)
        self._file.truncate()
        empty_times_s, self._empty_times_s = self._empty_times_s, array("d")
        for time_s in () if new.is_series else empty_times_s:
            self.write(replace(new, points=new.points[:0]), time_s)
        for frame, time_s in early:
            if frame.is_series == new.is_series and set(new.columns) <= set(frame.columns):
                kept = frame.points[:, [frame.columns.index(name) for name in new.columns]]
                self.write(SignalFrame(kept, new.columns, is_series=new.is_series), time_s)

    def _append(self, content: bytes) -> None:
        """All of it or, on a full disk, none: half a row would be refused or misread."""
        size_bytes = self._file.tell()
        try:
            while content:
                content = content[self._file.write(content) :]
        except OSError:
            self._file.truncate(size_bytes)
            raise
