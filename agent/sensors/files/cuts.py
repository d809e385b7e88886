"""Whether a media file is shorter than its own header says. Decoders take a cut for an ordinary end."""

import struct
from pathlib import Path
from typing import BinaryIO

from maoi.core.errors import InputError
from maoi.core.files import reading

# A recorder that writes to a pipe, or is killed, leaves a huge placeholder for the length.
_PLACEHOLDER_BYTES = 0x7FFF_0000
_SLACK_BYTES = 8  # some writers count the RIFF header, or a pad byte that they never write
_MP4_FIRST_BOXES = (b"ftyp", b"moov", b"mdat", b"wide")
_MP4_LONG_BOXES = (b"mdat", b"moov", b"moof")
_MATROSKA, _SEGMENT = b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67"
_OGG_PAGE_BYTES = 65_307  # at most


def require_whole(path: Path) -> None:
    try:
        with reading(path), path.open("rb") as file:
            size = file.seek(0, 2)
            declared = _declared_bytes(file, size)
    except struct.error:
        raise InputError(f"{path} is cut short inside its header") from None
    if declared > size + _SLACK_BYTES:
        raise InputError(f"{path} is cut short: it has {size:,} bytes and should have at least {declared:,}")


def _declared_bytes(file: BinaryIO, size: int) -> int:
    """Zero if the format does not say."""
    head = _read(file, 0, 128)
    if head.startswith((b"RIFF", b"FORM")):
        length = struct.unpack_from("<I" if head.startswith(b"RIFF") else ">I", head, 4)[0]
        return length + 8 if length < _PLACEHOLDER_BYTES else 0
    if head[4:8] in _MP4_FIRST_BOXES:
        return _mp4_bytes(file, size)
    if head.startswith(_MATROSKA):
        return _matroska_bytes(head)
    if head.startswith(b"OggS"):
        return _ogg_bytes(file, size)
    return _mp3_bytes(file, head) if head.startswith((b"ID3", b"\xff")) else 0


def _mp4_bytes(file: BinaryIO, size: int) -> int:
    at = 0
    while at + 16 <= size:
        length, name, long_length = struct.unpack(">I4sQ", _read(file, at, 16))
        length = long_length if length == 1 else length
        # Phones append data of their own after the last box.
        if length < 8 or (at + length > size and name not in _MP4_LONG_BOXES):
            break
        at += length
    return at


def _matroska_bytes(head: bytes) -> int:
    at = head.find(_SEGMENT) + len(_SEGMENT)
    if not len(_SEGMENT) <= at < len(head) or not head[at]:
        return 0
    width = 9 - head[at].bit_length()
    unknown = (1 << 7 * width) - 1
    length = int.from_bytes(head[at : at + width]) & unknown
    return 0 if length == unknown else at + width + length


def _ogg_bytes(file: BinaryIO, size: int) -> int:
    start = max(0, size - _OGG_PAGE_BYTES)
    tail = _read(file, start, _OGG_PAGE_BYTES)
    at = tail.rfind(b"OggS\0")
    if at < 0 or at + 27 > len(tail):
        return 0
    segments = tail[at + 26]
    return start + at + 27 + segments + sum(tail[at + 27 : at + 27 + segments])


def _mp3_bytes(file: BinaryIO, head: bytes) -> int:
    start = 0
    if head.startswith(b"ID3"):
        start = 10 + sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:10])))
    frame = _read(file, start, 64)
    at = max(frame.find(b"Xing"), frame.find(b"Info"))
    if at < 0:
        return 0
    flags, _, length = struct.unpack_from(">3I", frame, at + 4)
    # Encoders differ on whether the tags count, so they are left out.
    return length if flags & 3 == 3 else 0


def _read(file: BinaryIO, at: int, count: int) -> bytes:
    file.seek(at)
    return file.read(count)
