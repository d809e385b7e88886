"""Reading what `torch.save` wrote, without importing or calling anything that the file names.

`torch.load(weights_only=True)` refuses the configuration objects in Lightning checkpoints, and without that
flag it runs whatever the pickle says. Here each such name becomes a stand-in that only keeps its data.
"""

import collections
import contextlib
import math
import pickle
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from maoi.core.errors import InputError

__all__ = ["StandIn", "StoredTensor", "open_torch_file"]

_LEGACY_MAGIC = 0x1950A86A20F9469CFC6C
_MAX_STORAGE_BYTES = 2**31
_DTYPES = {
    "Double": "<f8",
    "Float": "<f4",
    "Half": "<f2",
    "BFloat16": "<u2",
    "Long": "<i8",
    "Int": "<i4",
    "Short": "<i2",
    "Char": "i1",
    "Byte": "u1",
    "Bool": "?",
}


class StandIn:
    """An object of some class that is not loaded, with the data that would have gone into it."""

    name = ""
    arguments: tuple[Any, ...]
    entries: dict[Any, Any]
    state: Any = None

    def __new__(cls, *arguments: Any, **_: Any) -> "StandIn":
        self = super().__new__(cls)
        self.arguments, self.entries = arguments, {}
        return self

    def __call__(self, *arguments: Any) -> "StandIn":
        return StandIn(*arguments)

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __setitem__(self, key: Any, value: Any) -> None:
        self.entries[key] = value

    def append(self, value: Any) -> None:
        self.entries[len(self.entries)] = value

    add = append


class _Storage(NamedTuple):
    kind: str
    key: str
    length: int

    @property
    def size_bytes(self) -> int:
        return self.length * np.dtype(_DTYPES[self.kind]).itemsize


class StoredTensor(NamedTuple):
    """Where a tensor lies in the file. Most of a checkpoint is its optimizer's, which is never read."""

    storage: _Storage
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file, encoding="utf-8", errors="replace")
        self.storages: dict[str, _Storage] = {}

    def find_class(self, module: str, name: str) -> Any:
        match module, name:
            case "collections", "OrderedDict":
                return collections.OrderedDict
            case "torch._utils", "_rebuild_tensor" | "_rebuild_tensor_v2":
                return lambda *arguments: StoredTensor(*arguments[:4])
            case "torch._utils", "_rebuild_parameter":
                return lambda tensor, *_: tensor
        return type("StandIn", (StandIn,), {"name": name})

    def persistent_load(self, identifier: Any) -> Any:
        if identifier[0] == "module":  # the class of a layer, which the older format stores with its source
            return identifier[1]
        _, storage_class, key, _, length, *_ = identifier
        storage = _Storage(storage_class.name.removesuffix("Storage"), key, length)
        return self.storages.setdefault(key, storage)


_ReadBytes = Callable[[_Storage], bytes]


@contextlib.contextmanager
def open_torch_file(path: Path) -> Iterator[tuple[Any, Callable[[StoredTensor], np.ndarray]]]:
    """The saved object, and a function that reads one of its tensors as float32."""
    with path.open("rb") as file:
        start = file.read(4)
        file.seek(0)
        if not start.startswith((b"PK\x03\x04", b"\x80")):
            raise InputError(f"{path} is neither a PyTorch checkpoint nor weights from `maoi train speech`")
        with _as_damage(path):
            content, read_bytes = _open_zip(file) if start.startswith(b"PK") else _open_legacy(file)

        def read(tensor: StoredTensor) -> np.ndarray:
            with _as_damage(path):
                return _array(tensor, read_bytes)

        yield content, read


@contextlib.contextmanager
def _as_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a damaged pickle can raise nearly anything
        cause = str(error)[:200] or type(error).__name__
        raise InputError(f"{path} is cut short, damaged or not a PyTorch checkpoint: {cause}") from None


def _open_zip(file: IO[bytes]) -> tuple[Any, _ReadBytes]:
    archive = zipfile.ZipFile(file)
    root = archive.namelist()[0].partition("/")[0]
    with archive.open(f"{root}/data.pkl") as pickled:
        content = _Unpickler(pickled).load()

    def read_bytes(storage: _Storage) -> bytes:
        with archive.open(f"{root}/data/{storage.key}") as data:
            return data.read(storage.size_bytes)

    return content, read_bytes


def _open_legacy(file: IO[bytes]) -> tuple[Any, _ReadBytes]:
    """Before PyTorch 1.6: three small pickles, the object, its storages' keys, then each storage's bytes."""
    if _Unpickler(file).load() != _LEGACY_MAGIC:
        raise ValueError("torch.save did not write it")
    for _ in ("protocol", "system"):
        _Unpickler(file).load()
    unpickler = _Unpickler(file)
    content = unpickler.load()
    keys = _Unpickler(file).load()
    starts, position = {}, file.tell()
    for key in keys:
        starts[key] = position + 8  # after its length
        position = starts[key] + unpickler.storages[key].size_bytes

    def read_bytes(storage: _Storage) -> bytes:
        file.seek(starts[storage.key])
        return file.read(storage.size_bytes)

    return content, read_bytes


def _array(tensor: StoredTensor, read_bytes: _ReadBytes) -> np.ndarray:
    storage = tensor.storage
    if not 0 <= storage.size_bytes <= _MAX_STORAGE_BYTES or math.prod(tensor.shape) > storage.length:
        raise ValueError("a tensor is larger than its storage, or than 2 GiB")
    if len(data := read_bytes(storage)) < storage.size_bytes:
        raise ValueError("it ends inside a tensor")
    dtype = np.dtype(_DTYPES[storage.kind])
    strides = [stride * dtype.itemsize for stride in tensor.strides]
    array = np.ndarray(tensor.shape, dtype, data, tensor.offset * dtype.itemsize, strides)  # checks bounds
    if storage.kind == "BFloat16":
        return (array.astype(np.uint32) << 16).view(np.float32)
    return array.astype(np.float32)
