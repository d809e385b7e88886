"""The four features of recordings, as an agent that ticks at a fixed interval would measure them."""

import itertools
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from maoi.agent.features.coverage import r_img
from maoi.agent.features.measures import d_sig, i_img, v_sem
from maoi.agent.features.whole_files import Recording, open_recordings
from maoi.agent.sensors.files import AudioFile, SignalFile, VideoFile
from maoi.agent.sensors.windows import AudioWindow, SignalWindow
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.samples import AUDIO_RATE_HZ, Pixels

MIN_EVERY_S = 0.01
MAX_ROWS = 10_000_000
_ROUNDING_S = 1e-6

Cells = dict[str, float | None]


class FeatureRow(NamedTuple):
    """None where a file was not given, has ended, or has too little before this time to show a change."""

    time_s: float
    i_img: float | None = None  # against the frame of the row before
    r_img: float | None = None
    v_sem: float | None = None  # of the last `sensors.audio_window_s`
    d_sig: float | None = None  # of the last `sensors.signal_window_s`


def feature_rows(
    every_s: float,
    *,
    video: str | Path | None = None,
    audio: str | Path | None = None,
    radar: str | Path | None = None,
    settings: Settings | None = None,
) -> Iterator[FeatureRow]:
    """A row every `every_s` seconds, from 0 to the longest file's end. The files stream."""
    settings = settings or Settings()
    return rows_of(open_recordings(video, audio, radar, settings), every_s, settings)


def rows_of(files: Mapping[str, Recording], every_s: float, settings: Settings) -> Iterator[FeatureRow]:
    if not MIN_EVERY_S <= every_s < math.inf:
        raise InputError(f"the time between rows must be at least {MIN_EVERY_S:g} s (got {every_s:g})")
    columns = [_cells(file, _times_s(every_s), settings) for file in files.values()]
    rows = zip(itertools.zip_longest(*columns, fillvalue=Cells()), _times_s(every_s), strict=False)
    return (
        FeatureRow(time_s, **{name: value for cells in parts for name, value in cells.items()})
        for parts, time_s in rows
    )


def _times_s(every_s: float) -> Iterator[float]:
    yield from (round(row * float(every_s), 9) for row in range(MAX_ROWS))
    raise InputError(f"a row every {every_s:g} s passes the limit of {MAX_ROWS:,} rows")


def _cells(file: Recording, times_s: Iterator[float], settings: Settings) -> Iterator[Cells]:
    if isinstance(file, VideoFile):
        return _video_cells(file, times_s, settings)
    if isinstance(file, AudioFile):
        return _audio_cells(file, times_s, settings.sensors.audio_window_s)
    return _signal_cells(file, times_s, settings.sensors.signal_window_s)


def _video_cells(video: VideoFile, times_s: Iterator[float], settings: Settings) -> Iterator[Cells]:
    time_s = next(times_s)
    last: Pixels | None = None
    shots = itertools.chain(video.shots(lambda: time_s), [None])
    for shot, following in itertools.pairwise(shots):
        assert shot is not None
        until_s = following.time_s - _ROUNDING_S if following else shot.time_s + shot.duration_s + _ROUNDING_S
        if time_s >= until_s:
            continue
        pixels = shot.pixels()
        covered = r_img(pixels, settings)
        while time_s < until_s:
            yield {"i_img": None if last is None else i_img(last, pixels), "r_img": covered}
            last, time_s = pixels, next(times_s)


def _audio_cells(audio: AudioFile, times_s: Iterator[float], window_s: float) -> Iterator[Cells]:
    window, heard, due = AudioWindow(window_s), 0, round(next(times_s) * AUDIO_RATE_HZ)
    for block in audio:
        while heard + len(block) >= due:
            window.push(block[: due - heard], due / AUDIO_RATE_HZ)
            sound = window.take(partial=True)
            yield {"v_sem": v_sem(sound.samples) if sound else None}
            block, heard, due = block[due - heard :], due, round(next(times_s) * AUDIO_RATE_HZ)
        heard += len(block)
        window.push(block, heard / AUDIO_RATE_HZ)


def _signal_cells(signal: SignalFile, times_s: Iterator[float], window_s: float) -> Iterator[Cells]:
    """A row with no new frame is unknown, as in a gap of the recording."""
    window, time_s, frame_s = SignalWindow(window_s, signal.rate_hz), next(times_s), 0.0

    def before(end_s: float) -> Iterator[Cells]:
        nonlocal time_s
        while time_s < end_s:
            sample = window.take(partial=True)
            yield {"d_sig": d_sig(sample.descriptors) if sample else None}
            time_s = next(times_s)

    for frame in signal:
        frame_s = frame.time_s or 0.0
        yield from before(frame_s - _ROUNDING_S)
        window.push(frame, frame_s)
    yield from before(frame_s + 1 / signal.rate_hz + _ROUNDING_S)
