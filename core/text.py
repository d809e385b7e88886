"""Where the bytes of users' files become text."""

import functools
import gzip
import io
import os
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from maoi.core.errors import InputError
from maoi.core.files import reading

MAX_TEXT_BYTES = 16_000_000  # a fleet of 10,000 devices takes about 1 MB
# Digits and separators are the same in every legacy code page, so a wrong one can only misspell a name.
LEGACY_ENCODING = "cp1252"
_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
_GZIP_MAGIC = b"\x1f\x8b"


def _encoding(content: bytes, usual: str) -> str:
    """One of Unicode's, or else `usual`."""
    import chardet  # charset-normalizer takes some short UTF-8 files for Windows-1252 or UTF-16

    found = chardet.detect(
        content,
        max_bytes=len(content.rstrip(b"\0")) or 1,  # the zeros that a power cut leaves are not content
        include_encodings=["ascii", *_UNICODE, usual],
        no_match_encoding=usual,
        compat_names=False,
    )["encoding"]
    return "utf-8" if found == "ascii" else found or usual


def open_text(path: Path, sample_bytes: int = MAX_TEXT_BYTES) -> io.TextIOWrapper:
    """A file of any length, gzipped or not. Bytes that make no sense are read as U+FFFD.

    The first `sample_bytes` give its encoding. They are many, as a table's first accent may come far down.
    """
    with path.open("rb") as file:
        start, status = file.read1(), os.fstat(file.fileno())
    opener = gzip.open if start.startswith(_GZIP_MAGIC) else open
    encoding = _file_encoding(path, opener, sample_bytes, (status.st_size, status.st_mtime_ns, hash(start)))
    return io.TextIOWrapper(opener(path, "rb"), encoding, "replace")


@functools.lru_cache(maxsize=64)
def _file_encoding(
    path: Path, opener: Callable[..., Any], sample_bytes: int, version: tuple[int, ...]
) -> str:
    """Remembered for each `version` of the file, since a table is opened for each pass over its rows."""
    with opener(path, "rb") as file:
        return _encoding(file.read(sample_bytes), LEGACY_ENCODING)


def read_text(path: Path) -> str:
    """A small file that people write by hand, with every line ending as a line feed.

    It may hold passwords and paths, so a legacy code page is refused and not guessed.
    """
    with reading(path), path.open("rb") as file:
        content = file.read(MAX_TEXT_BYTES + 1)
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
