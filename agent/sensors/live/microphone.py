"""Microphones, through PortAudio."""

import ctypes
import functools
import re
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import soxr

from maoi.agent.sensors.live.source import Connection, Sound
from maoi.agent.sensors.mixer import Mixer
from maoi.core.errors import MaoiError
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.samples import AUDIO_RATE_HZ, Floats

_BLOCK_S = 0.04
_QUEUED_BLOCKS = 50
_CHECK_S = 0.25
_GAP_S = 0.25  # blocks further apart than this are not joined, so that each keeps its time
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
    is_on_default_system: bool = True  # Windows lists each device once for each of its sound systems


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
        default, system = library.default.device[0], library.default.hostapi
        return [
            InputDevice(
                index,
                found["name"],
                round(found["default_samplerate"]),
                channels,
                index == default,
                found["hostapi"] == system,
            )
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
    # Windows' default sound system cuts names at 31 characters, so its twins in the others look different.
    matches = [device for device in matches if device.is_on_default_system] or matches
    if len({device.name for device in matches}) == 1:
        return matches[0]
    listed = ", ".join(f"{device.index} '{device.name}'" for device in matches or devices)
    if matches:
        raise MaoiError(f"several microphones match '{wanted}': {listed}")
    raise MaoiError(f"no microphone matches '{wanted}'; found: {listed or 'none'}")


class _Blocks:
    """PortAudio's thread only sets blocks aside. Whoever wants sound converts them, which spares waking a
    second thread for each."""

    def __init__(self, connection: Connection, channel: int | None) -> None:
        self._connection, self._mixer = connection, Mixer(channel)
        self._waiting: deque[tuple[Floats, float]] = deque(maxlen=_QUEUED_BLOCKS)
        self._lock = threading.Lock()

    def expect(self, rate_hz: int) -> None:
        self._rate_hz, self._resampler = rate_hz, soxr.ResampleStream(rate_hz, AUDIO_RATE_HZ, 1)

    def add(self, block: Floats, frames: int, times: Any, status: Any) -> None:
        if status.input_overflow or len(self._waiting) == _QUEUED_BLOCKS:
            self._connection.faults += 1
        self._waiting.append((block.copy(), self._connection.now_s()))

    def deliver(self) -> None:
        with self._lock:
            while self._waiting:
                block, end_s = self._waiting.popleft()
                run = [block]
                while self._waiting and self._waiting[0][1] - end_s < _GAP_S:
                    block, end_s = self._waiting.popleft()
                    run.append(block)
                mono = self._mixer.mono(np.concatenate(run).T, self._rate_hz)
                if len(samples := self._resampler.resample_chunk(mono)):
                    delay_s = self._resampler.delay() / AUDIO_RATE_HZ
                    self._connection.deliver(Sound(samples, self._rate_hz), end_s - delay_s)


class Microphone:
    """Records at the device's own rate and channels. Blocks that cannot be kept up with count as faults."""

    opening_s = 3.0

    def __init__(self, wanted: str, settings: SensorSettings) -> None:
        self.description = f"microphone {wanted}"
        self._library = _portaudio()
        self._wanted, self._check_s = wanted, min(_CHECK_S, settings.stall_s / 4)
        self._channel = settings.mic_channel

    def run(self, connection: Connection) -> None:
        blocks = _Blocks(connection, self._channel)
        with self._recording(blocks.add) as stream:
            blocks.expect(round(stream.samplerate))
            connection.before_read = connection.before_fresh = blocks.deliver
            while not connection.cancelled.wait(self._check_s):
                blocks.deliver()
                if not stream.active:
                    raise MaoiError("it stopped recording; was it unplugged?")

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
        least = 1 if self._channel is None else self._channel + 1
        if least > device.channels:
            raise MaoiError(f"sensors.mic_channel is {self._channel}, and its last is {device.channels - 1}")
        if device.channels <= _MAX_REAL_CHANNELS:
            counts = [device.channels, 2, 1]
        else:  # asked for one channel, a sound server would mix them all
            counts = [1 if self._channel is None else max(least, 2), 2, device.channels]
        counts = [count for count in counts if count >= least]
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
