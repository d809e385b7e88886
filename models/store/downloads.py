"""Fetching weights: once, atomically, with progress, and with a way out when the network fails."""

import contextlib
import hashlib
import logging
import os
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any
from urllib.parse import SplitResult, urlsplit

from maoi.core.errors import InputError, MaoiError
from maoi.core.files import cache_dir, reading, replacing
from maoi.core.redact import redact
from maoi.models.store.locking import locked

if TYPE_CHECKING:
    import ssl

__all__ = ["file_digest", "hub_file", "url_file"]

log = logging.getLogger(__name__)

MAX_DOWNLOAD_BYTES = 4 * 2**30
_TIMEOUT_S = 30
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 2, 30


def file_digest(path: Path) -> str:
    """The file's SHA-256, in hexadecimal."""
    with reading(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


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
            _forget_failures()
            raise DownloadError(url, by_hand, error) from None
        if _matches(path, sha256):
            return path
    raise DownloadError(url, by_hand, "its checksum is wrong")


def url_file(url: str, *, sha256: str | None = None, on_block: Callable[[], None] = lambda: None) -> Path:
    """The file at an HTTP(S) address, of at most 4 GiB. `sha256` may be the start of its digest."""
    path = download_path(url)
    if is_downloaded(url, sha256):
        return path
    try:
        with locked(path, f"downloading {path.name}"):
            if not is_downloaded(url, sha256):
                with replacing(path) as file:
                    _fetch(url, sha256, file, on_block)
    except OSError as error:
        raise DownloadError(url, path, error) from None
    return path


def download_path(url: str) -> Path:
    """Where `url_file` keeps a download, and looks for one that was put there by hand."""
    name = re.sub(r"[^\w.-]", "_", _split(url).path.rpartition("/")[2])[-100:].strip(".") or "download"
    return cache_dir() / "downloads" / hashlib.sha256(url.encode()).hexdigest()[:12] / name


def is_downloaded(url: str, sha256: str | None) -> bool:
    return download_path(url).is_file() and _matches(download_path(url), sha256)


def failure_note(name: str) -> Path:
    """For a download that has a fall-back: why its last attempt failed. Its time stamp says when."""
    return cache_dir() / "downloads" / f"{name}.failed"


def _forget_failures() -> None:
    """With the hub out of reach too, the machine was offline. Once it is online, all is worth a new try."""
    with contextlib.suppress(OSError):
        for note in (cache_dir() / "downloads").glob("*.failed"):
            note.unlink(missing_ok=True)


def pinned_address(source: str, setting: str) -> tuple[str, str | None]:
    """The address and the digest in a setting's `URL#sha256=DIGEST`, whose second part is optional."""
    url, _, fragment = source.partition("#")
    _split(url, f"{setting}: ")
    if fragment and not re.fullmatch(r"sha256=[0-9a-fA-F]{16,64}", fragment):
        raise InputError(f"{setting}: after # comes sha256= and 16 to 64 hexadecimal digits")
    return url, fragment.removeprefix("sha256=").lower() or None


class DownloadError(MaoiError):
    def __init__(self, url: str, path: Path, cause: object) -> None:
        if isinstance(wrapped := getattr(cause, "reason", None), OSError):  # by urllib
            cause = wrapped
        self.reason = redact((str(cause).strip() or type(cause).__name__).splitlines()[0])
        way_out = f"Fetch it another way, save it as {path} and run again"
        super().__init__(redact(f"cannot download {url} ({self.reason}). {way_out}"))


def _split(url: str, prefix: str = "") -> SplitResult:
    with contextlib.suppress(ValueError):
        if (parts := urlsplit(url)).scheme in ("http", "https") and parts.hostname:
            return parts
    raise InputError(f"{prefix}{redact(url)} is not an http:// or https:// address")


class _Progress:
    """Ever rarer lines, so that a slow download does not fill the screen."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._reported_s, self._pause_s = -float("inf"), _FIRST_PAUSE_S

    def report(self, done_bytes: float, total_bytes: float | None) -> None:
        if time.monotonic() - self._reported_s >= self._pause_s:
            self._reported_s, self._pause_s = time.monotonic(), min(2 * self._pause_s, _LONGEST_PAUSE_S)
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
    # The files are public. A stored token would go to any mirror, and a stale one gets even these refused.
    return Path(hf_hub_download(repository, filename, endpoint=_hub_address(), token=False, **options))


def _hub_address() -> str:
    """A mirror, if the user has named one."""
    return os.environ.get("HF_ENDPOINT", "").rstrip("/") or "https://huggingface.co"


def _fetch(url: str, sha256: str | None, file: IO[bytes], on_block: Callable[[], None]) -> None:
    import http.client
    import urllib.request

    path = download_path(url)
    progress, digest = _Progress(path.name), hashlib.sha256()
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT_S, context=_trusted_authorities()) as reply:
            total_bytes = int(reply.headers.get("Content-Length") or 0)
            while block := reply.read1(2**20):
                if max(total_bytes, file.tell() + len(block)) > MAX_DOWNLOAD_BYTES:
                    raise ValueError(f"it is larger than {MAX_DOWNLOAD_BYTES / 2**30:.0f} GiB")
                file.write(block)
                digest.update(block)
                progress.report(file.tell(), total_bytes)
                on_block()
        if file.tell() < total_bytes:
            raise ValueError(f"the connection closed after {file.tell()} of {total_bytes} bytes")
        if not digest.hexdigest().startswith(sha256 or ""):
            raise ValueError("its checksum is wrong")
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise DownloadError(url, path, error) from None


def _trusted_authorities() -> "ssl.SSLContext":
    """The system's and certifi's, since python.org's Python for macOS comes with none."""
    import ssl

    import certifi

    context = ssl.create_default_context()
    context.load_verify_locations(certifi.where())
    return context


def _matches(path: Path, sha256: str | None) -> bool:
    return sha256 is None or file_digest(path).startswith(sha256)
