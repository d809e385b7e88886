"""Small video and sound files whose content tells which frame or instant was read."""

from fractions import Fraction

import av
import numpy as np

_LEVEL_STEP = 32


def numbered(index, width=64, height=48):
    """Two octal digits as grey levels, one in each half: no codec's loss changes them."""
    levels = (np.array(divmod(index, 8)) * _LEVEL_STEP + _LEVEL_STEP // 2).astype(np.uint8)
    return np.tile(levels.repeat(height // 2)[:, None, None], (1, width, 3))


def number_of(pixels):
    eights, ones = (int(half.mean() // _LEVEL_STEP) for half in np.array_split(pixels, 2))
    return 8 * eights + ones


def tone(duration_s, rate_hz, level=0.5):
    return (level * np.sin(2 * np.pi * 440 * np.arange(round(duration_s * rate_hz)) / rate_hz)).astype("f4")


def add_video(container, size=(64, 48), codec="libx264", pix_fmt="yuv420p", unit_s=None, **options):
    stream = container.add_stream(codec, 10, {"g": "10", "threads": "1", **options})
    (stream.width, stream.height), stream.pix_fmt = size, pix_fmt
    if unit_s:
        stream.codec_context.time_base = unit_s
    return stream


def mux_frames(stream, frames, times_ms=None):
    for index, pixels in enumerate(frames):
        frame = av.VideoFrame.from_ndarray(pixels, "rgb24")
        if times_ms:
            frame.pts, frame.time_base = times_ms[index], Fraction(1, 1000)
        stream.container.mux(stream.encode(frame))
    stream.container.mux(stream.encode())


def mux_sound(stream, samples, start_s=0.0):
    channels = np.tile(samples, (stream.layout.nb_channels, 1))
    frame = av.AudioFrame.from_ndarray(channels, "fltp", stream.layout.name)
    frame.sample_rate, frame.time_base = stream.rate, Fraction(1, stream.rate)
    frame.pts = round(start_s * stream.rate)
    stream.container.mux(stream.encode(frame) + stream.encode())


def write_video(path, frames=30, times_ms=None, muxer=None, **options):
    """At 10 Hz, or at `times_ms`. `frames` is a count of numbered ones, or their pixels."""
    frames = [numbered(index) for index in range(frames)] if isinstance(frames, int) else frames
    with av.open(str(path), "w", options=muxer) as container:
        unit_s = Fraction(1, 1000) if times_ms else None
        mux_frames(add_video(container, frames[0].shape[1::-1], unit_s=unit_s, **options), frames, times_ms)
    return path


def write_sound(path, codec, rate_hz=44_100, layout="stereo", duration_s=1.0):
    with av.open(str(path), "w") as container:
        mux_sound(container.add_stream(codec, rate_hz, layout=layout), tone(duration_s, rate_hz))
    return path


def cut(path, share=0.6):
    content = path.read_bytes()
    path.write_bytes(content[: int(len(content) * share)])
    return path
