"""Packs an update small, for as little CPU time as possible: that is what offloading costs the node."""

import io
import json
import math
from dataclasses import dataclass, field

import cv2
import numpy as np

from maoi.core.settings import Settings
from maoi.core.settings.edge import EdgeSettings
from maoi.core.types.samples import AUDIO_RATE_HZ, Floats, Pixels, SignalSample, Update
from maoi.edge.wire.messages import PictureSizes
from maoi.edge.wire.protocol import Tensor
from maoi.models.vision.detector import unstretched_px
from maoi.models.vision.pixels import resize

__all__ = ["Payload", "encode"]

SIGNAL_LEVELS = 65_535
# Opus's transform layer alone, at its lowest effort: a sixth of the default's CPU time.
_OPUS_OPTIONS = {"application": "lowdelay", "compression_level": "0", "frame_duration": "60"}


@dataclass(frozen=True)
class Payload:
    """The inputs and parameters of one inference request."""

    tensors: dict[str, Tensor] = field(default_factory=dict)
    parameters: dict[str, bool | int | float | str] = field(default_factory=dict)

    @property
    def size_bytes(self) -> int:
        return sum(len(one) if isinstance(one, bytes) else one.nbytes for one in self.tensors.values())


def encode(
    update: Update, settings: Settings, detect: bool = False, sizes: PictureSizes | None = None
) -> Payload:
    """`sizes` are those that the server's networks see. Default: as in `settings`."""
    models, payload = settings.models, Payload()
    sizes = sizes or PictureSizes(classifier_px=models.image_px, detector_px=models.detector_px)
    if update.image is not None:
        detect = detect and sizes.detector_px is not None
        for name, pixels in _pictures(update.image.pixels, sizes, detect, settings.edge.lossless).items():
            # Halving the colour's resolution changes labels, unless the picture is shrunk afterwards anyway.
            full_colour = pixels[..., 0].size <= sizes.classifier_px**2
            payload.tensors[name] = _picture(pixels, settings.edge, full_colour)
        payload.parameters["detect"] = detect
    if update.audio is not None:
        payload.tensors["audio"] = _sound(update.audio.samples, settings.edge)
    if update.signal is not None:
        payload.tensors.update(_signal(update.signal, settings.edge.lossless))
        payload.parameters["signal_rate_hz"] = float(update.signal.rate_hz)
        payload.parameters["signal_columns"] = json.dumps(update.signal.columns, separators=(",", ":"))
        if update.signal.is_series:
            payload.parameters["signal_is_series"] = True
    return payload


def encode_for_detector(pixels: Pixels, settings: EdgeSettings, sizes: PictureSizes) -> Payload:
    """A request that runs the detector and no other network."""
    picture = _picture(_for_detector(pixels, sizes), settings, full_colour=False)
    return Payload({"detector_image": picture}, {"detect": True})


def encode_for_logits(pixels: Pixels, sizes: PictureSizes) -> Payload:
    """Always lossless: on a small picture, JPEG can move the logits as far as another scene does."""
    picture = _picture(_shrunk(pixels, sizes.classifier_px), EdgeSettings(lossless=True), full_colour=True)
    return Payload({"image": picture}, {"logits": True})


def _pictures(pixels: Pixels, sizes: PictureSizes, detect: bool, lossless: bool) -> dict[str, Pixels]:
    if not detect or sizes.detector_px is None:
        return {"image": _shrunk(pixels, sizes.classifier_px)}
    if lossless:  # resizing twice would lose something, so each network gets its own
        return {"image": _shrunk(pixels, sizes.classifier_px), "detector_image": _for_detector(pixels, sizes)}
    shared = _for_detector(pixels, sizes)
    if min(shared.shape[:2]) < min(*pixels.shape[:2], sizes.classifier_px):  # too little for the classifier
        shared = _shrunk(pixels, max(sizes.classifier_px, sizes.detector_px), sizes.keeps_shape)
    return {"image": shared}


def _for_detector(pixels: Pixels, sizes: PictureSizes) -> Pixels:
    """At the size that the detector would make of it. Never enlarged."""
    assert sizes.detector_px is not None
    rows, columns = pixels.shape[:2]
    if sizes.letterbox_px:
        scale = min(sizes.letterbox_px[0] / columns, sizes.letterbox_px[1] / rows)
        width, height = max(1, round(columns * scale)), max(1, round(rows * scale))
    elif sizes.is_unstretched:
        width, height = unstretched_px(pixels, sizes.detector_px)
    else:
        return _shrunk(pixels, sizes.detector_px, sizes.keeps_shape)
    return resize(pixels, width, height) if width * height < rows * columns else pixels


def _shrunk(pixels: Pixels, side_px: int, keep_shape: bool = False) -> Pixels:
    """To the square that a network sees, or to as many pixels in the picture's own shape. Never enlarged."""
    height, width = pixels.shape[:2]
    scale = side_px / math.sqrt(height * width)
    if scale >= 1:
        return pixels
    if keep_shape:
        return resize(pixels, math.ceil(width * scale), math.ceil(height * scale))
    return resize(pixels, side_px, side_px)


def _picture(pixels: Pixels, settings: EdgeSettings, full_colour: bool) -> bytes:
    bgr = cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR)
    if settings.lossless:
        return cv2.imencode(".png", bgr)[1].tobytes()
    colour = cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444 if full_colour else cv2.IMWRITE_JPEG_SAMPLING_FACTOR_420
    options = [cv2.IMWRITE_JPEG_QUALITY, settings.jpeg_quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1]
    return cv2.imencode(".jpg", bgr, [*options, cv2.IMWRITE_JPEG_SAMPLING_FACTOR, colour])[1].tobytes()


def _sound(samples: Floats, settings: EdgeSettings) -> bytes:
    samples = np.clip(samples, -1.0, 1.0, dtype=np.float32)
    if settings.lossless:
        return _flac(samples, bits=16 if np.array_equal(samples, np.rint(samples * 2**15) / 2**15) else 24)
    return _flac(samples, bits=16) if settings.audio_codec == "flac" else _opus(samples, settings.opus_bps)


def _flac(samples: Floats, bits: int) -> bytes:
    import soundfile

    full = 2 ** (bits - 1)
    levels = np.clip(np.rint(samples * full), -full, full - 1).astype(np.int32) << (32 - bits)
    file = io.BytesIO()
    soundfile.write(file, levels, AUDIO_RATE_HZ, f"PCM_{bits}", format="FLAC")
    return file.getvalue()


def _opus(samples: Floats, bit_rate: int) -> bytes:
    import av

    file = io.BytesIO()
    with av.open(file, "w", format="ogg") as container:
        stream = container.add_stream("libopus", AUDIO_RATE_HZ, dict(_OPUS_OPTIONS), layout="mono")
        assert isinstance(stream, av.AudioStream)
        stream.format, stream.bit_rate = av.AudioFormat("flt"), bit_rate
        frame = av.AudioFrame.from_ndarray(samples[None], format="flt", layout="mono")
        frame.sample_rate, frame.pts = AUDIO_RATE_HZ, 0
        container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return file.getvalue()


def _signal(sample: SignalSample, lossless: bool) -> dict[str, Tensor]:
    values = sample.descriptors.astype("<f4")
    if lossless or not len(values):
        return {"signal": values}
    limits = np.stack([values.min(axis=0), values.max(axis=0)])
    low, high = limits.astype(np.float64)
    levels = np.rint((values - low) / np.where(high > low, high - low, 1.0) * SIGNAL_LEVELS)
    return {"signal_levels": levels.astype("<u2"), "signal_limits": limits}
