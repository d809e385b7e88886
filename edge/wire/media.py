"""Decodes pictures and sounds from strangers. Sizes are checked before the memory is spent."""

import io
import math

import av
import numpy as np
import soundfile
import soxr
from PIL import Image, ImageOps

from maoi.core.media import open_media
from maoi.core.types.samples import AUDIO_RATE_HZ, Floats, Pixels
from maoi.edge.wire.protocol import Refusal

__all__ = ["check_duration", "check_pixels", "decode_picture", "decode_sound"]

_MAX_JPEG_SCANS = 100  # each scan of a progressive JPEG is a pass over the whole picture; ten are usual
_MAX_CHANNELS = 2
_RATES_HZ = range(4000, 192_001)
_OPUS_RATE_HZ = 48_000


def check_pixels(width: int, height: int, max_pixels: int) -> None:
    if width * height > max_pixels:
        raise Refusal(f"the picture is {width} x {height}; server.max_pixels is {max_pixels}", 413)
    if width * height == 0:
        raise Refusal("the picture is empty")


def check_duration(duration_s: float, max_audio_s: float) -> None:
    if duration_s > max_audio_s:
        raise Refusal(f"the sound is longer than server.max_audio_s, {max_audio_s:g} s", 413)


def decode_picture(data: bytes, max_pixels: int) -> Pixels:
    """A JPEG or PNG as upright RGB."""
    if data.startswith(b"\xff\xd8") and data.count(b"\xff\xda") > _MAX_JPEG_SCANS:
        raise Refusal(f"the JPEG has more than {_MAX_JPEG_SCANS} scans", 413)
    try:
        with Image.open(io.BytesIO(data), formats=("JPEG", "PNG")) as image:
            check_pixels(*image.size, max_pixels)
            ImageOps.exif_transpose(image, in_place=True)
            if image.mode.startswith("I"):  # 16-bit grey, which Pillow would clip to white
                return np.dstack([(np.asarray(image) >> 8).astype(np.uint8)] * 3)
            return np.asarray(image if image.mode == "RGB" else image.convert("RGB"))
    except Refusal:
        raise
    except (Image.DecompressionBombError, Image.DecompressionBombWarning):
        raise Refusal(f"the picture is over server.max_pixels, {max_pixels}", 413) from None
    except Exception:  # Pillow's parsers raise anything from SyntaxError to struct.error
        raise Refusal("the picture is not a whole JPEG or PNG") from None


def decode_sound(data: bytes, max_audio_s: float) -> Floats:
    """Ogg Opus, FLAC or WAV as mono at 16 kHz."""
    try:
        if data.startswith(b"OggS"):
            samples, rate_hz = _read_opus(data, max_audio_s), _OPUS_RATE_HZ
        elif data.startswith((b"fLaC", b"RIFF")):
            samples, rate_hz = _read_lossless(data, max_audio_s)
        else:
            raise ValueError
    except (av.FFmpegError, soundfile.SoundFileError, OSError, ValueError, IndexError):
        raise Refusal("the sound is not readable Ogg Opus, FLAC or WAV") from None
    return samples if rate_hz == AUDIO_RATE_HZ else soxr.resample(samples, rate_hz, AUDIO_RATE_HZ)


def _check_format(channels: int, rate_hz: int) -> None:
    if channels > _MAX_CHANNELS or rate_hz not in _RATES_HZ:
        raise Refusal(f"the sound has {channels} channels at {rate_hz} Hz; send 1 or 2, at 4 to 192 kHz")


def _read_opus(data: bytes, max_audio_s: float) -> Floats:
    """FFmpeg's decoder takes half the time of libsndfile's."""
    blocks, length = [], 0
    # Without the list, opening would decode any video stream in the file, at any size.
    options = {"codec_whitelist": "opus"}
    with open_media(io.BytesIO(data), "ogg", container_options=options) as file:
        stream = file.streams.audio[0]
        if stream.codec_context is None or stream.codec_context.name != "opus":
            raise ValueError
        _check_format(stream.channels, _OPUS_RATE_HZ)
        for frame in file.decode(stream):
            length += frame.samples
            check_duration(length / _OPUS_RATE_HZ, max_audio_s)
            if frame.format.name == "fltp" and len(planes := frame.planes) == 1:
                blocks.append(np.frombuffer(planes[0], np.float32, frame.samples))  # quicker than to_ndarray
            else:
                blocks.append(frame.to_ndarray().mean(axis=0))
    return np.concatenate(blocks, dtype=np.float32)


def _read_lossless(data: bytes, max_audio_s: float) -> tuple[Floats, int]:
    with soundfile.SoundFile(io.BytesIO(data)) as file:
        _check_format(file.channels, file.samplerate)
        # The header's length may be a lie, or unknown.
        limit = math.floor(max_audio_s * file.samplerate) + 1
        samples = file.read(min(limit, file.frames), dtype="float32", always_2d=True)
        check_duration(len(samples) / file.samplerate, max_audio_s)
        with np.errstate(invalid="ignore", over="ignore"):
            return samples.mean(axis=1), file.samplerate
