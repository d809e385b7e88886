"""HTTP exchanges with one server, each under a deadline that covers all of it."""

import asyncio
import json
import os
import ssl
import time
from collections.abc import Mapping
from dataclasses import dataclass

import httpx

from maoi.core.errors import InputError
from maoi.core.files import user_path
from maoi.core.http.access import read_token
from maoi.core.settings.edge import EdgeSettings
from maoi.edge.client.interface import EdgeUnavailable
from maoi.edge.wire.releases import REVISION, REVISION_HEADER

__all__ = ["Connection", "EdgeUnavailable", "Exchange"]

_MAX_REPLY_BYTES = 2_000_000
_KEEP_ALIVE_S = 60.0  # under the server's, so that it is never the one to close
_MAX_REASON_CHARS = 200


@dataclass(frozen=True)
class Exchange:
    body: bytes
    headers: Mapping[str, str]
    duration_s: float


class Connection:
    """Never follows a redirect or the environment's proxy: media and token go only where the user said."""

    def __init__(self, settings: EdgeSettings) -> None:
        if settings.url is None:
            raise InputError("edge.url is not set")
        try:
            self._url = str(httpx.URL(settings.url)).rstrip("/")
        except httpx.InvalidURL as error:
            raise InputError(f"edge.url: {error}") from None
        self._token = read_token(settings.token_file)
        self._headers = {REVISION_HEADER: str(REVISION)}
        if self._token:
            self._headers["authorization"] = f"Bearer {self._token}"
        self._transport = httpx.AsyncHTTPTransport(
            verify=_tls_context(settings), limits=httpx.Limits(keepalive_expiry=_KEEP_ALIVE_S)
        )

    async def exchange(
        self,
        method: str,
        path: str,
        timeout_s: float,
        body: bytes = b"",
        headers: Mapping[str, str] | None = None,
    ) -> Exchange:
        """A reply of status 200, or EdgeUnavailable."""
        request = httpx.Request(
            method, self._url + path, content=body, headers={**self._headers, **(headers or {})}
        )
        start_s = time.monotonic()
        try:
            # httpx's own time-outs start afresh with every byte, so a trickle would never trip them.
            async with asyncio.timeout(timeout_s):
                response = await self._transport.handle_async_request(request)
                try:
                    content = await _read(response)
                finally:
                    await response.aclose()
        except TimeoutError:
            raise EdgeUnavailable("no answer by the deadline") from None
        except (httpx.HTTPError, OSError) as error:
            raise EdgeUnavailable(self.printable(_cause(error))) from None
        if response.status_code != 200:
            raise EdgeUnavailable(self.printable(_refusal(response.status_code, content)))
        return Exchange(content, response.headers, time.monotonic() - start_s)

    def printable(self, text: str) -> str:
        """A server's words, made safe for a terminal and a log."""
        if self._token:
            text = text.replace(self._token, "***")
        return "".join(one if one.isprintable() else " " for one in text[:_MAX_REASON_CHARS])

    async def aclose(self) -> None:
        await self._transport.aclose()


def _tls_context(settings: EdgeSettings) -> ssl.SSLContext:
    if not str(settings.url).lower().startswith("https:"):
        if settings.ca_file:
            raise InputError("edge.ca_file is set, but edge.url does not start with https://")
        return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # unused; spares loading the system's authorities
    try:
        return ssl.create_default_context(cafile=settings.ca_file and user_path(settings.ca_file))
    except OSError as error:
        cause = "it is not a PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"edge.ca_file: cannot use {settings.ca_file}: {cause}") from None


async def _read(response: httpx.Response) -> bytes:
    content = bytearray()
    async for chunk in response.aiter_raw():
        content += chunk
        if len(content) > _MAX_REPLY_BYTES:
            raise EdgeUnavailable(f"bad reply: it is longer than {_MAX_REPLY_BYTES} bytes")
    return bytes(content)


def _cause(error: BaseException) -> str:
    """httpx words every failure alike. The error at the bottom of the chain says what happened."""
    while below := error.__cause__ or error.__context__:
        if isinstance(error, ssl.SSLError):
            break
        error = below
    if isinstance(error, BaseExceptionGroup):
        return _cause(error.exceptions[0])
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); see edge.ca_file"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason or 'closed'}); does the server speak HTTPS?"
    if isinstance(error, OSError) and error.errno:
        return (os.strerror(error.errno) if error.errno > 0 else str(error.strerror)).lower()
    return str(error) or "the connection was closed"


def _refusal(status: int, content: bytes) -> str:
    try:
        reason = str(json.loads(content)["error"])
    except (ValueError, LookupError, TypeError, RecursionError):
        reason = httpx.codes.get_reason_phrase(status)
    hint = {401: "; set MAOI_TOKEN or edge.token_file", 404: "; is that a maoi server?"}.get(status, "")
    return f"the server answered {status}: {reason}{hint}"
