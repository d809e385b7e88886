from contextlib import ExitStack
from functools import cache
from pathlib import Path

import pytest

from support.services.browser import chromium

_running = ExitStack()


@cache
def _shared_browser():
    _running.callback(_shared_browser.cache_clear)
    return _running.enter_context(chromium())


@pytest.fixture
def browser():
    return _shared_browser()


def pytest_runtest_teardown(item, nextitem):
    """One browser serves this folder. Playwright's event loop would break other tests' `asyncio.run`."""
    if nextitem is None or nextitem.path.parent != Path(__file__).parent:
        _running.close()


@pytest.fixture(autouse=True)
def _no_secrets_from_the_environment(monkeypatch):
    monkeypatch.delenv("MAOI_TOKEN", raising=False)
    monkeypatch.delenv("MAOI_MQTT_PASSWORD", raising=False)
