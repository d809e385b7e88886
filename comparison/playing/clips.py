"""A recording's files, decoded once and held in memory, for the many runs that play them."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from maoi.agent.sensors.files import open_audio, open_signal, open_video
from maoi.agent.sensors.replay import AudioReplay, Replay, SignalReplay, VideoReplay
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.names import Modality
from maoi.core.types.samples import AUDIO_RATE_HZ, Pixels

MAX_LENGTH_S = 86_400.0
_MAX_HELD_BYTES = 600_000_000  # a larger file is decoded in each run
_FRAME_BYTES = 1000  # of a radar's frame, beside its points

Spans = Sequence[tuple[float, float]]


class _Piece(NamedTuple):
    """A video's shot, a block of sound or a radar's frame."""

    start_s: float
    end_s: float
    content: Any


class Clip:
    """Stands in for the opened file. With `spans_s` it plays those stretches, one after the other."""

    def __init__(self, path: Path, modality: Modality, settings: SensorSettings, spans_s: Spans = ()) -> None:
        self.path, self.modality, self._settings, self._spans_s = path, modality, settings, spans_s
        self._file: Any
        if modality == "audio":
            self._file = open_audio(path, settings.mic_channel)
        else:
            self._file = (open_video if modality == "image" else open_signal)(path, settings)
        self._held: list[_Piece] | None = None
        held: list[_Piece] = []
        size_bytes = 0
        last_s = max((end_s for _, end_s in spans_s), default=math.inf)
        for piece in self._read():
            if piece.start_s >= last_s:
                break
            refuse_too_long(path, piece.end_s, held[-1].end_s if held else 0.0)
            size_bytes += self._size_bytes(piece)
            held.append(self._kept(piece) if size_bytes <= _MAX_HELD_BYTES else piece._replace(content=None))
        self._file_length_s = held[-1].end_s if held else 0.0
        if self._file_length_s <= max((start_s for start_s, _ in spans_s), default=0.0):
            raise InputError(f"{path} ends at {self._file_length_s:g} s, before what is to be played")
        self._spans_s = [(start_s, min(end_s, self._file_length_s)) for start_s, end_s in spans_s]
        self.length_s = sum(end_s - start_s for start_s, end_s in self._spans_s) or self._file_length_s
        self._held = held if size_bytes <= _MAX_HELD_BYTES else None

    def sensor(self, skip_s: float = 0.0) -> Replay[Any, Any]:
        """Plays over and over, from `skip_s` on."""
        file: Any = self
        replay: Replay[Any, Any]
        if self.modality == "image":
            replay = VideoReplay(file, self.path.name, loop=True)
        elif self.modality == "audio":
            replay = AudioReplay(file, self.path.name, self._settings.audio_window_s, loop=True)
        else:
            replay = SignalReplay(file, self.path.name, self._settings.signal_window_s, loop=True)
        replay.skip_s = skip_s % self.length_s
        return replay

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def shots(self, wanted_s: Callable[[], float]) -> Iterator[Any]:
        return iter(self) if self._held or self._spans_s else self._file.shots(wanted_s)

    def __iter__(self) -> Iterator[Any]:
        if not self._spans_s:
            yield from (piece.content for piece in self._held or self._read())
        played_s = 0.0
        for start_s, end_s in self._spans_s:
            for piece in self._held or self._read():
                if piece.start_s >= end_s - 1e-6:
                    break
                if piece.end_s > start_s + 1e-6:
                    yield self._cut(piece, start_s, end_s, played_s - start_s)
            played_s += end_s - start_s

    def _read(self) -> Iterable[_Piece]:
        if self.modality == "image":
            return (_Piece(shot.time_s, shot.time_s + shot.duration_s, shot) for shot in self._file.shots())
        if self.modality == "signal":
            step_s = 1 / self._file.rate_hz
            return (_Piece(each.time_s or 0.0, (each.time_s or 0.0) + step_s, each) for each in self._file)
        return self._blocks()

    def _blocks(self) -> Iterator[_Piece]:
        count = 0
        for block in self._file:
            yield _Piece(count / AUDIO_RATE_HZ, (count := count + len(block)) / AUDIO_RATE_HZ, block)

    def _size_bytes(self, piece: _Piece) -> int:
        if self.modality == "image":
            return int(3 * self._file.width * self._file.height)
        return int(
            piece.content.nbytes if self.modality == "audio" else _FRAME_BYTES + piece.content.points.nbytes
        )

    def _kept(self, piece: _Piece) -> _Piece:
        if self.modality != "image":
            return piece
        pixels = piece.content.pixels()
        pixels.flags.writeable = False  # every run gets the same array
        return piece._replace(content=piece.content._replace(pixels=partial(_same, pixels)))

    def _cut(self, piece: _Piece, start_s: float, end_s: float, shift_s: float) -> Any:
        if self.modality == "audio":
            first, last = (max(0, round((at_s - piece.start_s) * AUDIO_RATE_HZ)) for at_s in (start_s, end_s))
            return piece.content[first:last]
        time_s = max(piece.start_s, start_s) + shift_s
        if self.modality == "image":
            return piece.content._replace(time_s=time_s)
        return replace(piece.content, time_s=time_s)


def refuse_too_long(path: Path, time_s: float, before_s: float) -> None:
    """`before_s` is the time that the file had reached just before `time_s`."""
    if time_s > MAX_LENGTH_S:
        jump = (
            f"its time jumps from {before_s:,.1f} to {time_s:,.1f} s, as when a clock is set. Split it there"
        )
        cause = jump if time_s - before_s > 3600 else "split it"
        raise InputError(f"{path} lasts longer than the limit of 24 hours: {cause}")


def _same(pixels: Pixels) -> Pixels:
    return pixels
