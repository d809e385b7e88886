"""A user's ONNX file, whose weights may lie in files beside it."""

import contextlib
import functools
import hashlib
import mmap
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from maoi.core.errors import InputError, MaoiError, one_line
from maoi.core.files import reading
from maoi.models.store.downloads import file_digest

_MAX_BYTES = 2**31 - 2**20  # protobuf's limit for one file
# A tensor that is stored apart has the entry location = NAME. Finding it in the bytes spares an agent the
# import of onnx. The entry is field 13 of a tensor, and the lengths are varints.
_LOCATION = re.compile(
    rb"\x6a(?:[\x01-\x7f]|[\x80-\xff][\x01-\x7f])\x0a\x08location\x12([\x01-\x7f]|[\x80-\xff][\x01-\x7f])"
)


def data_files(graph: Path) -> list[str]:
    """The files that hold its weights, as paths below its folder."""
    names = _scanned(graph, _stamp(graph))
    for name in names:
        if not os.path.isfile(graph.parent / name):  # noqa: PTH113 (Path's raises on a name that is too long)
            raise InputError(f"{graph} keeps its weights in {name}, which is not in its folder")
    return list(names)


def graph_digest(graph: Path) -> str:
    """The SHA-256 of a single file. With weights stored apart, it covers those too."""
    parts = [graph, *(graph.parent / name for name in data_files(graph))]
    digests = [_digest(part, _stamp(part)) for part in parts]
    return digests[0] if len(parts) == 1 else hashlib.sha256(" ".join(digests).encode()).hexdigest()


def load_whole(graph: Path) -> Any:
    """The onnx.ModelProto, with all its weights inside."""
    import onnx

    names = data_files(graph)
    if sum(part.stat().st_size for part in (graph, *(graph.parent / name for name in names))) > _MAX_BYTES:
        raise InputError(f"{graph} is larger than the limit of 2 GiB")
    model = onnx.load(graph, "protobuf", load_external_data=False)
    with tempfile.TemporaryDirectory() as scratch:  # onnx reads no links, which a hub's cache consists of
        for name in names:
            Path(scratch, name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(graph.parent / name, Path(scratch, name))
        try:
            onnx.load_external_data_for_model(model, scratch)
        except Exception as error:  # onnx has exceptions of its own
            cause = one_line(str(error).replace(scratch, str(graph.parent)))
            raise InputError(f"cannot read the weights that {graph} keeps in another file: {cause}") from None
    return model


def join(graph: Path, target: Path) -> None:
    """Write it as one file."""
    with blaming(graph):
        target.write_bytes(load_whole(graph).SerializeToString())


@contextlib.contextmanager
def blaming(graph: Path, copy: Path | None = None) -> Iterator[None]:
    """Turns a failure of onnx or ONNX Runtime, whose exceptions share no base, into an InputError."""
    try:
        yield
    except (MaoiError, OSError, ImportError):
        raise
    except Exception as error:
        cause = one_line(str(error).replace(str(copy or graph), graph.name))
        raise InputError(f"{graph} is not a working ONNX graph: {cause}") from None


def _stamp(path: Path) -> tuple[int, ...]:
    """A start asks for a recipe many times, and a large file is read only if this has changed."""
    with reading(path):
        status = path.stat()
    return status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns


@functools.lru_cache(maxsize=1024)
def _digest(path: Path, stamp: tuple[int, ...]) -> str:
    return file_digest(path)


@functools.lru_cache(maxsize=16)
def _scanned(graph: Path, stamp: tuple[int, ...]) -> tuple[str, ...]:
    names = set()
    # An empty or unreadable file is refused by whatever reads it next.
    with (
        contextlib.suppress(OSError, ValueError),
        graph.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        for found in _LOCATION.finditer(content):
            length = sum((byte & 0x7F) << 7 * index for index, byte in enumerate(found[1]))
            names.add(content[found.end() : found.end() + length].decode(errors="replace"))
    inside = (name for name in names if not Path(name).anchor and ".." not in Path(name).parts)
    return tuple(sorted(inside))
