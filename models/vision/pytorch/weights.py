"""Reading a user's PyTorch weights without running any code in them."""

from collections.abc import Mapping
from pathlib import Path

import torch
from safetensors.torch import load_file
from torch import Tensor, nn

from maoi.core.errors import InputError

__all__ = ["fill", "read_weights"]

_WRAPPERS = ("state_dict", "model_state_dict", "model")
_PREFIXES = ("module.", "_orig_mod.", "model.")  # from DataParallel, torch.compile and Lightning


def read_weights(path: Path) -> dict[str, Tensor]:
    """The tensors of a safetensors file, a saved state dict or a training checkpoint that holds one."""
    try:
        with path.open("rb") as file:
            is_safetensors = file.read(9)[8:] == b"{"
        saved = load_file(path) if is_safetensors else torch.load(path, map_location="cpu", weights_only=True)
    except Exception:  # a damaged pickle can raise anything
        raise InputError(
            f"{path} is damaged, or holds more than tensors. Save it with torch.save(model.state_dict(), ...)"
        ) from None
    for key in _WRAPPERS:
        if isinstance(saved, Mapping) and isinstance(saved.get(key), Mapping):
            saved = saved[key]
    entries = saved.items() if isinstance(saved, Mapping) else ()
    weights = {str(name): value for name, value in entries if isinstance(value, Tensor)}
    for prefix in _PREFIXES * 2:
        if all(name.startswith(prefix) for name in weights):
            weights = {name.removeprefix(prefix): value for name, value in weights.items()}
    return weights


def fill(module: nn.Module, weights: Mapping[str, Tensor], path: Path, network: str) -> None:
    """Load every weight, or say which one shows that `path` is not that `network`."""
    wanted = {name: value for name, value in module.state_dict().items() if "num_batches" not in name}
    for name, value in wanted.items():
        if name not in weights:
            raise InputError(f"{path} is not a {network}: it has no {name}")
        if weights[name].shape != value.shape:
            found, expected = tuple(weights[name].shape), tuple(value.shape)
            raise InputError(f"{path} is not a {network}: its {name} is {found}, not {expected}")
        if not weights[name].float().isfinite().all():
            raise InputError(f"{path}: {name} holds values that are not numbers")
    if extra := [name for name in weights if name not in wanted and "num_batches" not in name]:
        raise InputError(f"{path} is not a {network}: it also has {extra[0]}")
    module.load_state_dict(weights, strict=False)
    module.eval()
