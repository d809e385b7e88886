"""A real agent, a real server and a bad link between them, each in real time."""

import contextlib
import json
import signal
import subprocess
import sys

from maoi.core.settings import Settings
from maoi.core.types.names import NETWORKS
from maoi.profiling.store import current_calibration
from support.services.proxy import Proxy
from support.services.server import Server
from support.waiting import free_port

LOCAL_J = 3.0
MAX_UPDATES_TO_REACT = 40


class Agent:
    def __init__(self, process):
        self.process, self.updates = process, []

    def until(self, place, times=1):
        """Read on until `times` updates in a row were computed at `place`. Returns all that were read."""
        first = len(self.updates)
        for line in self.process.stdout:
            if (record := json.loads(line))["type"] == "update":
                self.updates.append(record)
                read = self.updates[first:]
                if [update["place"] for update in read[-times:]] == [place] * times:
                    return read
                assert len(read) < MAX_UPDATES_TO_REACT, [update["reason"] for update in read]
        raise AssertionError("the agent ended")


@contextlib.contextmanager
def agent_on_a_small_budget(url):
    """Whatever this machine's speed, a local update costs three seconds of the budget."""
    costs = current_calibration(Settings(), NETWORKS).networks
    cpu_s = sum(costs[name].cpu_s.at(size) for name, size in (("resnet", 224**2), ("detector", 320**2)))
    settings = {
        "watch.enabled": "false",  # watchers and looks would take most of that budget from the ticks
        "power.meter": "estimate",
        "power.core_w": LOCAL_J / cpu_s,
        "power.radio_w": 4,
        "features.boxes_min_age_s": 0,
        "features.boxes_max_age_s": 0,
        "sensors.signal_window_s": 2,
        "edge.deadline_s": 60,
        "edge.probe_interval_s": 1,
        "edge.max_backoff_s": 0.5,
    }
    command = [sys.executable, "-m", "maoi", "run", "--json", "--edge", url, "--duration", "400"]
    command += ["--power-budget", "1", "--min-interval", "0.2"]
    command += [f"--set={key}={value}" for key, value in settings.items()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Agent(process)
        finally:
            process.kill()


def test_an_agent_follows_the_link_and_outlives_its_server():
    with Server() as server, Proxy(server.port) as proxy, agent_on_a_small_budget(proxy.url) as agent:
        agent.until("edge", times=2)

        proxy.throttle(150_000)
        slowed = agent.until("local")
        assert not any(update["fallback"] for update in slowed)  # a choice, not a time-out
        assert slowed[-1]["link"]["throughput_bps"] < 200_000

        proxy.restore()
        agent.until("edge")

        server.kill()
        orphaned = agent.until("local")[-1]
        assert orphaned["fallback"] and orphaned["health"]["edge"]["state"] == "down"

        server.start()
        assert agent.until("edge")[-1]["health"]["edge"]["state"] == "ok"

        agent.process.send_signal(signal.SIGINT)
        rest = [json.loads(line) for line in agent.process.stdout]
    updates, summary = agent.updates + [one for one in rest if one["type"] == "update"], rest[-1]
    first = updates[0]["seq"]
    assert [update["seq"] for update in updates] == list(range(first, first + summary["updates"]))
    assert all(
        update["outputs"]["image"]["label"] and update["features"]["r_img"] is not None for update in updates
    )
    assert summary["places"]["edge"] == sum(update["place"] == "edge" for update in updates)


def test_an_agent_pinned_to_a_dead_edge_still_answers(maoi_cli):
    url = f"http://127.0.0.1:{free_port()}"
    done = maoi_cli(
        "run", "--json", "--fast", "--radar", "simulated", "--edge", url, "--place", "edge", "--updates", 3
    )
    assert done.returncode == 0, done.stderr
    updates = [one for one in map(json.loads, done.stdout.splitlines()) if one["type"] == "update"]
    assert [(one["place"], one["fallback"]) for one in updates] == [("local", "connection refused")] * 3
    assert all(one["outputs"]["signal"] for one in updates)
