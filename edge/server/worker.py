"""One copy of the networks. It computes one update at a time, with the networks side by side."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration
from maoi.core.types.names import NETWORK_OF, NETWORKS, NetworkName
from maoi.core.types.results import Output, Outputs, Result
from maoi.core.types.samples import (
    AUDIO_RATE_HZ,
    POINT_COLUMNS,
    AudioSample,
    ImageSample,
    Sample,
    SignalSample,
)
from maoi.edge.server.inputs import Options, decode
from maoi.edge.wire.messages import Capability, PictureSizes
from maoi.edge.wire.protocol import Refusal, Tensor
from maoi.models.runtime.engines import default_threads
from maoi.models.runtime.loading import Networks, identities

__all__ = ["Calibrate", "Computed", "Worker", "Workers"]

log = logging.getLogger(__name__)

Calibrate = Callable[[Settings, Iterable[NetworkName]], Calibration]


@dataclass(frozen=True)
class Computed:
    result: Result
    decode_s: float  # what decoding and handing over add to `compute_s`
    compute_s: float  # of the slowest network


class Workers(Protocol):
    """Where the server's updates are computed: in this process, or on a cluster."""

    capability: Capability
    replicas: int  # how many updates can run at once

    async def compute(self, tensors: Mapping[str, Tensor], options: Options) -> Computed: ...

    async def ready(self) -> bool: ...


class Worker:
    replicas = 1

    def __init__(self, settings: Settings, calibrate: Calibrate) -> None:
        self._limits = settings.server
        names = list(identities(settings.models, NETWORKS))
        calibration = calibrate(settings, names)
        self._networks = Networks.load(settings.models, names, calibration.choices)
        costs = {name: calibration.networks[name] for name in names}
        samples = _blank_samples()
        self.capability = Capability(
            networks=self._networks.identities,
            time_s={name: cost.time_s for name, cost in costs.items()},
            cpu_s={name: cost.cpu_s for name, cost in costs.items()},
            pictures=_picture_sizes(self._networks, samples["resnet"]),
            cores=calibration.machine.cores if calibration.machine else default_threads(),
        )
        self._dispatcher = ThreadPoolExecutor(1, "maoi-decode")
        self._lanes = {name: ThreadPoolExecutor(1, f"maoi-{name}") for name in names}
        self._run_all((name, samples[name]) for name in names)  # the first run of a graph is the slowest

    async def compute(self, tensors: Mapping[str, Tensor], options: Options) -> Computed:
        return await asyncio.wrap_future(self._dispatcher.submit(self._compute, tensors, options))

    async def ready(self) -> bool:
        return True

    def _compute(self, tensors: Mapping[str, Tensor], options: Options) -> Computed:
        start_s = time.monotonic()
        result = self._run_all(decode(tensors, options, self._limits))
        compute_s = max(result.compute_s.values())
        return Computed(result, time.monotonic() - start_s - compute_s, compute_s)

    def _run_all(self, samples: Iterable[tuple[NetworkName, Sample]]) -> Result:
        runs = {}
        try:
            for name, sample in samples:
                if name not in self._lanes:
                    raise Refusal(f"this server's {name} is off")
                runs[name] = self._lanes[name].submit(self._run, name, sample)
        finally:
            wait(runs.values())  # whatever fails, the next update must find the lanes free
        answers = {name: run.result() for name, run in runs.items()}
        outputs = {modality: answers[name][0] for modality, name in NETWORK_OF.items() if name in answers}
        return Result.model_validate(
            {
                "outputs": Outputs.model_validate(outputs),
                "detection": answers["detector"][0] if "detector" in answers else None,
                "compute_s": {name: time_s for name, (_, time_s) in answers.items()},
            }
        )

    def _run(self, name: NetworkName, sample: Sample) -> tuple[Output, float]:
        start_s = time.monotonic()
        try:
            return self._networks.run(name, sample), time.monotonic() - start_s
        except InputError as error:
            raise Refusal(f"{name}: {error}") from None
        except Exception as error:  # each engine has exceptions of its own
            log.error("%s failed: %s", name, " ".join(str(error).split())[:400])
            raise Refusal(f"{name} failed on the server; its log has the cause", 500) from None


def _picture_sizes(networks: Networks, image: Sample) -> PictureSizes:
    def side_px(name: NetworkName) -> int:
        return round(math.sqrt(networks.size_of(name, image)))

    if (detector := networks.identities.get("detector")) is None:
        return PictureSizes(classifier_px=side_px("resnet"))
    return PictureSizes(
        classifier_px=side_px("resnet"), detector_px=side_px("detector"), keeps_shape=detector.model == "yolo"
    )


def _blank_samples() -> dict[NetworkName, Sample]:
    image = ImageSample(np.zeros((64, 64, 3), np.uint8), 0.0)
    return {
        "resnet": image,
        "detector": image,
        "ds2": AudioSample(np.zeros(2 * AUDIO_RATE_HZ, np.float32), 0.0),
        "tft": SignalSample(np.zeros((30, len(POINT_COLUMNS)), np.float32), POINT_COLUMNS, 10.0, 0.0),
    }
