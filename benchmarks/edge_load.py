"""Simulated agents against one real server: throughput, latency, shed requests, memory and overhead.

python benchmarks/edge_load.py [--agents 50] [--seconds 20] [--loads 0.5 2]

Each agent has its own connection, keeps one update in flight, and reports to the coordinator as a real one
does. It sends a ready-made payload, and neither backs off nor follows its plan, so an overload stays one.
"""

import argparse
import asyncio
import contextlib
import functools
import http.client
import itertools
import json
import random
import subprocess
import sys
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass, field

import av
import numpy as np
import psutil

from maoi import sample_data
from maoi.core.settings import Settings
from maoi.core.settings.edge import EdgeSettings
from maoi.core.types.plan import EdgeCosts, ModalityLoad, NodeReport
from maoi.core.types.samples import ImageSample, Update
from maoi.edge.client.connection import Connection, EdgeUnavailable
from maoi.edge.wire.messages import AGENTS_PATH, INFER_PATH, Timing
from maoi.edge.wire.payload import encode
from maoi.edge.wire.protocol import Packed, pack, unpack
from maoi.profiling.measure.inputs import radar_window, speech_window

DEADLINE_S = Settings().edge.deadline_s
REPORT_EVERY_S = Settings().server.expiry_s / 6


@dataclass
class Results:
    latencies_s: list[float] = field(default_factory=list)
    timings: list[Timing] = field(default_factory=list)
    failures: Counter[str] = field(default_factory=Counter)

    def means_s(self) -> tuple[float, float, float]:
        """Of a served update: its slowest network, its decoding, and all else but the queue."""
        if not self.timings:
            sys.exit(f"No update was served within {DEADLINE_S:g} s: {dict(self.failures)}")
        queue_s, compute_s, decode_s = np.mean(
            [(t.queue_s, t.compute_s, t.decode_s) for t in self.timings], 0
        )
        return compute_s, decode_s, np.mean(self.latencies_s) - queue_s - compute_s - decode_s


@functools.cache
def updates() -> list[Update]:
    with av.open(str(sample_data.CAMERA)) as video:
        frames = [
            frame.to_ndarray(format="rgb24") for frame in itertools.islice(video.decode(video=0), 0, 100, 5)
        ]
    return [
        Update(n, 0.0, ImageSample(frame, 0.0), speech_window(2.0, n), radar_window(30, 10.0, n))
        for n, frame in enumerate(frames)
    ]


def request_for(update: Update, detect: bool = False) -> Packed:
    payload = encode(update, Settings(), detect)
    fields = {
        "parameters": payload.parameters | {"timeout": round(0.98e6 * DEADLINE_S)},
        "outputs": [{"name": "result", "parameters": {"binary_data": True}}],
    }
    return pack(fields, "inputs", payload.tensors)


def requests(detector_share: float) -> list[Packed]:
    return [request_for(one, one.seq < detector_share * len(updates())) for one in updates()]


def looks() -> dict[str, list[Packed]]:
    return {
        "a picture": [request_for(Update(0, 0.0, image=one.image)) for one in 2 * updates()],
        "1 s of sound": [request_for(Update(0, 0.0, audio=speech_window(1.0, n))) for n in range(40)],
    }


def report(number: int, service_s: float) -> bytes:
    load = ModalityLoad(psi=random.uniform(0, 2), event_rate_per_s=0.8, sensing_s=2, local_s=0.3)
    edge = EdgeCosts(
        payload_bits=2e5,
        throughput_bps=2e7,
        round_trip_s=0.005,
        encode_s=0.02,
        encode_j=0.05,
        radio_w=0.1,
        service_s=service_s,
    )
    modalities = {"image": load, "audio": load, "signal": load}
    node = NodeReport(
        name=f"node {number}", modalities=modalities, power_budget_w=1, min_interval_s=2, local_j=8, edge=edge
    )
    return node.model_dump_json().encode()


async def offload(connection: Connection, request: Packed, results: Results) -> None:
    try:
        reply = await connection.exchange("POST", INFER_PATH, DEADLINE_S, request.body, request.headers)
    except EdgeUnavailable as error:
        results.failures[
            "shed" if "503" in str(error) else "late" if "deadline" in str(error) else "error"
        ] += 1
    else:
        results.latencies_s.append(reply.duration_s)
        results.timings.append(
            Timing.model_validate(unpack(reply.body, reply.headers, "outputs")[0].parameters)
        )


@dataclass(frozen=True)
class Fleet:
    url: str
    server: psutil.Process
    requests: list[Packed]
    agents: int

    def alone(self, requests: list[Packed]) -> Results:
        """One at a time, from a client so plain that nearly all of the overhead is the server's."""
        results = Results()
        with contextlib.closing(http.client.HTTPConnection(self.url.removeprefix("http://"))) as connection:
            for request in requests:
                start_s = time.monotonic()
                connection.request("POST", INFER_PATH, request.body, request.headers)
                reply = connection.getresponse()
                body = reply.read()
                results.latencies_s.append(time.monotonic() - start_s)
                results.timings.append(
                    Timing.model_validate(unpack(body, reply.headers, "outputs")[0].parameters)
                )
        return results

    async def together(self, service_s: float, load: float, seconds: float) -> Results:
        results, interval_s, end_s = Results(), self.agents * service_s / load, time.monotonic() + seconds

        async def every(period_s: float) -> AsyncIterator[None]:
            due_s = time.monotonic() + random.uniform(0, period_s)
            while due_s < end_s:
                await asyncio.sleep(due_s - time.monotonic())
                yield
                due_s = max(due_s + period_s, time.monotonic())

        async def agent(number: int, reporting: bool) -> None:
            async with contextlib.aclosing(Connection(EdgeSettings(url=self.url))) as connection:
                async for _ in every(REPORT_EVERY_S if reporting else interval_s):
                    if reporting:
                        await connection.exchange(
                            "PUT", f"{AGENTS_PATH}/{number}", 60, report(number, service_s)
                        )
                    else:
                        await offload(connection, random.choice(self.requests), results)

        await asyncio.gather(
            *(agent(n, reporting) for n in range(self.agents) for reporting in (False, True))
        )
        return results


async def measure(fleet: Fleet, loads: list[float], seconds: float) -> None:
    fleet.alone(fleet.requests[::4])
    print("| one at a time | slowest network, ms | decoding | HTTP and handling | overhead |")
    print("|---|---|---|---|---|")
    for name, some in (*looks().items(), ("whole updates", 2 * fleet.requests)):
        compute_s, decode_s, http_s = fleet.alone(some).means_s()
        cells = (f"{time_s * 1e3:.1f}" for time_s in (compute_s, decode_s, http_s, decode_s + http_s))
        print(f"| {name} | {' | '.join(cells)} |")
    print("\n| load | served a second | p50, p95, p99 ms | served | shed | late | errors | MB |")
    print("|---|---|---|---|---|---|---|---|")
    for load in loads:
        start_s, memory_mb = time.monotonic(), []
        run = asyncio.create_task(fleet.together(compute_s + decode_s, load, seconds))
        for _ in range(4):
            await asyncio.sleep(seconds / 4)
            memory_mb.append(f"{fleet.server.memory_info().rss / 1e6:.0f}")
        results = await run
        served = len(results.latencies_s)
        cells = [
            f"{load:g}",
            f"{served / (time.monotonic() - start_s):.1f}",
            ", ".join(f"{one * 1e3:.0f}" for one in np.percentile(results.latencies_s, [50, 95, 99])),
            served,
            *(results.failures[kind] for kind in ("shed", "late", "error")),
            ", ".join(memory_mb),
        ]
        print(f"| {' | '.join(map(str, cells))} |")


@contextlib.contextmanager
def served(arguments: list[str]) -> Iterator[tuple[str, psutil.Process]]:
    command = [sys.executable, "-m", "maoi", "serve", "--json", "--port", "0", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            if not (ready := process.stdout.readline()):
                sys.exit("The server did not start")
            yield json.loads(ready)["url"], psutil.Process(process.pid)
        finally:
            process.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other arguments go to `maoi serve`.")
    parser.add_argument("--agents", type=int, default=50)
    parser.add_argument("--seconds", type=float, default=20, help="at each load")
    parser.add_argument("--loads", type=float, nargs="+", default=[0.5, 2], help="offered, over the capacity")
    parser.add_argument("--detector-share", type=float, default=0.5, help="of the updates")
    options, others = parser.parse_known_args()
    random.seed(0)
    with served(others) as (url, server):
        fleet = Fleet(url, server, requests(options.detector_share), options.agents)
        asyncio.run(measure(fleet, options.loads, options.seconds))


if __name__ == "__main__":
    main()
