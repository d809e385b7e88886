"""Who may talk to our HTTP servers: the token rule, and a guard against other people's web pages."""

import base64
import hashlib
import hmac
import ipaddress
import json
import logging
import os
import re
from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any

from maoi.core.errors import InputError
from maoi.core.files import user_path
from maoi.core.text import read_text

__all__ = ["Guard", "is_loopback", "read_token", "require_token_beyond_loopback"]

log = logging.getLogger(__name__)

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
App = Callable[[Message, Receive, Send], Awaitable[None]]

TOKEN_VARIABLE = "MAOI_TOKEN"
_TOKEN = re.compile(r"[!-~]{1,1024}")
_SAFE_TOKEN_LENGTH = 16
_MAKE_A_TOKEN = "python -c 'import secrets; print(secrets.token_urlsafe())'"
_HOST_HEADER = re.compile(r"(?:\[([0-9a-f:.]+)\]|([^:\[\]]+))(?::\d+)?")


def read_token(token_file: str | None) -> str | None:
    """The token in the file, else in MAOI_TOKEN, else None. No error repeats it."""
    if token_file is None:
        source, token = TOKEN_VARIABLE, os.environ.get(TOKEN_VARIABLE, "").strip()
        if not token:
            return None
    else:
        source, token = token_file, read_text(user_path(token_file)).strip()
    if not _TOKEN.fullmatch(token):
        raise InputError(f"{source} must hold one token: 1 to 1024 ASCII characters, with no spaces")
    return token


def is_loopback(host: str) -> bool:
    """Judged by the spelling alone: what another name resolves to can change."""
    try:
        address = ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return host.lower().removesuffix(".") == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def require_token_beyond_loopback(host: str, token: str | None, waived: bool, setting: str) -> None:
    """Refuse to listen on `host` without a token. `setting` is how the user waives that."""
    if is_loopback(host):
        return
    if token is None and not waived:
        raise InputError(
            f"other machines can reach '{host}', so it needs a token. Set {TOKEN_VARIABLE} or name a token "
            f"file ({_MAKE_A_TOKEN} makes one), or waive the token with {setting}"
        )
    if token is None:
        log.warning("Listening on %s with no token: anyone who can reach it can use it", host)
    elif len(token) < _SAFE_TOKEN_LENGTH:
        log.warning("The token is short enough to guess. %s makes a good one", _MAKE_A_TOKEN)


class Guard:
    """ASGI middleware for a server that listens on `host`.

    Programs send `Authorization: Bearer TOKEN`. A browser asks for a name and a password: the password is
    the token, which so stays out of URLs and histories. Requests that another site's page makes are refused.
    """

    def __init__(self, app: App, token: str | None, host: str) -> None:
        self._app = app
        self._token_digest = None if token is None else _digest(token.encode())
        # With no token, only the Host header shows a page that has pointed its own name at 127.0.0.1.
        self._loopback_names_only = token is None and is_loopback(host)

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        refusal = None if scope["type"] == "lifespan" else self._refusal(scope)
        if refusal is None:
            await self._app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await _refuse(send, *refusal)

    def _refusal(self, scope: Message) -> tuple[int, str] | None:
        headers = {name.decode("latin-1"): value.decode("latin-1") for name, value in scope["headers"]}
        if self._loopback_names_only and not _names_loopback(headers.get("host", "localhost")):
            return 403, "this server answers only to localhost; give it a token to use another name"
        if _is_cross_site(scope.get("method"), headers):
            return 403, "requests from other sites are refused"
        if self._token_digest is not None:
            offered = _offered_token(headers.get("authorization", ""))
            if not hmac.compare_digest(_digest(offered), self._token_digest):
                return 401, "the token is wrong" if offered else "this server needs a token"
        return None


def _digest(token: bytes) -> bytes:
    """Digests are compared, so that the time taken does not show even the token's length."""
    return hashlib.sha256(token).digest()


def _names_loopback(host_header: str) -> bool:
    match = _HOST_HEADER.fullmatch(host_header.lower())
    return match is not None and is_loopback(match[1] or match[2])


def _is_cross_site(method: str | None, headers: dict[str, str]) -> bool:
    if "sec-fetch-site" in headers:
        follows_a_link = method == "GET" and headers.get("sec-fetch-dest") == "document"
        return headers["sec-fetch-site"] not in ("same-origin", "none") and not follows_a_link
    # Browsers send Sec-Fetch-* only to HTTPS and to localhost.
    origin = headers.get("origin")
    return origin is not None and origin.partition("://")[2].lower() != headers.get("host", "").lower()


def _offered_token(authorization: str) -> bytes:
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return value.strip().encode("latin-1")
    if scheme.lower() == "basic":
        try:
            return base64.b64decode(value).partition(b":")[2]
        except ValueError:
            pass
    return b""


async def _refuse(send: Send, status: int, reason: str) -> None:
    body = json.dumps({"error": reason}).encode()
    headers = [(b"content-type", b"application/json"), (b"content-length", b"%d" % len(body))]
    if status == 401:
        headers += [(b"www-authenticate", b'Basic realm="maoi"'), (b"www-authenticate", b"Bearer")]
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": body})
