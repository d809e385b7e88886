"""A Speech Commands folder, and a folder of running speech, split by speaker."""

import hashlib
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import soundfile
import soxr

from maoi.core.errors import InputError
from maoi.core.types.samples import AUDIO_RATE_HZ, Floats

__all__ = ["Clip", "Split", "list_clips", "read_audio", "read_noise", "read_running_speech", "split_of"]

Split = Literal["train", "validation", "test"]

SUFFIXES = (".wav", ".flac", ".ogg", ".opus", ".mp3")
_NOISE_FOLDER = "_background_noise_"
_UNKNOWN_FOLDER = "_unknown_"
_HELD_OUT_PERCENT = 10  # for validation, and as much again for the test


@dataclass(frozen=True)
class Clip:
    path: Path
    word: str


def split_of(speaker: str) -> Split:
    """A speaker stays in one split as the folder grows.

    This is not the data set's own split, which can leave a subset of it with no training clips of a word.
    """
    percent = int(hashlib.sha256(os.fsencode(speaker)).hexdigest(), 16) % 100
    if percent < _HELD_OUT_PERCENT:
        return "validation"
    return "test" if percent < 2 * _HELD_OUT_PERCENT else "train"


def list_clips(folder: Path, split: Split) -> list[Clip]:
    """The files `WORD/SPEAKER_nohash_N.wav` whose speaker belongs to `split`."""
    clips = [
        Clip(path, path.parent.name)
        for path in _audio_files(folder, "*/*")
        if not path.parent.name.startswith(("_", "."))
    ]
    if not clips:
        raise InputError(f"{folder} has no clips. It needs a folder for each word: yes/SPEAKER_nohash_0.wav")
    return _of_split(clips, split)


def read_noise(folder: Path, split: Split) -> list[Floats]:
    """Each background recording is shared out in time: 80% to train, then a tenth each."""
    start, end = {"train": (0.0, 0.8), "validation": (0.8, 0.9), "test": (0.9, 1.0)}[split]
    recordings = map(read_audio, _audio_files(folder, f"{_NOISE_FOLDER}/*"))
    return [noise[int(start * len(noise)) : int(end * len(noise))] for noise in recordings]


def read_running_speech(folder: Path, split: Split, limit_s: float = 4 * 3600) -> list[Floats]:
    """Recordings named `SPEAKER-...` or `SPEAKER_...`, in any subfolder, up to `limit_s` in all."""
    return _read_some(folder, limit_s, lambda path: split_of(re.split("[-_]", path.stem)[0]) == split)


def list_unknown_words(folder: Path, split: Split) -> list[Clip]:
    """Clips of any other words, which get no label. One whose name has no speaker is split by that name."""
    return _of_split([Clip(path, "") for path in _audio_files(folder, f"{_UNKNOWN_FOLDER}/*")], split)


def _of_split(clips: list[Clip], split: Split) -> list[Clip]:
    return [clip for clip in clips if split_of(clip.path.stem.partition("_nohash_")[0]) == split]


def read_sounds(folder: Path, limit_s: float = 4 * 3600) -> list[Floats]:
    """Recordings with no speech, in any subfolder, up to `limit_s` in all."""
    return _read_some(folder, limit_s, lambda path: True)


def _read_some(folder: Path, limit_s: float, is_wanted: Callable[[Path], bool]) -> list[Floats]:
    paths = _audio_files(folder, "**/*")
    if not paths:
        raise InputError(f"{folder} has no recordings ({', '.join(SUFFIXES)})")
    recordings, total_s = [], 0.0
    for index in np.random.default_rng(0).permutation(len(paths)):
        if total_s < limit_s and is_wanted(paths[index]):
            recordings.append(read_audio(paths[index]))
            total_s += len(recordings[-1]) / AUDIO_RATE_HZ
    return recordings


def read_audio(path: Path) -> Floats:
    try:
        channels, rate_hz = soundfile.read(path, dtype="float32", always_2d=True)
    except soundfile.LibsndfileError as error:
        raise InputError(f"cannot read {path} as audio: {error.error_string}") from None
    if not channels.size or not np.isfinite(channels).all():
        raise InputError(f"{path} is empty, or holds samples that are not numbers")
    samples = channels.mean(axis=1)
    return samples if rate_hz == AUDIO_RATE_HZ else soxr.resample(samples, rate_hz, AUDIO_RATE_HZ)


def _audio_files(folder: Path, pattern: str) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    found = folder.glob(pattern)
    return sorted(path for path in found if path.suffix.lower() in SUFFIXES and path.name[0] != ".")
