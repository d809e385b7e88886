"""Runs the edge server: its socket, TLS and token, and the workers behind them."""

import contextlib
import logging
import signal
import socket
import ssl
import sys
from collections.abc import Callable
from typing import NoReturn

import uvicorn

from maoi.core.errors import InputError
from maoi.core.files import user_path
from maoi.core.http.access import Guard, is_loopback, read_token, require_token_beyond_loopback
from maoi.core.http.sockets import bind, listen, url_of
from maoi.core.http.uvicorn_setup import uvicorn_config
from maoi.core.settings import Settings
from maoi.core.settings.edge import ServerSettings
from maoi.edge.server.routes import make_app
from maoi.edge.server.worker import Calibrate, Worker, Workers

__all__ = ["serve"]

log = logging.getLogger(__name__)

_SPARE_CONNECTIONS = 256
_FAREWELL_S = 5


def serve(settings: Settings, calibrate: Calibrate, on_ready: Callable[[str], None]) -> None:
    """Serve until SIGINT or SIGTERM. Bad settings fail before any network loads. `on_ready` gets the URL."""
    server = settings.server
    token = read_token(server.token_file)
    require_token_beyond_loopback(server.host, token, server.no_token, "--no-token")
    cert, key = _tls_files(server)
    connections = 2 * server.max_agents + _SPARE_CONNECTIONS
    if cert is None and not is_loopback(server.host):
        log.warning("Without --tls-cert, pictures, voices and the token cross the network unencrypted")
    with (
        contextlib.suppress(KeyboardInterrupt),
        bind(server) as listener,
        _workers(settings, calibrate, listener) as workers,
    ):
        config = uvicorn_config(
            Guard(make_app(settings, workers), token, server.host),
            connections=connections,
            header_wait_s=server.max_wait_s,
            farewell_s=_FAREWELL_S,
            cert=cert,
            key=key,
        )
        listen(listener, server, connections)
        on_ready(url_of(listener, server.host, has_tls=cert is not None))
        signal.signal(signal.SIGTERM, _exit)
        uvicorn.Server(config).run([listener])


def _exit(*_: object) -> NoReturn:
    """uvicorn raises the signal again once it has stopped. The replicas must still be taken down."""
    sys.exit(0)


def _workers(
    settings: Settings, calibrate: Calibrate, listener: socket.socket
) -> contextlib.AbstractContextManager[Workers]:
    if settings.server.ray is None:
        return contextlib.nullcontext(Worker(settings, calibrate))
    from maoi.edge.server.cluster import replicas_on_ray

    return replicas_on_ray(settings, calibrate, f"maoi-{socket.gethostname()}-{listener.getsockname()[1]}")


def _tls_files(server: ServerSettings) -> tuple[str | None, str | None]:
    cert, key = (name and str(user_path(name)) for name in (server.tls_cert, server.tls_key))
    if not cert:
        return None, None

    def refuse_password() -> NoReturn:
        raise InputError(f"{key or cert} is encrypted; the server needs a key without a passphrase")

    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(cert, key, refuse_password)
    except OSError as error:
        cause = "not a PEM certificate and its key" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"cannot use {' and '.join(filter(None, (cert, key)))} for TLS: {cause}") from None
    return cert, key
