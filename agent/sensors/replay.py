"""Recordings as sensors. They have no threads: they decode up to whatever time they are asked about."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import cache
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import cv2

from maoi.agent.sensors.files import AudioFile, VideoFile
from maoi.agent.sensors.sensor import SignalFrame
from maoi.agent.sensors.simulator import SimulatedRadar
from maoi.agent.sensors.windows import AudioWindow, SignalWindow
from maoi.core.clock import EARLY_WAKE_S, Clock
from maoi.core.errors import InputError
from maoi.core.types.records import Health
from maoi.core.types.samples import (
    AUDIO_RATE_HZ,
    AudioSample,
    Floats,
    Frame,
    ImageSample,
    Pixels,
    SignalSample,
)

__all__ = ["AudioReplay", "SignalReplay", "VideoReplay"]

ContentT = TypeVar("ContentT")
SampleT = TypeVar("SampleT")

_ROUNDING_S = 1e-6


class _Piece(NamedTuple, Generic[ContentT]):
    start_s: float
    end_s: float
    content: ContentT


class SignalSource(Protocol):
    rate_hz: float
    bit_depth: int

    def __iter__(self) -> Iterator[SignalFrame]: ...


class Replay(ABC, Generic[ContentT, SampleT]):
    """Times without "now" or "tick" in their name count from the recording's start, through every lap.

    Damage ends the replay for good: what came before it is still handed over, and the state is "down".
    """

    is_live = False
    _kept_pieces = 64  # a recording of no more than this loops from memory

    def __init__(self, file: object, description: str, window_s: float, loop: bool) -> None:
        self.description = description
        self.understood: str | None = getattr(file, "understood", None)
        self.skip_s = 0.0  # how far into the recording it starts
        self._window_s, self._loop = window_s, loop
        self._origin_s: float | None = None
        self._lap_start_s = self._position_s = 0.0
        self._newest_s = self._read_s = -math.inf  # the newest instant taken in, and handed over
        self._pieces = self._laps()
        self._next: _Piece[ContentT] | None = None
        self._damage: str | None = None
        self._is_over = False

    @property
    def next_s(self) -> float:
        """On the clock: nothing new comes before this time. Infinite once the recording is over."""
        if self._is_over:
            return math.inf
        return self._on_clock(self._next.start_s if self._next else self._position_s)

    @property
    def unread_s(self) -> float:
        """On the clock: `read` has nothing to give before this time."""
        return -math.inf if self._is_unread and self._is_ready() else self.next_s

    def start(self, clock: Clock) -> None:
        self._origin_s = clock.now_s() - self.skip_s
        if self.skip_s:
            self.fresh(clock.now_s())  # watchers must not be given what came before the start

    def prepare(self, tick_s: float) -> None:
        if self._origin_s is not None:
            self._advance(tick_s - self._origin_s)

    def read(self, now_s: float) -> SampleT | None:
        if self._origin_s is None:
            return None
        time_s = now_s - self._origin_s
        if time_s < self._position_s - EARLY_WAKE_S:
            self._rewind()
        self._advance(time_s)
        if not (self._is_unread and self._is_ready()):
            return None
        self._read_s = self._newest_s
        return self._take(now_s)

    def fresh(self, now_s: float) -> Any | None:
        if self._origin_s is None:
            return None
        self._advance(now_s - self._origin_s)
        return self._fresh(now_s)

    def health(self, now_s: float) -> Health:
        if self._origin_s is not None and not self._is_ready():
            self._advance(now_s - self._origin_s)
        if self._damage is not None:
            return Health(state="down", detail=self._damage, faults=1)
        if self._is_over and not self._is_unread:
            return Health(state="ended")
        return Health(state="ok" if self._is_ready() else "waiting")

    def close(self) -> None:
        self._pieces.close()
        self._next, self._is_over, self._newest_s = None, True, -math.inf

    @abstractmethod
    def _lap(self) -> Iterable[_Piece[ContentT]]:
        """The recording once through, with times from its own start."""

    @abstractmethod
    def _push(self, piece: _Piece[ContentT]) -> _Piece[ContentT] | None:
        """Take in a piece that has begun, and move `_newest_s`. Returns what of it is still to come."""

    @abstractmethod
    def _take(self, now_s: float) -> SampleT | None: ...

    @abstractmethod
    def _fresh(self, now_s: float) -> Any | None: ...

    @abstractmethod
    def _is_full(self) -> bool: ...

    @abstractmethod
    def _clear(self) -> None: ...

    @property
    def _is_unread(self) -> bool:
        return self._newest_s > self._read_s + _ROUNDING_S

    def _is_ready(self) -> bool:
        return self._is_over or (self._is_full() and self._position_s + _ROUNDING_S >= self._window_s)

    def _on_clock(self, time_s: float) -> float:
        return (self._origin_s or 0.0) + time_s

    def _advance(self, time_s: float) -> None:
        self._position_s = max(self._position_s, time_s)
        try:
            while not self._is_over:
                piece = self._next = self._next or next(self._pieces, None)
                if piece is None:
                    self._is_over = True
                elif piece.start_s > self._position_s + _ROUNDING_S:
                    break
                else:
                    self._next = self._push(piece)
                    if self._next is not None:
                        break
        except InputError as error:
            self._fail(error)

    def _fail(self, error: InputError) -> None:
        self._pieces.close()
        self._damage, self._is_over = str(error), True

    def _rewind(self) -> None:
        """The tick came sooner than was prepared for. Nothing from the future may be handed over."""
        self.close()
        self._clear()
        self._pieces, self._position_s, self._damage, self._is_over = self._laps(), 0.0, None, False

    def _laps(self) -> Generator[_Piece[ContentT], None, None]:
        self._lap_start_s = 0.0
        kept: list[_Piece[ContentT]] | None = None
        while True:
            length_s, count, first_pieces = 0.0, 0, []
            for piece in kept or self._lap():
                length_s, count = piece.end_s, count + 1
                if count <= self._kept_pieces:
                    first_pieces.append(piece)
                yield _Piece(
                    self._lap_start_s + piece.start_s, self._lap_start_s + piece.end_s, piece.content
                )
            if not self._loop:
                return
            if length_s <= 0:
                raise InputError(f"{self.description} has become empty")
            kept = first_pieces if count <= self._kept_pieces else None
            # Laps that end before the window begins are not played at all.
            behind_s = self._position_s - self._window_s - self._lap_start_s
            self._lap_start_s += length_s * max(1, math.floor(behind_s / length_s))


class VideoReplay(Replay[Callable[[], Pixels], ImageSample]):
    _kept_pieces = 1

    def __init__(self, video: VideoFile, description: str, *, loop: bool) -> None:
        super().__init__(video, description, 0.0, loop)
        self._video = video
        self._newest: _Piece[Callable[[], Pixels]] | None = None
        self._watched_s: float | None = None
        self._grey: tuple[float, Pixels] | None = None

    def prepare(self, tick_s: float) -> None:
        super().prepare(tick_s)
        if self._is_unread and (pixels := self._pixels()) is not None and self._watched_s is not None:
            self._grey_of(pixels)  # a live camera's decoder gives it for nothing

    def _lap(self) -> Iterator[_Piece[Callable[[], Pixels]]]:
        for shot in self._video.shots(lambda: self._position_s - self._lap_start_s):
            yield _Piece(shot.time_s, shot.time_s + shot.duration_s, cache(shot.pixels))

    def _push(self, piece: _Piece[Callable[[], Pixels]]) -> None:
        self._newest, self._newest_s = piece, piece.start_s

    def _take(self, now_s: float) -> ImageSample | None:
        if self._newest is None or (pixels := self._pixels()) is None:
            return None
        return ImageSample(pixels, min(now_s, self._on_clock(self._newest.start_s)))

    def _fresh(self, now_s: float) -> Frame | None:
        if self._newest_s == self._watched_s or (sample := self._take(now_s)) is None:
            return None
        self._watched_s, grey = self._newest_s, self._grey_of(sample.pixels)
        return Frame(sample.start_s, lambda: sample, lambda: grey)

    def _grey_of(self, pixels: Pixels) -> Pixels:
        if self._grey is None or self._grey[0] != self._newest_s:
            self._grey = (self._newest_s, cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY))  # type: ignore[assignment]
        assert self._grey is not None
        return self._grey[1]

    def _pixels(self) -> Pixels | None:
        try:
            return None if self._newest is None else self._newest.content()
        except InputError as error:
            self._clear()
            self._fail(error)
            return None

    def _is_full(self) -> bool:
        return self._newest is not None

    def _clear(self) -> None:
        self._newest = None


class AudioReplay(Replay[Floats, AudioSample]):
    def __init__(self, audio: AudioFile, description: str, window_s: float, *, loop: bool) -> None:
        super().__init__(audio, description, window_s, loop)
        self._audio, self._window = audio, AudioWindow(window_s)

    def _lap(self) -> Iterator[_Piece[Floats]]:
        count = 0
        for block in self._audio:
            yield _Piece(count / AUDIO_RATE_HZ, (count + len(block)) / AUDIO_RATE_HZ, block)
            count += len(block)

    def _push(self, piece: _Piece[Floats]) -> _Piece[Floats] | None:
        count = math.floor((self._position_s + _ROUNDING_S - piece.start_s) * AUDIO_RATE_HZ)
        if count <= 0:
            return piece
        heard, rest = piece.content[:count], piece.content[count:]
        end_s = piece.start_s + len(heard) / AUDIO_RATE_HZ
        self._window.push(heard, self._on_clock(end_s))
        self._newest_s = end_s
        return _Piece(end_s, piece.end_s, rest) if len(rest) else None

    def _take(self, now_s: float) -> AudioSample | None:
        audio = self._audio
        return self._window.take(source_rate_hz=audio.source_rate_hz, bit_depth=audio.bit_depth, partial=True)

    def _fresh(self, now_s: float) -> AudioSample | None:
        return self._window.fresh()

    def _is_full(self) -> bool:
        return self._window.is_full

    def _clear(self) -> None:
        self._window.clear()


class SignalReplay(Replay[SignalFrame, SignalSample]):
    def __init__(self, signal: SignalSource, description: str, window_s: float, *, loop: bool) -> None:
        super().__init__(signal, description, window_s, loop)
        self._signal, self._window = signal, SignalWindow(window_s, signal.rate_hz)

    @property
    def shows_presence(self) -> bool:
        """False for a plain time series, such as a thermometer's."""
        first = next(iter(self._signal), None)
        return first is not None and (not first.is_series or first.present is not None)

    def _lap(self) -> Iterator[_Piece[SignalFrame]]:
        frames: Iterable[SignalFrame] = self._signal
        if isinstance(frames, SimulatedRadar):  # one endless lap, so it does its own skipping
            frames = frames.frames(lambda: self._position_s - self._window_s)
        for frame in frames:
            time_s = frame.time_s or 0.0
            yield _Piece(time_s, time_s + 1 / self._signal.rate_hz, frame)

    def _push(self, piece: _Piece[SignalFrame]) -> None:
        self._window.push(piece.content, self._on_clock(piece.start_s))
        self._newest_s = piece.start_s

    def _take(self, now_s: float) -> SignalSample | None:
        return self._window.take(bit_depth=self._signal.bit_depth, partial=True)

    def _fresh(self, now_s: float) -> list[tuple[float, SignalFrame]] | None:
        return self._window.fresh()

    def _is_full(self) -> bool:
        return self._window.is_full

    def _clear(self) -> None:
        self._window.clear()
