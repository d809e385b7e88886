import pytest

from support.services.browser import chromium


# Not for the session: Playwright keeps an event loop running, which would break other tests' `asyncio.run`.
@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(autouse=True)
def _no_secrets_from_the_environment(monkeypatch):
    monkeypatch.delenv("MAOI_TOKEN", raising=False)
    monkeypatch.delenv("MAOI_MQTT_PASSWORD", raising=False)
