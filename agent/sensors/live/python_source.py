"""A source that the user wrote: `python:MODULE:NAME` names a function that yields readings."""

import inspect
from typing import Any

import numpy as np

from maoi.agent.sensors.live.camera.frames import array_frame
from maoi.agent.sensors.live.signal.readings import SteadyColumns
from maoi.agent.sensors.live.source import Connection, Sound
from maoi.agent.sensors.mixer import Mixer
from maoi.agent.sensors.rows.entries import frame_of
from maoi.core.plugins import load_callable
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.names import Modality
from maoi.core.types.samples import AUDIO_RATE_HZ

_INT16_SCALE = 32768
_MAX_CHANNELS = 64


class PythonSource:
    """The function is called again after it raises or stalls. When it returns, the source has ended."""

    opening_s = 5.0

    def __init__(self, modality: Modality, source: str, settings: SensorSettings) -> None:
        self.description = source
        self._modality, self._columns = modality, settings.radar_columns
        self._readings = load_callable(source, "source", "function")
        self._steady = SteadyColumns()
        self._mixer = Mixer(settings.mic_channel)

    def run(self, connection: Connection) -> None:
        readings = iter(self._readings())
        try:
            for reading in readings:
                if connection.cancelled.is_set():
                    return
                try:
                    if reading is not None:
                        connection.deliver(self._item(reading, connection.now_s()))
                except ValueError as error:
                    connection.faults += 1
                    connection.hint = f"cannot use what it yields: {error}"
        finally:
            if inspect.isgenerator(readings):
                readings.close()  # runs the user's own `finally` and `with` blocks now

    def _item(self, reading: Any, now_s: float) -> object:
        if self._modality == "signal":
            return self._steady.check(frame_of(reading, self._columns))
        array = np.array(reading)  # a copy, because drivers reuse their buffers
        if self._modality == "image":
            if array.dtype != np.uint8 or array.ndim != 3 or array.shape[2] != 3 or not array.size:
                raise ValueError(f"a picture is uint8 (height, width, 3), not {array.dtype} {array.shape}")
            return array_frame(array, now_s)
        is_shaped = array.ndim == 1 or (array.ndim == 2 and array.shape[1] <= min(len(array), _MAX_CHANNELS))
        if not (is_shaped and array.size and (array.dtype.kind == "f" or array.dtype == np.int16)):
            raise ValueError(
                f"sound is float or int16 (samples,) or (samples, channels), not {array.dtype} {array.shape}"
            )
        channels = (array / _INT16_SCALE if array.dtype == np.int16 else array).reshape(len(array), -1).T
        return Sound(self._mixer.mono(channels, AUDIO_RATE_HZ))
