"""The far ends of a node's outputs, read independently of the product's own readers."""

import contextlib
import os
import ssl

import httpx
from prometheus_client.parser import text_string_to_metric_families

from soak.checks.accounts import Received
from support.services.broker import Mosquitto
from support.services.proxy import Proxy
from support.waiting import wait_until

_NO_TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # spares loading the authorities for each request


class Subscriber:
    """A broker that the node can reach only while the subscriber is there, so that it hears everything."""

    def __init__(self, folder):
        self.outages = 0
        self._broker, self._heard = Mosquitto(folder), Received()

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            stack.enter_context(self._broker)
            self._gate = stack.enter_context(Proxy(self._broker.port))
            self._messages = self._broker.listen()
            self._close = stack.pop_all().close
        self.url, self.is_online = f"mqtt://127.0.0.1:{self._gate.port}", False
        return self

    def __exit__(self, *_):
        self._close()

    def kill_broker(self):
        self._gate.cut()
        self.drain()
        self._broker.stop()
        self.outages, self.is_online = self.outages + 1, False

    def start_broker(self):
        self._broker.start()
        self._messages = self._broker.listen()
        self._gate.restore()

    def drain(self):
        """Wait for what the broker still holds."""
        marker = ("marker", os.urandom(4).hex())
        self._broker.retain(*marker)
        wait_until(lambda: marker in self._messages)
        return self.heard()

    def heard(self):
        count = len(self._messages)
        for topic, text in self._messages[:count]:
            if topic.endswith("/status"):
                self.is_online = text == "online"
            elif topic.startswith("maoi/") and "/now/" not in topic:
                self._heard.add(text)
        del self._messages[:count]
        return self._heard


class LogFollower:
    """Reads the whole lines of a folder of run logs as they come. A line that is not JSON raises."""

    def __init__(self, folder):
        self.folder, self.offsets, self._logged = folder, {}, Received()

    def logged(self):
        for path in sorted(self.folder.glob("*.jsonl"), key=lambda path: path.stem.rpartition("-")[2]):
            with contextlib.suppress(FileNotFoundError), path.open("rb") as file:  # an empty one is removed
                file.seek(self.offsets.get(path, 0))
                for line in file:
                    if not line.endswith(b"\n"):
                        break
                    self._logged.add(line)
                    self.offsets[path] = self.offsets.get(path, 0) + len(line)
        return self._logged

    def with_half_lines(self):
        return [p.name for p in self.folder.glob("*.jsonl") if p.stat().st_size != self.offsets.get(p)]


class Pages:
    """The live page and the metrics. Each request has a new connection, so that one left open shows."""

    def __init__(self, web_url, metrics_url):
        self._web_url, self._metrics_url = web_url, metrics_url

    def shown_seq(self):
        update = _get(f"{self._web_url}state").json()["state"]["update"]
        return update["seq"] if update else -1

    def totals(self):
        """The number of updates, and what each consumer has missed."""
        families = text_string_to_metric_families(_get(self._metrics_url).text)
        samples = {family.name.removeprefix("maoi_agent_"): family.samples for family in families}
        missed = {sample.labels["consumer"]: int(sample.value) for sample in samples["missed_records"]}
        return int(sum(sample.value for sample in samples["updates"])), missed


def _get(url):
    return httpx.get(url, trust_env=False, verify=_NO_TLS, timeout=60).raise_for_status()
