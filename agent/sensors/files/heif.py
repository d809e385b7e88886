"""HEIC and AVIF photos. FFmpeg decodes their tiles, but neither joins, crops nor turns them."""

import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from maoi.agent.sensors.files.shots import require_size
from maoi.core.errors import InputError
from maoi.core.types.samples import Pixels

MARK = re.compile(rb"....ftyp(hei[cxms]|mif[12]|avif)", re.DOTALL)
_MAX_FILE_BYTES = 256_000_000
_MAX_PARTS = 4096  # of any list; a 200-megapixel photo has 768 tiles
_CODECS = {b"hvc1": ("hevc", b"hvcC"), b"av01": ("libdav1d", b"av1C")}
_MATRICES = {1: "ITU709", 5: "ITU601", 6: "ITU601"}  # by their number in an nclx colour box
_ALPHA = re.compile(rb"auxiliary:alpha|auxid:1\0")


def read_heif(path: Path) -> Pixels:
    """The primary picture as upright RGB. Transparent parts are white."""
    import av

    try:
        if path.stat().st_size > _MAX_FILE_BYTES:
            raise InputError(f"{path} is larger than the limit of {_MAX_FILE_BYTES // 10**6} MB for a photo")
        return np.ascontiguousarray(_Photo(path, path.read_bytes()).shown())
    except (av.FFmpegError, struct.error, LookupError, ValueError, ZeroDivisionError):
        raise InputError(f"{path} is a HEIC or AVIF photo that is cut short or damaged") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def _boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = 0
    while at + 8 <= len(data):
        size, name = struct.unpack_from(">I4s", data, at)
        start = at + 8
        if size == 1:
            size, start = struct.unpack_from(">Q", data, start)[0], start + 8
        end = at + size if size >= 8 else len(data)
        yield name, data[start:end]
        at = end


class _Fields:
    """Big-endian numbers, in order."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def take(self, size: int) -> int:
        self._at += size
        if self._at > len(self._data):
            raise ValueError("a box ends early")
        return int.from_bytes(self._data[self._at - size : self._at])

    def count(self, size: int) -> range:
        if (count := self.take(size)) > _MAX_PARTS:
            raise ValueError("too many parts")
        return range(count)


class _Photo:
    """The items of ISO/IEC 23008-12, each by its number."""

    def __init__(self, path: Path, data: bytes) -> None:
        self._path = path
        meta = dict(_boxes(next((box for name, box in _boxes(data) if name == b"meta"), b"")[4:]))
        self._primary = int.from_bytes(meta[b"pitm"][4:])
        self._kinds = dict(_kinds(meta[b"iinf"]))
        self._properties = _properties(meta[b"iprp"])
        self._references = dict(_references(meta.get(b"iref", b"\0")))
        self._spans = dict(_spans(meta[b"iloc"]))
        self._sources = (data, meta.get(b"idat", b""))

    def shown(self) -> Pixels:
        pixels = self._picture(self._primary)
        for (kind, item), targets in self._references.items():
            is_alpha = kind == b"auxl" and _ALPHA.search(self._property(item, b"auxC"))
            if is_alpha and self._primary in targets:
                alpha = self._picture(item)[..., :1] / np.float32(255)
                if alpha.shape[:2] == pixels.shape[:2]:
                    pixels = (pixels * alpha + 255 * (1 - alpha)).round().astype(np.uint8)
        # These alone say how it is shown: the EXIF orientation only repeats them.
        for name, box in self._properties[self._primary]:
            if name == b"clap":
                pixels = _cropped(pixels, box)
            elif name == b"irot":
                pixels = np.rot90(pixels, box[0] & 3)
            elif name == b"imir":
                pixels = np.flip(pixels, axis=box[0] & 1)
        return pixels

    def _picture(self, item: int) -> Pixels:
        width, height = struct.unpack_from(">4x2I", self._property(item, b"ispe"))
        require_size(self._path, width, height)
        if self._kinds[item] != b"grid":
            return self._tile(item, item)[:height, :width]
        columns = self._content(item)[3] + 1
        pixels, covered = np.zeros((height, width, 3), np.uint8), 0
        for index, part in enumerate(self._references[b"dimg", item]):
            tile = self._tile(part, item)
            top, left = index // columns * tile.shape[0], index % columns * tile.shape[1]
            place = pixels[top : top + tile.shape[0], left : left + tile.shape[1]]
            if not place.size:
                raise ValueError("a tile lies outside the picture")
            place[:] = tile[: place.shape[0], : place.shape[1]]
            covered += place.size
        if covered != pixels.size:
            raise ValueError("tiles are missing")
        return pixels

    def _tile(self, item: int, whole: int) -> Pixels:
        import av

        if (kind := self._kinds[item]) not in _CODECS:
            name = kind.decode(errors="replace")
            raise InputError(f"{self._path} holds a HEIF picture of the kind {name!r}; export it as JPEG")
        codec, configuration = _CODECS[kind]
        decoder: Any = av.CodecContext.create(codec, "r")
        decoder.extradata, decoder.thread_count = self._property(item, configuration), 1
        frame = (decoder.decode(av.Packet(self._content(item))) + decoder.decode(None))[0]
        require_size(self._path, frame.width, frame.height)
        colours = {}
        for box_type, box in self._properties[item] + self._properties[whole]:
            if box_type == b"colr" and box.startswith(b"nclx"):  # it overrules what the stream says
                matrix, flags = struct.unpack_from(">HB", box, 8)
                colours = {
                    "src_colorspace": _MATRICES.get(matrix),
                    "src_color_range": "JPEG" if flags & 0x80 else "MPEG",
                    "dst_color_range": "JPEG",
                }
        return np.asarray(frame.reformat(format="rgb24", **colours).to_ndarray(), np.uint8)

    def _property(self, item: int, name: bytes) -> bytes:
        return dict(self._properties[item]).get(name, b"")

    def _content(self, item: int) -> bytes:
        source, spans = self._spans[item]
        data = self._sources[source]
        spans = [(start, length or len(data) - start) for start, length in spans]
        if any(start + length > len(data) for start, length in spans) or sum(n for _, n in spans) > len(data):
            raise ValueError("an item runs past the end")
        return b"".join(data[start : start + length] for start, length in spans)


def _kinds(box: bytes) -> Iterator[tuple[int, bytes]]:
    for _, entry in _boxes(box[8 if box[0] else 6 :]):
        item, kind = struct.unpack_from(">4xI2x4s" if entry[0] > 2 else ">4xH2x4s", entry)
        yield item, kind


def _properties(box: bytes) -> dict[int, list[tuple[bytes, bytes]]]:
    """In the order in which they apply."""
    listed = list(_boxes(dict(_boxes(box))[b"ipco"]))
    found = defaultdict(list)
    for fields in (_Fields(inner) for name, inner in _boxes(box) if name == b"ipma"):
        version, index_bytes = fields.take(1), 1 + (fields.take(3) & 1)
        for _ in fields.count(4):
            item = fields.take(4 if version else 2)
            for _ in fields.count(1):
                if index := fields.take(index_bytes) % (1 << 8 * index_bytes - 1):
                    found[item].append(listed[index - 1])
    return found


def _references(box: bytes) -> Iterator[tuple[tuple[bytes, int], list[int]]]:
    item_bytes = 4 if box[0] else 2
    for kind, entry in _boxes(box[4:]):
        fields = _Fields(entry)
        yield (kind, fields.take(item_bytes)), [fields.take(item_bytes) for _ in fields.count(2)]


def _spans(box: bytes) -> Iterator[tuple[int, tuple[int, list[tuple[int, int]]]]]:
    """For each item: 0 if it lies in the file or 1 if in the idat box, and each part's start and length."""
    fields = _Fields(box)
    version = fields.take(4) >> 24
    start_bytes, length_bytes = divmod(fields.take(1), 16)
    base_bytes, index_bytes = divmod(fields.take(1), 16)
    item_bytes = 4 if version == 2 else 2
    for _ in fields.count(item_bytes):
        item, source = fields.take(item_bytes), fields.take(2) & 15 if version else 0
        fields.take(2)  # which file: always this one
        base, spans = fields.take(base_bytes), []
        for _ in fields.count(2):
            fields.take(index_bytes if version else 0)
            spans.append((base + fields.take(start_bytes), fields.take(length_bytes)))
        yield item, (source, spans)


def _cropped(pixels: Pixels, box: bytes) -> Pixels:
    """The box holds four fractions: the size, and how far its centre lies from the picture's."""
    parts = struct.unpack(">4IiIiI", box)
    width, height, right, down = (above / below for above, below in zip(parts[::2], parts[1::2], strict=True))
    left, top = int((pixels.shape[1] - width) / 2 + right), int((pixels.shape[0] - height) / 2 + down)
    cropped = pixels[max(top, 0) : top + round(height), max(left, 0) : left + round(width)]
    if not cropped.size:
        raise ValueError("nothing is left")
    return cropped
