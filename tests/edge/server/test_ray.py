import contextlib
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import pytest

from maoi.core.http.access import is_loopback
from maoi.core.settings import Settings
from maoi.core.types.samples import Update
from maoi.edge.wire.messages import INFER_PATH, SERVER_PATH, ServerInfo
from maoi.edge.wire.payload import Payload, encode
from support.payloads import request_for, sample_update
from support.services.ray_cluster import ray_cluster
from support.services.server import Server
from support.waiting import wait_until

pytest.importorskip("ray", reason="the extra `ray` is not installed")


def descendants():
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            yield process, " ".join(process.cmdline()), process.net_connections()


def replicas():
    return [process for process, title, _ in descendants() if title.startswith("ray::ServeReplica")]


def free_gpus(address, env):
    ask = f"import ray; ray.init({address!r}); print(ray.available_resources().get('GPU', 0))"
    return float(subprocess.check_output([sys.executable, "-c", ask], env=os.environ | env).split()[-1])


def test_two_nodes_serve_on_through_the_death_of_a_replica(server, connect):
    """`server` has filled the cache, so the replicas only load."""
    request = request_for(encode(Update(0, 0.0, sample_update().image), Settings()))
    statuses, stop = [], threading.Event()
    settings = ("max_queue=2", "max_wait_s=60", "replica_gpus=0.5")
    with (
        ray_cluster() as (address, env),
        Server("--ray", address, *(f"--set=server.{one}" for one in settings), env=env) as front,
        httpx.Client(base_url=front.url, trust_env=False, timeout=120) as http,
        ThreadPoolExecutor(12) as pool,
    ):

        def post(request=request):
            return http.post(INFER_PATH, content=request.body, headers=request.headers)

        def keep_busy():
            while not stop.is_set():
                statuses.append(post().status_code)

        victim, survivor = replicas()
        assert victim.ppid() != survivor.ppid()  # each node's raylet has one
        wait_until(lambda: free_gpus(address, env) == 2 - 2 * 0.5)  # the nodes report this periodically
        assert front.view()["replicas"] == 2 and http.get("/v2/health/ready").status_code == 200
        there, here = (connect(one.url).infer(sample_update(), True).result for one in (front, server))
        assert (there.outputs, there.detection) == (here.outputs, here.detection)
        for_old_nodes = (http.get(one.url + SERVER_PATH).json() for one in (front, server))
        assert len({ServerInfo(**info).capability.digest for info in for_old_nodes}) == 1
        assert post(request_for(Payload({"image": b"junk"}))).status_code == 400
        assert {reply.status_code for reply in pool.map(lambda _: post(), range(36))} == {200, 503}

        load = [pool.submit(keep_busy) for _ in range(3)]
        try:
            wait_until(lambda: len(statuses) > 10)
            victim.kill()
            killed_at = len(statuses)
            wait_until(lambda: len(statuses) > killed_at + 20, 120)
        finally:
            stop.set()
        assert [task.result() for task in load] == [None] * 3
        assert set(statuses) == {200}
        wait_until(lambda: len(replicas()) == 2 and victim not in replicas(), 120)

        addresses = {
            end.ip
            for *_, sockets in descendants()
            for one in sockets
            for end in (one.laddr, one.raddr)
            if end
        }
        assert addresses and all(map(is_loopback, addresses)), addresses
        assert front.stop() == 0, front.log
        # A controller that stayed would keep the HTTP proxy off for later applications.
        wait_until(lambda: not any(title.startswith("ray::Serve") for _, title, _ in descendants()), 60)
