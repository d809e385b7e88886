"""Microphones, through PortAudio."""

import ctypes
import functools
import queue
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import soxr

from maoi.agent.sensors.live.source import Connection, Sound
from maoi.core.errors import MaoiError
from maoi.core.types.samples import AUDIO_RATE_HZ, Floats

_BLOCK_S = 0.04
_QUEUED_BLOCKS = 50
_POLL_S = 0.1
_USUAL_RATES_HZ = (48_000, 44_100, AUDIO_RATE_HZ)
_MAX_REAL_CHANNELS = 8  # a sound server claims 32 or more, and fills the spare ones with silence
_CARD_NUMBER = re.compile(r" \(hw:\d+,\d+\)$")  # may change when the device is plugged in again
_ERROR_HANDLERS = (
    ("libasound.so.2", "snd_lib_error_set_handler"),
    ("libjack.so.0", "jack_set_error_function"),
)

_library_lock = threading.RLock()
_open_streams: set[object] = set()


@dataclass(frozen=True)
class InputDevice:
    index: int
    name: str
    rate_hz: int
    channels: int
    is_default: bool


def _portaudio() -> Any:
    try:
        import sounddevice
    except OSError:
        fix = "brew install portaudio" if sys.platform == "darwin" else "sudo apt install libportaudio2"
        raise MaoiError(f"microphones need the PortAudio library: run `{fix}`") from None
    except Exception as error:  # its own error class cannot be imported when it fails to start
        raise MaoiError(f"PortAudio does not start: {error}") from None
    return sounddevice


def _restart(library: Any) -> None:
    """Not by sounddevice's own call, which shuts standard error meanwhile and would swallow our notices."""
    _silence_probing()
    library._lib.Pa_Terminate()
    code = library._lib.Pa_Initialize()
    library._initialized = int(code == 0)  # its exit handler stops PortAudio this many times
    if code != 0:
        raise MaoiError(f"PortAudio does not start (error {code}); is the sound server running?")


@functools.cache
def _silence_probing() -> object:
    """ALSA and JACK print a line for each device that they do not find. The cache keeps the handler alive."""
    ignore = ctypes.CFUNCTYPE(None)(lambda: None)
    for library, setter in _ERROR_HANDLERS:
        with suppress(OSError, AttributeError):
            getattr(ctypes.CDLL(library), setter)(ignore)
    return ignore


def input_devices() -> list[InputDevice]:
    with _library_lock:
        library = _portaudio()
        # PortAudio lists devices only as it starts, and a restart would close the streams that are open.
        if not _open_streams:
            _restart(library)
        default = library.default.device[0]
        return [
            InputDevice(index, found["name"], round(found["default_samplerate"]), channels, index == default)
            for index, found in enumerate(library.query_devices())
            if (channels := found["max_input_channels"])
        ]


def choose(devices: list[InputDevice], wanted: str) -> InputDevice:
    """By number, by whole name, or by a part that only one name has."""
    text = wanted.casefold()
    if text == "default":
        matches = [device for device in devices if device.is_default] or devices[:1]
    elif text.isdecimal():
        matches = [device for device in devices if device.index == int(text)]
    else:
        matches = [device for device in devices if text == device.name.casefold()] or [
            device for device in devices if _CARD_NUMBER.sub("", text) in device.name.casefold()
        ]
    # Windows lists each device under the same name once for each of its sound systems.
    if len({device.name for device in matches}) == 1:
        return matches[0]
    listed = ", ".join(f"{device.index} '{device.name}'" for device in matches or devices)
    if matches:
        raise MaoiError(f"several microphones match '{wanted}': {listed}")
    raise MaoiError(f"no microphone matches '{wanted}'; found: {listed or 'none'}")


class Microphone:
    """Records at the device's own rate and channels. Blocks that cannot be kept up with count as faults."""

    opening_s = 3.0

    def __init__(self, wanted: str) -> None:
        self.description = f"microphone {wanted}"
        self._library = _portaudio()
        self._wanted = wanted

    def run(self, connection: Connection) -> None:
        blocks: queue.Queue[tuple[Floats, float]] = queue.Queue(_QUEUED_BLOCKS)

        def on_block(block: Floats, frames: int, times: Any, status: Any) -> None:
            connection.faults += bool(status.input_overflow)
            try:
                blocks.put_nowait((block.copy(), connection.now_s()))
            except queue.Full:
                connection.faults += 1

        with self._recording(on_block) as stream:
            rate_hz = round(stream.samplerate)
            resampler = soxr.ResampleStream(rate_hz, AUDIO_RATE_HZ, 1)
            while not connection.cancelled.is_set():
                try:
                    block, end_s = blocks.get(timeout=_POLL_S)
                except queue.Empty:
                    if not stream.active:
                        raise MaoiError("it stopped recording; was it unplugged?") from None
                    continue
                samples = resampler.resample_chunk(block.mean(axis=1, dtype=np.float32))
                if len(samples):
                    connection.deliver(Sound(samples, rate_hz), end_s - resampler.delay() / AUDIO_RATE_HZ)

    @contextmanager
    def _recording(self, on_block: Any) -> Iterator[Any]:
        with _library_lock:
            device = choose(input_devices(), self._wanted)
            stream = self._open(device, on_block)
            _open_streams.add(stream)
        if self._wanted.isdecimal():
            self._wanted = device.name  # once it is unplugged, its number passes to another device
        try:
            stream.start()
            yield stream
        finally:
            stream.close()  # without waiting for sound that a stalled device will never give
            _open_streams.discard(stream)

    def _open(self, device: InputDevice, on_block: Any) -> Any:
        own_first = device.channels <= _MAX_REAL_CHANNELS
        counts = (device.channels, 2, 1) if own_first else (1, 2, device.channels)
        refusals = []
        for rate_hz, channels in dict.fromkeys(product((device.rate_hz, *_USUAL_RATES_HZ), counts)):
            try:
                return self._library.InputStream(
                    device=device.index,
                    samplerate=rate_hz,
                    channels=channels,
                    dtype="float32",
                    blocksize=round(_BLOCK_S * rate_hz),
                    callback=on_block,
                )
            except self._library.PortAudioError as error:
                refusals.append(error)
        raise MaoiError(f"it does not open; is another program using it? ({refusals[0]})")
