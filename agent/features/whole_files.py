"""The raw features of whole recordings. Files stream, so their length does not matter."""

from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from maoi.agent.features.coverage import r_img
from maoi.agent.features.measures import i_img
from maoi.agent.features.mfcc import cepstrum, mel_levels_db
from maoi.agent.sensors.files import AudioFile, SignalFile, VideoFile, open_audio, open_signal, open_video
from maoi.agent.sensors.sensor import SignalFrame
from maoi.agent.sensors.windows import descriptors
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.records import Features
from maoi.core.types.samples import ImageSample

__all__ = ["FileFeatures", "file_features"]

_BLOCK_FRAMES = 1024

Recording = VideoFile | AudioFile | SignalFile


class FileFeatures(Features):
    """None for a file that was not given, or is too short to show a change."""

    video_frames: int | None = None
    width: int | None = None
    height: int | None = None
    radar_frames: int | None = None
    radar_points: int | None = None
    understood: dict[str, str] = Field(default_factory=dict)  # by "video", "audio" and "radar"
    warnings: tuple[str, ...] = ()


def file_features(
    *,
    video: str | Path | None = None,
    audio: str | Path | None = None,
    radar: str | Path | None = None,
    settings: Settings | None = None,
) -> FileFeatures:
    """I^img is averaged over consecutive frames, and R^img over frames `features.boxes_min_age_s` apart."""
    settings = settings or Settings()
    files = open_recordings(video, audio, radar, settings)
    found: dict[str, Any] = {}
    for file in files.values():
        if isinstance(file, VideoFile):
            found |= _video_features(file, settings)
        else:
            found |= _audio_features(file) if isinstance(file, AudioFile) else _signal_features(file)
    found["understood"] = {option: file.understood for option, file in files.items()}
    found["warnings"] = tuple(warning for file in files.values() for warning in file.warnings)
    return FileFeatures.model_validate(found)


def open_recordings(
    video: str | Path | None, audio: str | Path | None, radar: str | Path | None, settings: Settings
) -> dict[str, Recording]:
    """Those that are named, by the option that names them."""
    if video is None and audio is None and radar is None:
        raise InputError("name a file with --video, --audio or --radar")
    files: dict[str, Recording] = {}
    if radar is not None:
        files["radar"] = open_signal(Path(radar), settings.sensors)
    if audio is not None:
        files["audio"] = open_audio(Path(audio), settings.sensors.mic_channel)
    if video is not None:
        files["video"] = open_video(Path(video), settings.sensors)
    return files


class _Mean:
    def __init__(self) -> None:
        self._total, self._count = 0.0, 0

    def add(self, values: float | np.ndarray) -> None:
        self._total += float(np.sum(values, dtype=np.float64))
        self._count += np.size(values)

    @property
    def value(self) -> float | None:
        return self._total / self._count if self._count else None


def _video_features(video: VideoFile, settings: Settings) -> dict[str, float | None]:
    change, covered = _Mean(), _Mean()
    last: ImageSample | None = None
    frames, detect_at_s = 0, -np.inf
    for frame in video:
        frames += 1
        if last is not None:
            change.add(i_img(last.pixels, frame.pixels))
        last = frame
        if frame.start_s >= detect_at_s:
            detect_at_s = frame.start_s + settings.features.boxes_min_age_s
            if (share := r_img(frame.pixels, settings)) is not None:
                covered.add(share)
    return {
        "i_img": change.value,
        "r_img": covered.value,
        "video_frames": frames,
        "width": video.width,
        "height": video.height,
    }


def _audio_features(audio: AudioFile) -> dict[str, float | None]:
    """Two passes: the MFCCs' floor hangs from the loudest moment of the whole file."""
    peak_db = max(float(levels_db.max()) for levels_db in mel_levels_db(audio))
    change = _Mean()
    blocks = (cepstrum(levels_db, peak_db=peak_db) for levels_db in mel_levels_db(audio))
    for steps in _steps(blocks):
        change.add(np.abs(steps))
    return {"v_sem": change.value, "q_aud": audio.source_rate_hz * audio.bit_depth}


def _signal_features(signal: SignalFile) -> dict[str, float | None]:
    counts = {"radar_frames": 0, "radar_points": 0}

    def counted() -> Iterator[SignalFrame]:
        for frame in signal:
            counts["radar_frames"] += 1
            counts["radar_points"] += len(frame.points)
            yield frame

    rows, change = descriptors(counted()), _Mean()
    blocks = iter(lambda: list(islice(rows, _BLOCK_FRAMES)), [])
    for steps in _steps(np.array(block, np.float64) for block in blocks):
        change.add(np.square(steps))
    return {
        "d_sig": change.value if counts["radar_points"] else 0.0,
        "q_sig": signal.rate_hz * signal.bit_depth,
        **counts,
    }


def _steps(blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """The differences between consecutive rows, across the blocks' borders too."""
    last_row: list[np.ndarray] = []
    for block in blocks:
        yield np.diff(np.concatenate([*last_row, block]), axis=0)
        last_row = [block[-1:]]
