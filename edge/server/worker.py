"""One copy of the networks. It computes one update at a time, with the networks side by side."""

import asyncio
import logging
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Protocol

from maoi.core.errors import InputError, one_line
from maoi.core.settings import Settings
from maoi.core.types.names import NETWORK_OF, NETWORKS, NetworkName
from maoi.core.types.results import Output, Outputs, Result
from maoi.core.types.samples import (
    Sample,
)
from maoi.edge.server.first_release import Calibrate, Releases
from maoi.edge.server.inputs import Options, decode
from maoi.edge.server.lineup import Lineup
from maoi.edge.wire.messages import Capability
from maoi.edge.wire.protocol import Refusal, Tensor
from maoi.models.runtime.loading import Networks, identities
from maoi.models.speech.whisper.encoder import load_encoder

__all__ = ["Calibrate", "Computed", "Worker", "Workers"]

log = logging.getLogger(__name__)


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

    async def first_release_capability(self, revision: int = 1) -> Capability:
        """What answers the nodes of an earlier revision. Raises a Refusal while that is loading."""


class Worker:
    replicas = 1

    def __init__(self, settings: Settings, calibrate: Calibrate) -> None:
        self._limits = settings.server
        names = list(identities(settings.models, NETWORKS))
        calibration = calibrate(settings, names)
        self._todays = Lineup.of(Networks.load(settings.models, names, calibration.choices), calibration)
        self._releases = Releases(settings, calibrate, self._todays)
        if describes_sound := settings.server.taught_sounds:
            load_encoder()
        self.capability = self._todays.capability().model_copy(update={"describes_sound": describes_sound})
        self._dispatcher = ThreadPoolExecutor(1, "maoi-decode")
        self._lanes = {name: ThreadPoolExecutor(1, f"maoi-{name}") for name in names}

    async def compute(self, tensors: Mapping[str, Tensor], options: Options) -> Computed:
        lineup = self._releases.lineup(options.node_revision)
        return await asyncio.wrap_future(self._dispatcher.submit(self._compute, lineup, tensors, options))

    async def first_release_capability(self, revision: int = 1) -> Capability:
        return self._releases.lineup(revision).capability()

    async def ready(self) -> bool:
        return True

    def _compute(self, lineup: Lineup, tensors: Mapping[str, Tensor], options: Options) -> Computed:
        start_s = time.monotonic()
        result = self._run_all(lineup, decode(tensors, options, self._limits))
        compute_s = max(result.compute_s.values())
        return Computed(result, time.monotonic() - start_s - compute_s, compute_s)

    def _run_all(self, lineup: Lineup, samples: Iterable[tuple[NetworkName, Sample]]) -> Result:
        runs = {}
        try:
            for name, sample in samples:
                if name not in self._lanes:
                    raise Refusal(f"this server's {name} is off")
                runs[name] = self._lanes[name].submit(self._run, lineup.networks_for(name), name, sample)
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

    def _run(self, networks: Networks, name: NetworkName, sample: Sample) -> tuple[Output, float]:
        start_s = time.monotonic()
        try:
            return networks.run(name, sample), time.monotonic() - start_s
        except InputError as error:
            raise Refusal(f"{name}: {error}") from None
        except Exception as error:  # each engine has exceptions of its own
            log.error("%s failed: %s", name, one_line(error))
            raise Refusal(f"{name} failed on the server; its log has the cause", 500) from None
