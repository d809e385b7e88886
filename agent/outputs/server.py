"""An HTTP server on a thread of its own, under the same token rule as the edge server."""

import asyncio
import contextlib
import socket
import threading
from collections.abc import Callable
from typing import NamedTuple

import uvicorn
from starlette.applications import Starlette

from maoi.core.errors import InputError
from maoi.core.http.access import Guard, read_token, require_token_beyond_loopback
from maoi.core.http.sockets import bind, listen, url_of
from maoi.core.http.uvicorn_setup import uvicorn_config
from maoi.core.settings.outputs import OutputSettings

_MAX_CONNECTIONS = 64
_HEADER_WAIT_S = 10.0
_CLOSE_WAIT_S = 1


class _Address(NamedTuple):
    host: str
    port: int


class BackgroundServer(uvicorn.Server):
    def __init__(self, app: Starlette, settings: OutputSettings, port: int, port_setting: str) -> None:
        host, token = settings.host.strip("[]"), read_token(settings.token_file)
        require_token_beyond_loopback(host, token, settings.no_token, "outputs.no_token = true")
        guarded = Guard(app, token, host)
        super().__init__(
            uvicorn_config(
                guarded, connections=_MAX_CONNECTIONS, header_wait_s=_HEADER_WAIT_S, farewell_s=_CLOSE_WAIT_S
            )
        )
        address = _Address(host, port)
        try:
            listener = bind(address)
            listen(listener, address, _MAX_CONNECTIONS)
        except InputError as error:
            error.args = (f"{error}; see outputs.host and outputs.{port_setting}",)
            raise
        self.url = url_of(listener, host)
        self._loop = asyncio.SelectorEventLoop()  # Windows' default stops listening after a failed accept
        self._closing = asyncio.Event()
        self._thread = threading.Thread(target=self._serve_on, args=[listener], name="maoi-http", daemon=True)
        self._thread.start()

    def soon(self, work: Callable[[], object]) -> None:
        """Do `work` on the server's thread, between requests."""
        with contextlib.suppress(RuntimeError):  # closed already
            self._loop.call_soon_threadsafe(work)

    def close(self) -> None:
        self.soon(self._closing.set)
        self._thread.join(2 * _CLOSE_WAIT_S)

    async def main_loop(self) -> None:
        """Uvicorn's own wakes ten times a second, to see if it should stop. This one sleeps."""
        await self._closing.wait()

    def _serve_on(self, listener: socket.socket) -> None:
        with listener, asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self.serve([listener]))
