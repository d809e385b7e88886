"""Reads request bodies within limits of size, time and total memory."""

import asyncio
import contextlib
import zlib
from collections.abc import AsyncIterator

from starlette.requests import ClientDisconnect, Request

from maoi.core.settings.edge import ServerSettings
from maoi.edge.wire.protocol import Refusal

__all__ = ["Uploads"]

_BODIES_HELD = 16  # of the largest size; thousands of ordinary ones fit in the same memory
_GZIP_OR_ZLIB = zlib.MAX_WBITS | 32


class Uploads:
    def __init__(self, settings: ServerSettings) -> None:
        self._settings = settings
        self._room_bytes = _BODIES_HELD * settings.max_body_bytes

    @contextlib.asynccontextmanager
    async def body(self, request: Request, max_bytes: int | None = None) -> AsyncIterator[bytes]:
        """The body, decompressed. It counts against the total until the block ends."""
        limit = min(max_bytes or self._settings.max_body_bytes, self._settings.max_body_bytes)
        setting = " (server.max_body_bytes)" if limit == self._settings.max_body_bytes else ""
        too_large = Refusal(f"the body is over the limit of {limit} bytes{setting}", 413)
        if int(request.headers.get("content-length", 0)) > limit:
            raise too_large
        chunks, held_bytes = [], 0
        try:
            async for chunk in self._chunks(request, limit):
                held_bytes += len(chunk)
                self._room_bytes -= len(chunk)
                if held_bytes > limit:
                    raise too_large
                if self._room_bytes < 0:
                    raise Refusal("shed: too many uploads at once", 503)
                chunks.append(chunk)
            content = b"".join(chunks)
            chunks.clear()
            yield content
        finally:
            self._room_bytes += held_bytes

    async def _chunks(self, request: Request, limit: int) -> AsyncIterator[bytes]:
        encoding = request.headers.get("content-encoding", "identity").lower()
        if encoding not in ("identity", "gzip", "deflate"):
            raise Refusal("Content-Encoding must be gzip or deflate", 415)
        inflater = None if encoding == "identity" else zlib.decompressobj(_GZIP_OR_ZLIB)
        deadline_s = asyncio.get_running_loop().time() + self._settings.max_wait_s
        stream = request.stream()
        try:
            while True:
                async with asyncio.timeout_at(deadline_s):
                    chunk = await anext(stream, None)
                if chunk is None:
                    return
                yield inflater.decompress(chunk, limit + 1) if inflater else chunk
                if inflater and inflater.unused_data:
                    raise zlib.error
        except TimeoutError:
            raise Refusal(f"the upload took longer than {self._settings.max_wait_s:g} s", 408) from None
        except ClientDisconnect:
            raise Refusal("the client left", 400) from None
        except zlib.error:
            raise Refusal(f"the body is not valid {encoding}") from None
