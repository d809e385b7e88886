"""The lines of a text file of any length, in any usual encoding."""

import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from maoi.core.errors import InputError
from maoi.core.text import LEGACY_ENCODING, MAX_TEXT_BYTES, open_text

MAX_LINE_CHARACTERS = 4_000_000
_TEXT_TEST_BYTES, _TEXT_TEST_CHARACTERS = 1 << 16, 512
_STRAY_CONTROLS = 2  # damaged text is still text, and is refused with its line
_CONTROL = re.compile("[\0-\x08\x0e-\x19\x1c-\x1f]")


def is_text(path: Path) -> bool:
    """Judged by how the file starts."""
    try:
        with open_text(path, _TEXT_TEST_BYTES) as file:
            start = file.read(_TEXT_TEST_CHARACTERS)
    except (EOFError, zlib.error, OSError):
        return False
    start = start.rstrip("\0")
    # Silence in a sound file can pass for UTF-16, but it has no digits or separators.
    has_plain_characters = sum(map(str.isascii, start.replace("\0", ""))) >= len(start) / 10
    return has_plain_characters and len(_CONTROL.findall(start)) <= _STRAY_CONTROLS


def is_legacy(path: Path) -> bool:
    """Whether its code page matters. Plain ASCII with a terminal's colour codes is given one too."""
    with suppress(EOFError, zlib.error, OSError), open_text(path) as file:
        return file.encoding == LEGACY_ENCODING and not file.read(MAX_TEXT_BYTES).isascii()
    return False


def read_pieces(path: Path, characters: int) -> Iterator[tuple[int, str]]:
    """(line number, text): whole lines, but for those longer than `characters`, which come in pieces."""
    number = 1
    try:
        with open_text(path) as file:
            while piece := file.readline(characters):
                if _CONTROL.search(piece):
                    raise InputError(_not_text(path, number, piece))
                # Files joined end to end keep their byte-order marks, and DOS ends a file with Ctrl-Z.
                yield number, piece.lstrip("\ufeff").removesuffix("\x1a")
                number += piece.endswith("\n")
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is cut short or damaged near line {number}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """(line number, text). Every line but perhaps the last ends in a line feed."""
    for number, line in read_pieces(path, MAX_LINE_CHARACTERS + 1):
        if len(line) > MAX_LINE_CHARACTERS:
            raise InputError(
                f"{path}, line {number}: longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
            )
        yield number, line


def _not_text(path: Path, number: int, piece: str) -> str:
    if piece.startswith(("PK\3\4", "ÐÏ\x11")):
        return f"{path} is a workbook or an archive, not text; save it as CSV"
    if number > 1 and piece.rstrip("\n").endswith("\0"):
        return f"{path}, line {number}: zero bytes, as a power cut leaves them; delete that line"
    return f"{path}, line {number}: binary data where text should be"
