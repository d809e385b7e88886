"""Messages of the Open Inference Protocol with binary tensors: JSON, then the tensors' raw bytes."""

import base64
import json
import math
import struct
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictBool, StrictFloat, StrictInt, StrictStr
from pydantic_core import from_json

from maoi.core.errors import InputError, MaoiError
from maoi.core.types.schema import Data, ModelT, validated

__all__ = [
    "JSON_LENGTH_HEADER",
    "Envelope",
    "Packed",
    "Refusal",
    "Tensor",
    "datatype_of",
    "pack",
    "parse_json",
    "unpack",
]

JSON_LENGTH_HEADER = "inference-header-content-length"
MAX_JSON_BYTES = 1_000_000  # parsed numbers take many times their text's memory
_DTYPES: dict[str, np.dtype] = {"UINT8": np.dtype("u1"), "UINT16": np.dtype("<u2"), "FP32": np.dtype("<f4")}
_LENGTH = struct.Struct("<I")

Tensor = bytes | np.ndarray  # bytes stand for a BYTES tensor of one element
Parameters = dict[str, StrictBool | StrictInt | StrictFloat | StrictStr]


class Refusal(MaoiError):
    """A message that cannot be served, with the HTTP status that says so."""

    def __init__(self, reason: str, status: int = 400) -> None:
        super().__init__(reason)
        self.status = status

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.status)


class _Entry(Data):
    name: str = Field(max_length=64)
    shape: list[Annotated[StrictInt, Field(ge=0, lt=2**31)]] = Field(default_factory=list, max_length=4)
    datatype: str = Field("", max_length=16)
    parameters: Parameters = Field(default_factory=dict)
    data: list[Any] | None = None


class Envelope(Data):
    """The JSON part of a request or a reply."""

    id: str | None = Field(None, max_length=256)
    parameters: Parameters = Field(default_factory=dict)
    inputs: list[_Entry] = Field(default_factory=list, max_length=16)
    outputs: list[_Entry] = Field(default_factory=list, max_length=16)


@dataclass(frozen=True)
class Packed:
    body: bytes
    headers: dict[str, str]


def pack(
    fields: Mapping[str, Any], key: str, tensors: Mapping[str, Tensor], as_json: Collection[str] = ()
) -> Packed:
    """A message of `fields`, with `tensors` listed under `key`: binary, except those in `as_json`."""
    entries, blobs = [], []
    for name, tensor in tensors.items():
        entry: dict[str, Any] = {"name": name, **_describe(tensor)}
        if name in as_json:
            entry["data"] = [tensor.decode()] if isinstance(tensor, bytes) else tensor.ravel().tolist()
        else:
            blobs.append(
                _LENGTH.pack(len(tensor)) + tensor if isinstance(tensor, bytes) else tensor.tobytes()
            )
            entry["parameters"] = {"binary_data_size": len(blobs[-1])}
        entries.append(entry)
    text = json.dumps({**fields, key: entries}, separators=(",", ":")).encode()
    if not blobs:
        return Packed(text, {"content-type": "application/json"})
    headers = {"content-type": "application/octet-stream", JSON_LENGTH_HEADER: str(len(text))}
    return Packed(b"".join([text, *blobs]), headers)


def unpack(body: bytes, headers: Mapping[str, str], key: str) -> tuple[Envelope, dict[str, Tensor]]:
    """The envelope, and the tensors listed under `key`. Raises Refusal, whatever is wrong."""
    stated = headers.get(JSON_LENGTH_HEADER, str(len(body)))
    if not (stated.isascii() and stated.isdigit() and len(stated) < 16 and 0 < int(stated) <= len(body)):
        raise Refusal("the body must start with JSON, of the length in Inference-Header-Content-Length")
    offset = int(stated)
    envelope = parse_json(Envelope, body[:offset])
    tensors: dict[str, Tensor] = {}
    for entry in getattr(envelope, key):
        if entry.name in tensors:
            raise Refusal(f"{entry.name!r} is given twice")
        size = entry.parameters.get("binary_data_size")
        if size is None:
            tensors[entry.name] = _from_json(entry)
            continue
        if type(size) is not int or not 0 <= size <= len(body) - offset:
            raise Refusal(f"binary_data_size of {entry.name!r} does not fit the body")
        tensors[entry.name] = _from_binary(entry, body[offset : offset + size])
        offset += size
    if offset != len(body):
        raise Refusal(f"{len(body) - offset} bytes follow the last tensor")
    return envelope, tensors


def parse_json(model: type[ModelT], text: bytes) -> ModelT:
    if len(text) > MAX_JSON_BYTES:
        raise Refusal(f"the JSON is over the limit of {MAX_JSON_BYTES} bytes; send binary tensors", 413)
    try:
        # Values are not cached: each request has a new id, and the cache would keep thousands of them.
        return validated(model, from_json(text, allow_inf_nan=False, cache_strings="keys"), "the JSON")
    except InputError as error:
        raise Refusal(str(error)[:500]) from None
    except ValueError as error:
        raise Refusal(f"not valid JSON: {error}") from None


def datatype_of(tensor: Tensor) -> str:
    if isinstance(tensor, bytes):
        return "BYTES"
    return next(name for name, dtype in _DTYPES.items() if dtype == tensor.dtype)


def _describe(tensor: Tensor) -> dict[str, Any]:
    return {
        "datatype": datatype_of(tensor),
        "shape": [1] if isinstance(tensor, bytes) else list(tensor.shape),
    }


def _dtype(entry: _Entry) -> np.dtype:
    if entry.datatype not in _DTYPES:
        raise Refusal(f"{entry.name!r} has datatype {entry.datatype!r}; known: BYTES, {', '.join(_DTYPES)}")
    if math.prod(max(1, side) for side in entry.shape) >= 2**40:
        raise Refusal(f"{entry.name!r} has an impossible shape, {entry.shape}")
    return _DTYPES[entry.datatype]


def _from_binary(entry: _Entry, blob: bytes) -> Tensor:
    if entry.datatype == "BYTES":
        if math.prod(entry.shape) != 1 or len(blob) < 4 or _LENGTH.unpack_from(blob)[0] != len(blob) - 4:
            raise Refusal(f"{entry.name!r} must be one element: a 4-byte length, then that many bytes")
        return blob[4:]
    dtype = _dtype(entry)
    if math.prod(entry.shape) * dtype.itemsize != len(blob):
        raise Refusal(f"{entry.name!r} has {len(blob)} bytes, which is not {entry.datatype} {entry.shape}")
    return np.frombuffer(blob, dtype).reshape(entry.shape)


def _from_json(entry: _Entry) -> Tensor:
    if entry.data is None:
        raise Refusal(f"{entry.name!r} has neither data nor binary_data_size")
    if entry.datatype == "BYTES":
        try:
            (text,) = entry.data
            return base64.b64decode(text, validate=True)
        except (TypeError, ValueError):
            raise Refusal(f"{entry.name!r} must be binary, or one string of base64") from None
    dtype = _dtype(entry)
    try:
        # As floats first: left to choose, numpy pads every string in a list to the longest one's size.
        numbers = np.array(entry.data, np.float64).reshape(entry.shape)
    except (TypeError, ValueError, OverflowError):
        raise Refusal(f"the data of {entry.name!r} is not numbers of shape {entry.shape}") from None
    with np.errstate(invalid="ignore", over="ignore"):
        values = numbers.astype(dtype)
    if dtype.kind == "u" and not np.array_equal(values, numbers):
        raise Refusal(f"the data of {entry.name!r} does not fit {entry.datatype}")
    return values
