"""Fetching weights: once, atomically, with progress, and with a way out when the network fails."""

import hashlib
import logging
import os
import re
import time
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from maoi.core.errors import InputError, MaoiError
from maoi.core.files import cache_dir
from maoi.core.redact import redact
from maoi.models.store.locking import locked

__all__ = ["file_digest", "hub_file", "url_file"]

log = logging.getLogger(__name__)

MAX_DOWNLOAD_BYTES = 4 * 2**30
_TIMEOUT_S = 30
_REPORT_EVERY_S = 2


def file_digest(path: Path) -> str:
    """The file's SHA-256, in hexadecimal."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def hub_file(repository: str, filename: str, revision: str, *, sha256: str | None = None) -> Path:
    """A file of a Hugging Face repository at a pinned commit. A copy put in place by hand comes first."""
    by_hand = cache_dir() / "downloads" / repository / filename
    url = f"{_hub_address()}/{repository}/resolve/{revision}/{filename}"
    if by_hand.is_file():
        if not _matches(by_hand, sha256):
            raise InputError(f"{by_hand} is cut short or another file. Replace it with {url}")
        return by_hand
    for again in (False, True):
        try:
            path = _from_hub(repository, filename, revision, again=again)
        except Exception as error:  # the client raises its own errors and those of two HTTP libraries
            raise _failure(url, by_hand, error) from None
        if _matches(path, sha256):
            return path
    raise _failure(url, by_hand, "its checksum is wrong")


def url_file(url: str, *, sha256: str | None = None) -> Path:
    """The file at an HTTP(S) address, of at most 4 GiB. `sha256` may be the start of its digest."""
    import http.client

    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise InputError(f"{redact(url)} is not an http:// or https:// address")
    name = re.sub(r"[^\w.-]", "_", parts.path.rpartition("/")[2])[-100:].strip(".") or "download"
    path = cache_dir() / "downloads" / hashlib.sha256(url.encode()).hexdigest()[:12] / name
    if path.is_file() and _matches(path, sha256):
        return path
    partial = path.with_name(f".{name}.partial")
    try:
        with locked(path, f"downloading {name}"):
            if not (path.is_file() and _matches(path, sha256)):
                try:
                    _fetch(url, partial, _Progress(name))
                    if not _matches(partial, sha256):
                        raise ValueError("its checksum is wrong")
                    partial.replace(path)
                finally:
                    partial.unlink(missing_ok=True)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise _failure(url, path, error) from None
    return path


class _Progress:
    def __init__(self, name: str) -> None:
        self._name = name
        self._reported_s = -float("inf")

    def report(self, done_bytes: float, total_bytes: float | None) -> None:
        if time.monotonic() - self._reported_s >= _REPORT_EVERY_S:
            self._reported_s = time.monotonic()
            total = f" of {total_bytes / 1e6:.1f}" if total_bytes else ""
            log.info("Downloading %s: %.1f%s MB", self._name, done_bytes / 1e6, total)


def _from_hub(repository: str, filename: str, revision: str, *, again: bool) -> Path:
    from huggingface_hub import hf_hub_download
    from tqdm import tqdm

    progress = _Progress(f"{repository}/{filename}")

    class LoggedBar(tqdm):
        def __init__(self, *_: Any, total: float | None = None, initial: float = 0, **__: Any) -> None:
            super().__init__(total=total, initial=initial, disable=True)

        def update(self, n: float | None = 1) -> None:
            self.n += n or 0
            progress.report(self.n, self.total)

    options: dict[str, Any] = {"revision": revision, "force_download": again, "tqdm_class": LoggedBar}
    return Path(hf_hub_download(repository, filename, endpoint=_hub_address(), **options))


def _hub_address() -> str:
    """A mirror, if the user has named one."""
    return os.environ.get("HF_ENDPOINT", "").rstrip("/") or "https://huggingface.co"


def _fetch(url: str, path: Path, progress: _Progress) -> None:
    import urllib.request

    with urllib.request.urlopen(url, timeout=_TIMEOUT_S) as reply, path.open("wb") as file:
        total_bytes = int(reply.headers.get("Content-Length") or 0)
        while block := reply.read1(2**20):
            if max(total_bytes, file.tell() + len(block)) > MAX_DOWNLOAD_BYTES:
                raise ValueError(f"it is larger than {MAX_DOWNLOAD_BYTES / 2**30:.0f} GiB")
            file.write(block)
            progress.report(file.tell(), total_bytes)
        if file.tell() < total_bytes:
            raise ValueError(f"the connection closed after {file.tell()} of {total_bytes} bytes")
        file.flush()
        os.fsync(file.fileno())


def _matches(path: Path, sha256: str | None) -> bool:
    return sha256 is None or file_digest(path).startswith(sha256)


def _failure(url: str, path: Path, cause: object) -> MaoiError:
    reason = (str(cause).strip() or type(cause).__name__).splitlines()[0]
    return MaoiError(
        redact(f"cannot download {url} ({reason}). Fetch it another way, save it as {path} and run again")
    )
