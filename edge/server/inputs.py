"""From a request's tensors to the sample that each network gets."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, Json, StrictBool

from maoi.core.errors import InputError
from maoi.core.settings.edge import ServerSettings
from maoi.core.types.names import NetworkName
from maoi.core.types.samples import (
    AUDIO_RATE_HZ,
    POINT_COLUMNS,
    AudioSample,
    ImageSample,
    Sample,
    SignalSample,
)
from maoi.core.types.schema import Data, validated
from maoi.edge.wire.media import check_duration, check_pixels, decode_picture, decode_sound
from maoi.edge.wire.payload import SIGNAL_LEVELS
from maoi.edge.wire.protocol import Refusal, Tensor, datatype_of
from maoi.edge.wire.releases import REVISION
from maoi.models.speech.whisper.encoder import FramesWanted
from maoi.models.vision.classifier import LogitsWanted

__all__ = ["INPUTS", "Form", "Options", "check_inputs", "decode"]

_MAX_COLUMNS = 256


class Form(NamedTuple):
    datatype: str
    shape: tuple[int, ...]  # -1 is any length


INPUTS = {
    "image": Form("BYTES", (1,)),
    "pixels": Form("UINT8", (-1, -1, 3)),
    "detector_image": Form("BYTES", (1,)),
    "audio": Form("BYTES", (1,)),
    "samples": Form("FP32", (-1,)),
    "signal": Form("FP32", (-1, -1)),
    "signal_levels": Form("UINT16", (-1, -1)),
    "signal_limits": Form("FP32", (2, -1)),
}
_ALTERNATIVES = (("image", "pixels"), ("audio", "samples"), ("signal", "signal_levels"))


class Options(Data):
    """A request's parameters."""

    detect: StrictBool = False
    logits: StrictBool = False
    frames: StrictBool = False
    for_first_release: StrictBool = False
    node_revision: int = REVISION  # the server fills it in
    signal_is_series: StrictBool = False
    signal_rate_hz: float | None = Field(None, ge=1e-9, le=1e6)
    signal_columns: (
        Json[Annotated[tuple[Annotated[str, Field(max_length=1000)], ...], Field(max_length=_MAX_COLUMNS)]]
        | None
    ) = None
    timeout: float | None = Field(None, ge=0)  # in microseconds, as the protocol has it; 0 is none


def check_inputs(tensors: Mapping[str, Tensor], parameters: Mapping[str, Any]) -> Options:
    """All that can be refused without decoding, so before the request takes a place in the queue."""
    for name, tensor in tensors.items():
        _check_form(name, tensor)
    if not tensors:
        raise Refusal(f"the request has no inputs; known: {', '.join(INPUTS)}")
    for one, other in _ALTERNATIVES:
        if one in tensors and other in tensors:
            raise Refusal(f"send '{one}' or '{other}', not both")
    if ("signal_levels" in tensors) != ("signal_limits" in tensors):
        raise Refusal("'signal_levels' and 'signal_limits' go together")
    try:
        options = validated(Options, parameters, "parameters")
    except InputError as error:
        raise Refusal(str(error)) from None
    if options.signal_rate_hz is None and tensors.keys() & {"signal", "signal_levels"}:
        raise Refusal("a signal needs the parameter signal_rate_hz")
    if options.detect and not tensors.keys() & {"image", "pixels", "detector_image"}:
        raise Refusal("the parameter detect needs a picture")
    return options


def _check_form(name: str, tensor: Tensor) -> None:
    if name not in INPUTS:
        raise Refusal(f"unknown input {name!r}; known: {', '.join(INPUTS)}")
    form, shape = INPUTS[name], (1,) if isinstance(tensor, bytes) else tensor.shape
    fits = len(shape) == len(form.shape) and all(
        want in (-1, got) for want, got in zip(form.shape, shape, strict=True)
    )
    if not fits or datatype_of(tensor) != form.datatype:
        raise Refusal(
            f"'{name}' must be {form.datatype} {list(form.shape)}, not {datatype_of(tensor)} {list(shape)}"
        )


def decode(
    tensors: Mapping[str, Any], options: Options, limits: ServerSettings
) -> Iterator[tuple[NetworkName, Sample]]:
    """For inputs that `check_inputs` has passed. Raises Refusal, whatever is wrong.

    The pictures come first and the sound last, so that the slowest networks can run while Opus is decoded.
    """
    picture = _picture(tensors, limits)
    if "detector_image" in tensors:
        yield "detector", ImageSample(decode_picture(tensors["detector_image"], limits.max_pixels), 0.0)
    elif picture and options.detect:
        yield "detector", picture
    if picture:
        yield "resnet", LogitsWanted(picture.pixels, 0.0) if options.logits else picture
    if tensors.keys() & {"signal", "signal_levels"}:
        yield "tft", _signal(tensors, options, limits)
    if tensors.keys() & {"audio", "samples"}:
        if options.frames and not limits.taught_sounds:
            raise Refusal("the parameter frames needs the setting server.taught_sounds")
        sound = _audio(tensors, limits)
        yield "ds2", FramesWanted(sound.samples, 0.0) if options.frames else sound


def _picture(tensors: Mapping[str, Any], limits: ServerSettings) -> ImageSample | None:
    if "image" in tensors:
        return ImageSample(decode_picture(tensors["image"], limits.max_pixels), 0.0)
    if "pixels" not in tensors:
        return None
    height, width, _ = tensors["pixels"].shape
    check_pixels(width, height, limits.max_pixels)
    return ImageSample(tensors["pixels"], 0.0)


def _audio(tensors: Mapping[str, Any], limits: ServerSettings) -> AudioSample:
    if "audio" in tensors:
        samples = decode_sound(tensors["audio"], limits.max_audio_s)
    else:
        samples = tensors["samples"]
        check_duration(len(samples) / AUDIO_RATE_HZ, limits.max_audio_s)
    if not len(samples):
        raise Refusal("the sound is empty")
    if not np.isfinite(samples).all():
        raise Refusal("the sound holds a value that is not a finite number")
    return AudioSample(samples.clip(-1.0, 1.0), 0.0)


def _signal(tensors: Mapping[str, Any], options: Options, limits: ServerSettings) -> SignalSample:
    values = tensors["signal" if "signal" in tensors else "signal_levels"]
    rows, width = values.shape
    if rows > limits.max_points:
        raise Refusal(f"the signal has {rows} rows; server.max_points is {limits.max_points}", 413)
    if not 1 <= width <= _MAX_COLUMNS:
        raise Refusal(f"the signal has {width} columns, and may have 1 to {_MAX_COLUMNS}")
    columns = options.signal_columns or POINT_COLUMNS[:width]
    if len(columns) != width:
        raise Refusal(f"the signal has {width} columns, so signal_columns must name {width}, as a JSON list")
    if not np.isfinite(tensors.get("signal_limits", values)).all():
        raise Refusal("the signal holds a value that is not a finite number")
    if "signal_levels" in tensors:
        if tensors["signal_limits"].shape[1] != width:
            raise Refusal(f"'signal_limits' must have shape [2, {width}]")
        low, high = tensors["signal_limits"].astype(np.float64)
        values = (low + values * ((high - low) / SIGNAL_LEVELS)).astype(np.float32)
    assert options.signal_rate_hz is not None
    return SignalSample(values, columns, options.signal_rate_hz, 0.0, is_series=options.signal_is_series)
