"""Where an alert goes: a service that Apprise knows, or a plain webhook. No message here repeats a URL."""

import base64
import logging
import ssl
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import partial

import httpx
from apprise import Apprise
from apprise.attachment.memory import AttachMemory

from maoi.agent.outputs.sink import json_text
from maoi.core.errors import InputError
from maoi.core.types.events import Event

THREAD_NAME = "maoi-alerts"
_TIMEOUT_S = 10.0
_MAY_PASS = (408, 425, 429)  # the only client errors that are worth another try

# Both libraries log whole URLs, tokens included, if the program that embeds us turns logging on.
logging.getLogger("apprise").addFilter(lambda _: False)
logging.getLogger("httpx").addFilter(lambda record: record.threadName != THREAD_NAME)


@dataclass(frozen=True)
class Alert:
    node: str
    event: Event
    text: str
    picture: bytes | None


class NotDelivered(Exception):
    def __init__(self, cause: str, *, is_final: bool = False) -> None:
        super().__init__(cause)
        self.is_final = is_final


def receiver_at(url: str, setting: str) -> Callable[[Alert], None]:
    """A function that delivers an alert, or raises NotDelivered."""
    services = Apprise()
    # Apprise goes first, since it also knows the https addresses of Discord, Slack and others.
    # It loads its services only when asked, which a plain webhook is spared.
    if not url.lower().startswith("http://") and services.add(url):
        return partial(_notify, services)
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host or not 0 < (address.port or 80) < 65_536:
        raise InputError(
            f"{setting}: the URL is neither a webhook, such as https://HOST/PATH, "
            "nor one that Apprise knows, such as ntfys://HOST/TOPIC"
        )
    return partial(_post, address, httpx.create_ssl_context())


def _notify(services: Apprise, alert: Alert) -> None:
    picture = alert.picture and AttachMemory(alert.picture, "event.jpg", "image/jpeg")
    # A title would be lost by services that have none, so the body says everything.
    when = f" at {datetime.fromisoformat(alert.event.time):%H:%M:%S}" if alert.event.time else ""
    body = f"{alert.node}{when}: {alert.text}"
    if not services.notify(body=body, body_format="text", attach=picture):
        raise NotDelivered("the service could not be reached, or refused it")


def _post(address: httpx.URL, trust: ssl.SSLContext, alert: Alert) -> None:
    picture = alert.picture and base64.b64encode(alert.picture).decode()
    content = json_text(
        alert.event.model_dump() | {"node": alert.node, "text": alert.text, "picture": picture}
    )
    headers = {"content-type": "application/json"}
    try:
        # As a stream, so that the reply's body is never read: it may be of any size.
        with httpx.stream(
            "POST", address, content=content, headers=headers, timeout=_TIMEOUT_S, verify=trust
        ) as reply:
            status = reply.status_code
    except httpx.TimeoutException:
        raise NotDelivered(f"no answer in {_TIMEOUT_S:g} s") from None
    except httpx.HTTPError as error:
        cause = str(error) if isinstance(error, httpx.NetworkError) else type(error).__name__
        raise NotDelivered(cause) from None
    if status >= 300:
        raise NotDelivered(f"it answered {status}", is_final=status < 500 and status not in _MAY_PASS)
