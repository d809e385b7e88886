import contextlib

import httpx
import pytest

from maoi.core.clock import MonotonicClock
from maoi.core.settings import Settings
from maoi.core.types.names import NETWORKS
from maoi.edge.client.offloading import EdgeClient
from maoi.models.runtime.loading import identities
from support.services.server import Server


@pytest.fixture(autouse=True)
def _no_token_from_the_shell(monkeypatch):
    monkeypatch.delenv("MAOI_TOKEN", raising=False)


@pytest.fixture(scope="package")
def server():
    with Server("--set", "server.expiry_s=3") as server:
        yield server


@pytest.fixture
def http(server):
    with httpx.Client(base_url=server.url, trust_env=False, timeout=60) as client:
        yield client


@pytest.fixture
def connect():
    """Starts clients, whose deadline is long unless the test is about it."""
    with contextlib.ExitStack() as stack:

        def connect(url, networks=None, clock=None, **edge):
            settings = Settings(edge={"url": url, "deadline_s": 60, "max_backoff_s": 0.2} | edge)
            networks = networks or identities(settings.models, NETWORKS)
            client = EdgeClient(settings, networks, clock or MonotonicClock())
            stack.callback(client.close)
            client.start()
            client.wait_for_contact(120)
            return client

        yield connect
