"""Finds the recordings of a taught phrase or sound, and refuses those that would teach something else."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from maoi.agent.sensors.files import open_audio
from maoi.agent.watching.states.folders import SYSTEM_NAMES
from maoi.core.errors import InputError
from maoi.core.types.samples import AUDIO_RATE_HZ, Floats
from maoi.models.speech.front_end import without_offset
from maoi.models.taught.sounds.examples import levels_db

_SUFFIXES = ".wav .flac .ogg .oga .opus .mp3 .m4a .aac .aif .aiff .caf .wma .amr .3gp .webm .mka"
_SHORTEST_S, _LONGEST_S = 0.2, 60.0
_LEAST_RISE_DB = 8.0
_HISS = 10 ** (-50 / 20)  # a level sound under this is the microphone's own


@dataclass(frozen=True)
class Recording:
    path: Path
    samples: Floats
    level_db: Floats  # of each frame

    @property
    def is_level(self) -> bool:
        """Nothing in it rises over the rest: a fan, a tone, or an empty room."""
        return bool(self.level_db.max() - np.quantile(self.level_db, 0.1) < _LEAST_RISE_DB)


def recordings_in(folder: Path) -> list[Path]:
    """Also in its subfolders, where `maoi record` leaves its mic.wav."""
    paths = [path for depth in ("*", "*/*", "*/*/*") for path in folder.glob(depth)]
    paths = [path for path in paths if path.suffix.lower() in _SUFFIXES.split()]
    return sorted(
        p for p in paths if not any(n.startswith(SYSTEM_NAMES) for n in p.relative_to(folder).parts)
    )


def read_recording(path: Path, channel: int | None) -> Recording:
    blocks, length = [], 0
    for block in open_audio(path, channel):
        blocks.append(block)
        if (length := length + len(block)) > _LONGEST_S * AUDIO_RATE_HZ:
            raise InputError(f"{path} is longer than {_LONGEST_S:g} s. Give each example a file of its own")
    if length < _SHORTEST_S * AUDIO_RATE_HZ:
        raise InputError(f"{path} is shorter than {_SHORTEST_S:g} s")
    samples = np.concatenate(blocks)
    recording = Recording(path, samples, levels_db(samples))
    if np.ptp(samples) < 1e-6 or (recording.is_level and without_offset(samples).std() < _HISS):
        raise InputError(f"{path} is silent. Was the microphone muted?")
    if is_clipped(samples):
        raise InputError(f"{path} is clipped. Record it again from further away, or with less gain")
    return recording


def is_clipped(samples: Floats) -> bool:
    """Whether samples pile up at a peak more than a tone's do. It may have been turned down afterwards."""
    centred = samples - np.median(samples)
    for side in (centred, -centred):
        peak = np.quantile(side, 0.9995)
        top, near, loud = (np.count_nonzero(side > share * peak) for share in (0.97, 0.8, 0.1))
        is_square_wave = np.abs(samples).max() < 0.98 and top > 0.9 * loud
        if top > 0.03 * loud and top > 0.8 * (near - top) and not is_square_wave:
            return True
    return False
