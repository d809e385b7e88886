"""Replicas of the worker on Ray Serve.

The token, TLS, the limits, the queue and the coordinator stay in the `maoi serve` process. So the cluster has
one queue and one joint plan, and Ray's HTTP proxy, which has none of those, gets no route to the networks.
"""

import asyncio
import contextlib
import importlib.util
import logging
import os
import socket
from collections.abc import Iterator, Mapping
from typing import Any

from maoi.core.errors import InputError, MaoiError
from maoi.core.settings import Settings
from maoi.core.settings.edge import ServerSettings
from maoi.core.settings.models import ModelSettings
from maoi.edge.server.inputs import Options
from maoi.edge.server.worker import Calibrate, Computed, Worker
from maoi.edge.wire.messages import Capability, differences
from maoi.edge.wire.protocol import Refusal, Tensor
from maoi.models.vision.yolox_nano import auto_detector

__all__ = ["replicas_on_ray"]

log = logging.getLogger(__name__)

_CONNECT_S = 5.0
_LONGEST_COMPUTE_S = 60.0  # for a request that states no time-out
_ATTEMPTS = 2  # computing changes nothing, so an update whose replica died can go to another


class Replica:
    """Runs on a node of the cluster, with that node's own cache and calibration."""

    def __init__(self, settings: Settings, calibrate: Calibrate) -> None:
        self._worker = Worker(settings, calibrate)

    async def capability(self) -> Capability:
        return self._worker.capability

    async def first_release_capability(self, revision: int = 1) -> Capability | Refusal:
        try:
            return await self._worker.first_release_capability(revision)
        except Refusal as refusal:
            return refusal

    async def compute(
        self, tensors: Mapping[str, Tensor], options: Options, expected: Capability
    ) -> Computed | Refusal:
        """A refusal is returned. Ray would log one that is raised, with a traceback."""
        if found := differences(expected.networks, self._worker.capability.networks):
            return Refusal(f"the cluster's nodes have different models: {'; '.join(found)}", 500)
        try:
            return await self._worker.compute(tensors, options)
        except Refusal as refusal:
            return refusal


class _Replicas:
    def __init__(self, handle: Any, name: str, replicas: int) -> None:
        self._handle, self._name, self.replicas = handle, name, replicas
        self.capability: Capability = handle.capability.remote().result()

    async def compute(self, tensors: Mapping[str, Tensor], options: Options) -> Computed:
        timeout_s = (options.timeout or 0) / 1e6 or _LONGEST_COMPUTE_S
        computed: Computed = await self._ask(
            self._handle.compute, timeout_s, tensors, options, self.capability
        )
        return computed

    async def first_release_capability(self, revision: int = 1) -> Capability:
        capability: Capability = await self._ask(self._handle.first_release_capability, _CONNECT_S, revision)
        return capability

    async def _ask(self, method: Any, timeout_s: float, *arguments: object) -> Any:
        from ray.exceptions import RayError
        from ray.serve.exceptions import RayServeException

        end_s = asyncio.get_running_loop().time() + timeout_s
        for _ in range(_ATTEMPTS):
            response = method.remote(*arguments)
            try:
                async with asyncio.timeout_at(end_s):
                    answer = await response
            except TimeoutError:
                response.cancel()
                raise Refusal("shed: no replica answered in time", 503) from None
            except (RayError, RayServeException) as error:
                log.warning("A replica failed (%s)", type(error).__name__)
                continue
            if isinstance(answer, Refusal):
                raise answer
            return answer
        raise Refusal("shed: the replicas are failing", 503)

    async def ready(self) -> bool:
        from ray import serve

        try:
            status = await asyncio.wait_for(asyncio.to_thread(serve.status), _CONNECT_S)
            return status.applications[self._name].deployments["Replica"].replica_states.get("RUNNING", 0) > 0
        except Exception:  # whichever way the cluster has gone
            return False


@contextlib.contextmanager
def replicas_on_ray(settings: Settings, calibrate: Calibrate, name: str) -> Iterator[_Replicas]:
    """Deploy the Serve application `name`, in place of any that a killed server left, and delete it after."""
    server = settings.server
    _connect(str(server.ray))
    import ray
    from ray import serve

    starts_serve = all(one["namespace"] != "serve" for one in ray.util.list_named_actors(all_namespaces=True))
    try:
        _warn_of_shortage(server, ray.cluster_resources())
        deployment = serve.deployment(
            Replica,
            num_replicas=server.replicas,
            max_ongoing_requests=1,
            max_queued_requests=2 * server.replicas,  # the waiting is done in our own queue
            ray_actor_options={"num_cpus": server.replica_cpus, "num_gpus": server.replica_gpus},
            graceful_shutdown_wait_loop_s=0.1,
            logging_config={"enable_access_log": False},
        )
        # The other tables may hold passwords, and Ray keeps a deployment's arguments.
        needed = Settings(
            models=_settled(settings.models), server=server, plan=settings.plan, power=settings.power
        )
        log.info("Starting %d replicas on Ray", server.replicas)
        serve.start(proxy_location="Disabled")
        try:
            handle = serve.run(deployment.bind(needed, calibrate), name=name, route_prefix=None)
        except RuntimeError as error:
            cause = str(error).strip().splitlines()[-1]
            raise MaoiError(f"the replicas did not start; is maoi installed on every node? {cause}") from None
        yield _Replicas(handle, name, server.replicas)
    finally:
        with contextlib.suppress(Exception):
            serve.delete(name)
            if starts_serve:
                _stop_serve(serve)
        ray.shutdown()


def _warn_of_shortage(server: ServerSettings, resources: Mapping[str, float]) -> None:
    for kind, each in (("CPU", server.replica_cpus), ("GPU", server.replica_gpus)):
        if server.replicas * each > resources.get(kind, 0):
            log.warning(
                "The replicas need %g %ss and the cluster has %g. Waiting for it to grow; "
                "or lower --replicas or server.replica_%ss",
                server.replicas * each,
                kind,
                resources.get(kind, 0),
                kind.lower(),
            )


def _stop_serve(serve: Any) -> None:
    """Serve outlives its starter, and keeps the proxy off for the whole cluster until it is shut down."""
    if serve.status().applications:
        log.warning("Ray Serve stays up for other applications, with no HTTP proxy until `serve shutdown`")
    else:
        serve.shutdown()


def _settled(models: ModelSettings) -> ModelSettings:
    """Left to themselves, the machines might each take another detector for "auto"."""
    is_open = models.detector == "auto" and not models.bundle
    return models.model_copy(update={"detector": auto_detector()}) if is_open else models


def _connect(address: str) -> None:
    if importlib.util.find_spec("ray") is None:
        raise InputError(
            "--ray needs Ray. Install maoi with its extra `ray`, or run `pip install 'ray[serve]'`"
        )
    if address != "auto":
        _check_reachable(address)
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    import ray

    try:
        ray.init(address, log_to_driver=False, logging_level=logging.ERROR)
    except (ConnectionError, RuntimeError, ValueError) as error:
        raise InputError(f"cannot join the Ray cluster at {address}: {error}") from None
    logging.getLogger("ray.serve").disabled = True


def _check_reachable(address: str) -> None:
    """Ray itself keeps trying for minutes."""
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not (port.isascii() and port.isdigit() and int(port) < 2**16):
        raise InputError("--ray takes `auto`, or the HOST:PORT that `ray start --head` printed")
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_S).close()
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"no Ray cluster answers at {address}: {cause}") from None
