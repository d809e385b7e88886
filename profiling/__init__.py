"""What the networks cost on this machine: FLOPs, time and energy."""

from typing import TYPE_CHECKING

from maoi.core.lazy import lazy_names

if TYPE_CHECKING:
    from maoi.profiling.one_network import profile_network, profile_onnx

__all__ = ["profile_network", "profile_onnx"]
__getattr__ = lazy_names(__name__, {"one_network": __all__})
