"""An HTTP server on a thread of its own, under the same token rule as the edge server."""

import asyncio
import contextlib
import socket
import threading

import uvicorn
from starlette.applications import Starlette

from maoi.core.errors import InputError
from maoi.core.http.access import Guard, read_token, require_token_beyond_loopback
from maoi.core.settings.outputs import OutputSettings

_MAX_CONNECTIONS = 64
_CLOSE_WAIT_S = 1


class BackgroundServer(uvicorn.Server):
    def __init__(self, app: Starlette, settings: OutputSettings, port: int, port_setting: str) -> None:
        host, token = settings.host.strip("[]"), read_token(settings.token_file)
        require_token_beyond_loopback(host, token, settings.no_token, "outputs.no_token = true")
        config = uvicorn.Config(
            Guard(app, token, host),
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            limit_concurrency=_MAX_CONNECTIONS,
            timeout_graceful_shutdown=_CLOSE_WAIT_S,
        )
        super().__init__(config)
        try:
            listener = socket.create_server(
                (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
            )
        except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
            cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
            raise InputError(
                f"cannot listen on {host}, port {port}: {cause}; see outputs.host and outputs.{port_setting}"
            ) from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        self._thread = threading.Thread(target=self._serve_on, args=[listener], name="maoi-http", daemon=True)
        self._thread.start()

    def close(self) -> None:
        with contextlib.suppress(RuntimeError):  # closed already
            self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(2 * _CLOSE_WAIT_S)

    async def main_loop(self) -> None:
        """Uvicorn's own wakes ten times a second, to see if it should stop. This one sleeps."""
        await self._closing.wait()

    def _serve_on(self, listener: socket.socket) -> None:
        with listener, asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self.serve([listener]))
