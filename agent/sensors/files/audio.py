"""Sound files and sound tracks, as mono blocks at the networks' rate."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from maoi.agent.sensors.files import media
from maoi.agent.sensors.files.cuts import require_whole
from maoi.agent.sensors.files.kinds import kind_of, wrong_kind
from maoi.agent.sensors.files.notes import Noted, Notes
from maoi.agent.sensors.mixer import Mixer
from maoi.core.errors import InputError
from maoi.core.types.samples import AUDIO_RATE_HZ, Floats

MIN_RATE_HZ, MAX_RATE_HZ = 1_000, 768_000
_LOSSY_BIT_DEPTH = 16  # a lossy codec has none of its own
_LOSSLESS_MARKS = (b"RIFF", b"RF64", b"riff", b"fLaC", b"FORM", b"caff", b".snd")
_BIT_DEPTHS = {"PCM_U8": 8, "PCM_S8": 8, "ULAW": 8, "ALAW": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32} | {
    "FLOAT": 32,
    "DOUBLE": 64,
}
_UNKNOWN_FRAMES = 1 << 62
_BLOCK_FRAMES = 8192
_SILENT_GAP_S = (0.2, 600.0)  # a shorter one is jitter, a longer one a jump of the clock
_FAR_TOO_LOUD = 16.0

Block = tuple[int, Floats]  # a rate, and mono samples at that rate


class AudioFile(Noted):
    """Each iteration streams the sound from the start, and raises InputError where the file is damaged."""

    def __init__(
        self,
        path: Path,
        bit_depth: int,
        blocks: Callable[[], Iterator[Block]],
        detail: str = "",
        notes: Notes | None = None,
    ) -> None:
        super().__init__(path, notes)
        self.bit_depth, self._blocks = bit_depth, blocks
        self._has_warned = False
        if (first := next(self._checked(), None)) is None:
            raise InputError(f"{path} holds no sound: it has no samples that can be decoded")
        self.source_rate_hz = first[0]
        self.understood = f"sound at {self.source_rate_hz:,} Hz and {bit_depth} bits{detail}"

    def __iter__(self) -> Iterator[Floats]:
        is_empty = True
        for rate_hz, blocks in groupby(self._checked(), key=itemgetter(0)):
            for block in _resampled((block for _, block in blocks), rate_hz):
                if len(block):
                    is_empty = False
                    yield np.clip(block, -1.0, 1.0)
        if is_empty:
            raise InputError(
                f"{self.path} holds no sound: it is shorter than one sample at {AUDIO_RATE_HZ} Hz"
            )

    def _checked(self) -> Iterator[Block]:
        time_s = 0.0
        for rate_hz, block in self._blocks():
            if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
                raise InputError(
                    f"{self.path} is sampled at {rate_hz:,} Hz, outside {MIN_RATE_HZ:,} to {MAX_RATE_HZ:,}"
                )
            if not (finite := np.isfinite(block)).all():
                at_s = time_s + int(finite.argmin()) / rate_hz
                raise InputError(f"{self.path}: the sample at {at_s:.3f} s is NaN or infinite")
            if (peak := float(np.abs(block).max(initial=0))) > _FAR_TOO_LOUD:
                if not self._has_warned:
                    self._notes.warn(f"it reaches {peak:g} and is clipped: float samples should lie in -1..1")
                self._has_warned, block = True, np.clip(block, -1.0, 1.0)
            time_s += len(block) / rate_hz
            yield rate_hz, block
        require_whole(self.path)


def open_audio(path: Path, channel: int | None = None) -> AudioFile:
    """`channel` counts from 0. Without it, the channels are mixed."""
    path = Path(path)
    if kind_of(path) != "media":
        raise wrong_kind(path, "audio")
    if (lossless := _lossless_format(path)) is not None:
        bit_depth, channels = lossless
        detail = _channel_words(path, channels, channel)
        return AudioFile(path, bit_depth, partial(_lossless_blocks, path, channel), detail)
    with media.opened(path) as container:
        if (stream := media.main_stream(container, "audio")) is None:
            raise wrong_kind(path, "audio")
        bit_depth = _track_bit_depth(stream.codec_context)
        detail = _channel_words(path, stream.channels, channel) + media.other_tracks(container, "audio")
    notes = Notes(path)
    return AudioFile(path, bit_depth, partial(_track_blocks, path, channel, notes), detail, notes)


def _channel_words(path: Path, channels: int, chosen: int | None) -> str:
    if chosen is not None and 0 < channels <= chosen:
        raise InputError(f"sensors.mic_channel is {chosen}, and the last channel of {path} is {channels - 1}")
    if channels <= 1:
        return ", mono"
    return f", {channels} channels averaged" if chosen is None else f", channel {chosen} of {channels}"


def _resampled(blocks: Iterator[Floats], rate_hz: int) -> Iterator[Floats]:
    if rate_hz == AUDIO_RATE_HZ:
        yield from blocks
        return
    import soxr

    resampler = soxr.ResampleStream(rate_hz, AUDIO_RATE_HZ, 1, dtype="float32")
    yield from map(resampler.resample_chunk, blocks)
    yield resampler.resample_chunk(np.empty(0, np.float32), last=True)


def _lossless_format(path: Path) -> tuple[int, int] | None:
    """Bits and channels. None leaves it to FFmpeg, which also reads a header that never got a length."""
    import soundfile

    with path.open("rb") as file:
        if file.read(4) not in _LOSSLESS_MARKS:
            return None
    try:
        info = soundfile.info(bytes(path))
    except soundfile.SoundFileError:
        return None
    is_readable = info.subtype in _BIT_DEPTHS and 0 < info.frames < _UNKNOWN_FRAMES
    return (_BIT_DEPTHS[info.subtype], info.channels) if is_readable else None


def _lossless_blocks(path: Path, channel: int | None) -> Iterator[Block]:
    import soundfile

    time_s, mixer = 0.0, Mixer(channel)
    try:
        with soundfile.SoundFile(bytes(path)) as file:
            left = file.frames
            while len(block := file.read(_BLOCK_FRAMES, "float32", always_2d=True)):
                left -= len(block)
                time_s += len(block) / file.samplerate
                yield file.samplerate, mixer.mono(block.T, file.samplerate)
    except soundfile.SoundFileError as error:
        cause = getattr(error, "error_string", error)
        raise InputError(f"{path} is cut short or damaged after {time_s:.1f} s: {cause}") from None
    if left > 0:
        raise InputError(f"{path} is cut short after {time_s:.1f} s")


def _track_bit_depth(codec: Any) -> int:
    extra = codec.extradata or b""
    if codec.name == "flac" and len(extra) >= 14:
        return (int.from_bytes(extra[12:14]) >> 4 & 31) + 1
    if codec.name == "alac" and len(extra) >= 18:
        return int(extra[17])
    if codec.name in ("pcm_alaw", "pcm_mulaw"):
        return 8
    return int(bits[1]) if (bits := re.match(r"pcm_[suf](\d+)", codec.name)) else _LOSSY_BIT_DEPTH


def _track_blocks(path: Path, channel: int | None, notes: Notes) -> Iterator[Block]:
    """A track that starts after the picture, or pauses, is filled with silence to keep the two in step."""
    with media.opened(path) as container:
        stream = media.main_stream(container, "audio")
        decoder, mixer = media.Decoder(path, stream, notes), Mixer(channel, is_array=False)
        origin_s, time_s = (container.start_time or 0) / 1e6, 0.0
        for packet in container.demux(stream):
            for frame in decoder.decode(packet, time_s):
                gap_s = 0.0 if frame.time is None else frame.time - origin_s - time_s
                if _SILENT_GAP_S[0] < gap_s < _SILENT_GAP_S[1]:
                    for left in range(round(gap_s * frame.sample_rate), 0, -_BLOCK_FRAMES):
                        yield frame.sample_rate, np.zeros(min(left, _BLOCK_FRAMES), np.float32)
                    time_s += gap_s
                elif abs(gap_s) > _SILENT_GAP_S[0]:
                    origin_s += gap_s
                time_s += frame.samples / frame.sample_rate
                yield frame.sample_rate, mixer.mono(_channels(frame), frame.sample_rate)


def _channels(frame: Any) -> np.ndarray:
    values = frame.to_ndarray()
    channels = values if frame.format.is_planar else values.reshape(frame.samples, -1).T
    if values.dtype.kind == "f":
        return channels
    return channels / 2.0 ** (8 * values.dtype.itemsize - 1) - (values.dtype.kind == "u")
