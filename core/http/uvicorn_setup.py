"""How every server of ours runs uvicorn."""

import uvicorn

from maoi.core.http.access import Guard
from maoi.core.http.sockets import impatient_protocol

_KEEP_ALIVE_S = 75  # longer than the agents keep a connection


def uvicorn_config(
    app: Guard,
    *,
    connections: int,
    header_wait_s: float,
    farewell_s: int,
    cert: str | None = None,
    key: str | None = None,
) -> uvicorn.Config:
    """`header_wait_s` is for a connection's first request, `farewell_s` for those under way at the end."""
    return uvicorn.Config(
        app,
        interface="asgi3",
        http=impatient_protocol(header_wait_s, _KEEP_ALIVE_S),
        ws="none",
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_S,
        timeout_graceful_shutdown=farewell_s,
        limit_concurrency=connections,
        ssl_certfile=cert,
        ssl_keyfile=key,
    )
