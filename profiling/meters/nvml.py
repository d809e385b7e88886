"""The power of NVIDIA's GPUs. It sees nothing else of the machine, so power.meter cannot name it."""

import functools
from typing import Any

import pynvml

from maoi.profiling.meters.interface import Integrated, MeterUnavailable, Source

_PERIOD_S = 0.1
_LAG_S = 1.0  # since Ampere, a reading is the mean of the last second


def open_gpus() -> Source:
    """All GPUs together, since NVML and CUDA number them differently. An idle one adds only to idle power."""

    @functools.cache
    def gpus() -> list[Any]:
        pynvml.nvmlInit()
        return [pynvml.nvmlDeviceGetHandleByIndex(index) for index in range(pynvml.nvmlDeviceGetCount())]

    def watts() -> float:
        try:
            return float(sum(map(pynvml.nvmlDeviceGetPowerUsage, gpus()))) / 1000
        except pynvml.NVMLError as error:
            raise MeterUnavailable(f"NVML: {error}") from None

    return Integrated("nvml", watts, _PERIOD_S, _LAG_S)
