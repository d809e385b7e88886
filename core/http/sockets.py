"""A server's listening socket, and the connections that it takes."""

import asyncio
import contextlib
import errno
import socket
import sys
from typing import Any, Protocol

from uvicorn.protocols.http.h11_impl import H11Protocol

from maoi.core.errors import InputError

__all__ = ["bind", "impatient_protocol", "listen"]


class Address(Protocol):
    @property
    def host(self) -> str: ...

    @property
    def port(self) -> int: ...


def bind(server: Address) -> socket.socket:
    """It does not listen yet, so that while a server gets ready its clients are refused at once."""
    listener = None
    try:
        addresses = socket.getaddrinfo(server.host.strip("[]"), server.port, type=socket.SOCK_STREAM)
        family, kind, protocol, _, address = min(addresses, key=lambda one: one[0] != socket.AF_INET)
        listener = socket.socket(family, kind, protocol)
        if sys.platform != "win32":  # there it would let two servers share a port
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        if listener:
            listener.close()
        raise _cannot_listen(server, error) from None
    return listener


def listen(listener: socket.socket, server: Address, connections: int) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        # The usual limit of 1,024 open files is too few for a large fleet.
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < 2 * connections:
            wanted = 2 * connections if hard < 0 else min(2 * connections, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    try:
        listener.listen()
    except OSError as error:  # another server took the port while this one was loading
        raise _cannot_listen(server, error) from None


def url_of(listener: socket.socket, host: str, *, has_tls: bool = False) -> str:
    name = f"[{host.strip('[]')}]" if ":" in host else host
    return f"{'https' if has_tls else 'http'}://{name}:{listener.getsockname()[1]}"


def _cannot_listen(server: Address, error: Exception) -> InputError:
    cause = getattr(error, "strerror", None) or "that is no host name"
    refusal = InputError(f"cannot listen on {server.host}, port {server.port}: {cause}")
    if getattr(error, "errno", None) in (errno.EADDRNOTAVAIL, socket.EAI_AGAIN):
        refusal.exit_code = 1  # at boot the address may be yet to come, so a service must be restarted
    return refusal


def impatient_protocol(first_s: float, later_s: float) -> type[asyncio.Protocol]:
    """HTTP that hangs up unless a request's headers are whole within `first_s`, and later within `later_s`.

    uvicorn alone waits for ever, so anyone could use up the connections without knowing the token.
    This builds on h11 because httptools also sets no limit on the size of headers.
    """

    class Impatient(H11Protocol):
        def connection_made(self, transport: Any) -> None:
            super().connection_made(transport)
            self._check = self.loop.call_later(first_s, self._hang_up_if_idle, None)

        def connection_lost(self, exc: Exception | None) -> None:
            self._check.cancel()
            super().connection_lost(exc)

        def _hang_up_if_idle(self, last_request: object) -> None:
            request = self.cycle
            is_idle = request is None or request.response_complete
            if is_idle and request is last_request:
                self.transport.close()
            else:
                self._check = self.loop.call_later(later_s, self._hang_up_if_idle, request)

    return Impatient
