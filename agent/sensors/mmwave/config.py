"""A board's .cfg file: the commands to send, and what they say about the frames to come."""

import math
from dataclasses import dataclass
from pathlib import Path

from maoi.core.errors import InputError
from maoi.core.tables import read_lines

MAX_COMMANDS = 2000  # a board stores 512 chirps, a command each
_LIGHT_M_PER_S = 299_792_458.0
_FRAME_PERIOD_MS = 4  # its position after "frameCfg"
_AWR294X_FRAME_ARGUMENTS = 8  # one more than other boards: the samples of a chirp come before the period


@dataclass(frozen=True)
class RadarConfig:
    path: Path
    commands: tuple[tuple[int, str], ...]  # each with its line number
    rate_hz: float | None
    doppler_step_m_per_s: float | None  # SDK 1 and 2 send Doppler bins, not velocities


def read_config(path: Path) -> RadarConfig:
    commands = []
    for number, line in read_lines(path):  # its comments may be in any code page
        command = " ".join(line.partition("%")[0].split())
        if not (command.isascii() and command.isprintable()):
            raise InputError(f"{path}, line {number}: a board's commands are plain ASCII")
        if command:
            commands.append((number, command))
        if len(commands) > MAX_COMMANDS:
            raise InputError(f"{path} is not a TI mmWave .cfg: it has more than {MAX_COMMANDS:,} commands")
    frame = _arguments(path, commands, "frameCfg")
    if frame is None and not any(command.startswith("advFrameCfg") for _, command in commands):
        raise InputError(f"{path} is not a TI mmWave .cfg: it has no frameCfg line")
    period_ms = frame[_FRAME_PERIOD_MS + (len(frame) == _AWR294X_FRAME_ARGUMENTS)] if frame else 0.0
    rate_hz = 1000 / period_ms if period_ms > 0 else None
    step = _doppler_step_m_per_s(_arguments(path, commands, "profileCfg"), frame)
    return RadarConfig(path, tuple(commands), rate_hz, step)


def _arguments(path: Path, commands: list[tuple[int, str]], wanted: str) -> list[float] | None:
    for number, command in commands:
        name, *words = command.split()
        if name == wanted:
            try:
                values = [float(word) for word in words]
            except ValueError:
                values = []
            if len(values) <= _FRAME_PERIOD_MS or not all(map(math.isfinite, values)):
                raise InputError(
                    f"{path}, line {number}: {name} needs at least five numbers, and only numbers"
                )
            return values
    return None


def _doppler_step_m_per_s(profile: list[float] | None, frame: list[float] | None) -> float | None:
    """One wavelength over twice the time that a frame's chirps take."""
    if profile is None or frame is None:
        return None
    _, start_ghz, idle_us, _, ramp_us, *_ = profile
    first_chirp, last_chirp, loops, *_ = frame
    cycles = start_ghz * 1e9 * (idle_us + ramp_us) * 1e-6 * (last_chirp - first_chirp + 1) * loops
    return _LIGHT_M_PER_S / (2 * cycles) if cycles > 0 else None
