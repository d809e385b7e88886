"""The server's load, for Prometheus and for the fleet page. No label holds a user's text."""

import time
from collections import Counter as Tally
from collections import deque
from typing import Literal, NamedTuple, get_args

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest

from maoi.core.types.fleet_status import FleetView, LoadView
from maoi.edge.server.worker import Computed

__all__ = ["ServerMetrics"]

Outcome = Literal["served", "shed", "refused", "failed"]

_WINDOW_S = 60.0
_MAX_REMEMBERED = 60_000
_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)


class _Served(NamedTuple):
    done_s: float
    queue_s: float
    busy_s: float


class ServerMetrics:
    def __init__(self) -> None:
        self._start_s = time.monotonic()
        self._counts = Tally[Outcome]()
        self._recent: deque[_Served] = deque(maxlen=_MAX_REMEMBERED)
        registry = self._registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def histogram(name: str, text: str, *labels: str) -> Histogram:
            return Histogram(
                f"maoi_server_{name}_seconds", text, labels, registry=registry, buckets=_BUCKETS_S
            )

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(f"maoi_server_{name}", text, labels, registry=registry)

        self._updates = Counter("maoi_server_updates", "Inference requests", ["outcome"], registry=registry)
        for outcome in get_args(Outcome):
            self._updates.labels(outcome)
        self._bytes = Counter("maoi_server_received_bytes", "Bodies of served updates", registry=registry)
        self._queue = histogram("queue", "Wait of a served update")
        self._decode = histogram("decode", "What decoding adds to the networks' time")
        self._compute = histogram("compute", "The slowest network of an update")
        self._network = histogram("network", "One network's run", "network")
        self._queued = gauge("queued_updates", "Updates waiting now")
        self._agents = gauge("agents", "Registered agents, by planned place", "place")
        self._maoi = gauge("fleet_maoi", "Predicted MAoI of the joint plan; NaN without one")

    @property
    def uptime_s(self) -> float:
        return time.monotonic() - self._start_s

    def served(self, size_bytes: int, queue_s: float, computed: Computed) -> None:
        self._count("served")
        self._bytes.inc(size_bytes)
        self._queue.observe(queue_s)
        self._decode.observe(computed.decode_s)
        self._compute.observe(computed.compute_s)
        for name, time_s in computed.result.compute_s.items():
            self._network.labels(name).observe(time_s)
        self._recent.append(_Served(time.monotonic(), queue_s, computed.decode_s + computed.compute_s))
        self._forget_old()

    def not_served(self, status: int) -> None:
        self._count("shed" if status == 503 else "refused" if status < 500 else "failed")

    def load(self, queued: int, queue_limit: int, replicas: int) -> LoadView:
        self._forget_old()
        window_s = min(_WINDOW_S, self.uptime_s)
        figures: dict[str, float] = {}
        if self._recent:
            _, queue_s, busy_s = np.array(self._recent).T
            figures = {
                "updates_per_s": len(self._recent) / window_s,
                "busy_share": min(1.0, busy_s.sum() / window_s / replicas),
                "queue_s": float(np.median(queue_s)),
                "latency_p50_s": float(np.median(queue_s + busy_s)),
                "latency_p95_s": float(np.percentile(queue_s + busy_s, 95)),
            }
        return LoadView.model_validate(
            {**self._counts, **figures, "queued": queued, "queue_limit": queue_limit, "window_s": window_s}
        )

    def exposition(self, view: FleetView) -> bytes:
        self._queued.set(view.load.queued)
        places = Tally(agent.plan.place if agent.plan else "unplanned" for agent in view.agents)
        for place in ("local", "edge", "unplanned"):
            self._agents.labels(place).set(places[place])
        self._maoi.set(np.nan if view.total_maoi is None else view.total_maoi)
        return generate_latest(self._registry)

    def _count(self, outcome: Outcome) -> None:
        self._counts[outcome] += 1
        self._updates.labels(outcome).inc()

    def _forget_old(self) -> None:
        while self._recent and self._recent[0].done_s < time.monotonic() - _WINDOW_S:
            self._recent.popleft()
