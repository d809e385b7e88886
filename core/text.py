"""Where the bytes of users' files become text."""

import functools
import gzip
import io
import math
import os
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from maoi.core.errors import InputError

MAX_TEXT_BYTES = 16_000_000  # a fleet of 10,000 devices takes about 1 MB
# Digits and separators are the same in every legacy code page, so a wrong one can only misspell a name.
LEGACY_ENCODING = "cp1252"
_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
_SAMPLE_BYTES = 1 << 16
_MAX_SAMPLES = 1024
_GZIP_MAGIC = b"\x1f\x8b"


def _encoding(sample: bytes, usual: str) -> str:
    """One of Unicode's, or else `usual`."""
    import chardet  # charset-normalizer takes some short UTF-8 files for Windows-1252 or UTF-16

    # Serial logs have colour codes, and a power cut leaves zeros at the end. Both would pass for binary data.
    sample = sample[: 4 * math.ceil(len(sample.rstrip(b"\0")) / 4)].replace(b"\x1b", b" ")
    found = chardet.detect(
        sample, include_encodings=[*_UNICODE, usual], no_match_encoding=usual, compat_names=False
    )
    return found["encoding"] or usual


def open_text(path: Path) -> io.TextIOWrapper:
    """A file of any length, gzipped or not. Bytes that make no sense are read as U+FFFD."""
    with path.open("rb") as file:
        start, status = file.read(_SAMPLE_BYTES), os.fstat(file.fileno())
    opener = gzip.open if start.startswith(_GZIP_MAGIC) else open
    version = status.st_size, status.st_mtime_ns, hash(start)
    return io.TextIOWrapper(opener(path, "rb"), _file_encoding(path, opener, version), "replace")


@functools.lru_cache(maxsize=64)
def _file_encoding(path: Path, opener: Callable[..., Any], version: tuple[int, ...]) -> str:
    """Remembered for each `version` of the file, since a table is opened for each pass over its rows."""
    with opener(path, "rb") as file:
        # The first name that is not ASCII may stand far down a table.
        samples = (file.read(_SAMPLE_BYTES) for _ in range(_MAX_SAMPLES))
        sample = next((each for each in samples if not each or not each.isascii() or b"\0" in each), b"")
    return _encoding(sample, LEGACY_ENCODING)


def read_text(path: Path) -> str:
    """A small file that people write by hand, with every line ending as a line feed.

    It may hold passwords and paths, so a legacy code page is refused and not guessed.
    """
    try:
        with path.open("rb") as file:
            content = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    if len(content) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_TEXT_BYTES // 1_000_000} MB")
    try:
        text = content.decode(_encoding(content, "utf-8"))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text; save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").removeprefix("\ufeff").removesuffix("\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path} is not valid TOML: it is nested too deeply") from None
