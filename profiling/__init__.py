"""What the networks cost on this machine: FLOPs, time and energy."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from maoi.profiling.one_network import profile_network, profile_onnx

__all__ = ["profile_network", "profile_onnx"]


def __getattr__(name: str) -> Any:
    """Imported on first use, so that the package's other modules stay quick to import."""
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(f"{__name__}.one_network"), name)
