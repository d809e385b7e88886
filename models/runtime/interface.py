"""What every network offers. Nothing here, and no module that runs a network, imports torch."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn, Protocol

import numpy as np

from maoi.core.errors import InputError
from maoi.core.types.names import NetworkName

Feeds = Mapping[str, np.ndarray]
Graph = Callable[[Feeds], list[np.ndarray]]


class OpenGraph(Protocol):
    def __call__(self, stem: str, side_px: int | None = None, /) -> Graph:
        """Open `<stem>.onnx` in the engine and precision that the caller has chosen.

        `side_px` promises square images of one size, which lets the engine specialise.
        """


class Network(Protocol):
    """An export, ready to run: front end, graph and decoding."""

    def __call__(self, sample: Any) -> Any:
        """ImageSample to ImageOutput or Detection, AudioSample to AudioOutput, and so on."""

    def size_of(self, sample: Any) -> float:
        """What the graph gets for this sample: pixels, seconds or frames. Its cost follows this."""


class Reference(Protocol):
    """The same weights in plain PyTorch, as one would write it without this project."""

    module: Any  # torch.nn.Module

    def __call__(self, sample: Any) -> Any:
        """The same output type as the Network's."""


def _no_reference() -> NoReturn:
    raise InputError("this network came as an ONNX graph, and has no PyTorch form")


@dataclass(frozen=True)
class Recipe:
    """How to get one network."""

    name: NetworkName
    model: str
    weights: str  # digest or pinned revision of the source weights
    trained: bool
    # A stable name for the module that runs the export (`registry.runner`). That module has
    # `load(folder, open_graph, settings) -> Network`, and the constant EXPORT_VERSION (1 if it has none),
    # against which bundles are checked.
    kind: str
    export_version: int  # raised when `export` would write something else
    # Writes `<stem>.onnx`, optionally `<stem>.int8.onnx`, and whatever else `load` reads, into a folder.
    export: Callable[[Path], object]
    reference: Callable[[], Reference] = _no_reference
    needs_torch: bool = True  # then `export` runs in a child process, which makes this recipe again
    variant: str = ""  # whatever else decides what `export` writes, such as a digest of the int8 ranges
    # The shipped graph to which `export` binds the weights, in place of a trace. That too is done in a child.
    weightless_graph: Path | None = None

    @property
    def has_reference(self) -> bool:
        """False for a network that came as an ONNX graph: the default detector, a user's file or a bundle."""
        return self.reference is not _no_reference
