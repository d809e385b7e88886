"""Reading a user's PyTorch weights without running any code in them."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load_file
from torch import Tensor, nn

from maoi.core.errors import InputError
from maoi.models.speech.pytorch.torch_file import StandIn, StoredTensor, open_torch_file

__all__ = ["fill", "read_weights"]

_USUAL_KEYS = ("state_dict", "model_state_dict", "model")
_MAX_DEPTH = 12  # of dictionaries or modules inside each other
# What training and FLOP counters leave among the weights. Any other tensor may be a layer that we would skip.
_BYSTANDER = re.compile(
    r"(num_batches_tracked|total_ops|total_params)$|^(\w+_)?(criterion|loss|metrics?|ema)(_\w+)?\.",
    re.IGNORECASE,
)


def read_weights(path: Path) -> dict[str, Tensor]:
    """The tensors of a safetensors file, a state dict, a pickled module, or a checkpoint that holds one."""
    try:
        with path.open("rb") as file:
            start = file.read(9)
        if start[8:] == b"{":
            return _own_names(load_file(path))
    except Exception:  # safetensors has an exception of its own
        start = b""
    if not start.startswith((b"PK", b"\x80")):
        raise InputError(f"{path} is damaged, or neither safetensors nor a file from torch.save")
    with open_torch_file(path) as (saved, read):
        return {
            name: torch.from_numpy(read(one)) for name, one in _own_names(_state_dict(saved, path)).items()
        }


def _state_dict(saved: Any, path: Path) -> dict[str, StoredTensor]:
    """The large table of tensors. Of several, such as with a moving average, that under a usual key."""
    tables = dict(_tables(saved, (), set()))
    most = max(map(len, tables.values()), default=0)
    large = [keys for keys, table in tables.items() if len(table) > most / 4]
    usual = [keys for keys in large if set(keys) <= set(_USUAL_KEYS)]
    found = usual[:1] or [keys for keys in large if not re.search(r"(\b|_)ema", ".".join(keys))] or large
    if len(found) > 1:
        one, other = (".".join(keys) for keys in found[:2])
        raise InputError(f"{path} holds weights under both '{one}' and '{other}'. Save only one of them")
    return tables[found[0]] if found else {}


def _tables(
    saved: Any, keys: tuple[str, ...], seen: set[int]
) -> Iterator[tuple[tuple[str, ...], dict[str, StoredTensor]]]:
    """Each table of tensors, with the keys that lead to it."""
    if id(saved) in seen or len(keys) > _MAX_DEPTH:
        return
    seen.add(id(saved))
    if isinstance(saved, StandIn):
        yield keys, dict(_module_tensors(saved, "", seen))
    elif isinstance(saved, Mapping):
        yield keys, {str(name): value for name, value in saved.items() if isinstance(value, StoredTensor)}
        for key, value in saved.items():
            yield from _tables(value, (*keys, str(key)), seen)


def _module_tensors(module: StandIn, prefix: str, seen: set[int]) -> Iterator[tuple[str, StoredTensor]]:
    """What `state_dict` would give of a module that was pickled whole."""
    state = module.state if isinstance(module.state, Mapping) and prefix.count(".") < _MAX_DEPTH else {}
    for group in ("_parameters", "_buffers", "_modules"):
        for name, value in state[group].items() if isinstance(state.get(group), Mapping) else ():
            if isinstance(value, StoredTensor):
                yield f"{prefix}{name}", value
            elif isinstance(value, StandIn) and id(value) not in seen:
                seen.add(id(value))
                yield from _module_tensors(value, f"{prefix}{name}.", seen)


def _own_names(weights: Mapping[str, Any]) -> dict[str, Any]:
    """Without bystanders, and without what DataParallel, torch.compile or Lightning put before each name."""
    kept = dict(weights)
    while True:
        kept = {name: value for name, value in kept.items() if not _BYSTANDER.search(name)}
        starts = {name.partition(".")[0] for name in kept}
        if len(starts) != 1 or not all("." in name for name in kept):
            return kept
        kept = {name.partition(".")[2]: value for name, value in kept.items()}


def fill(
    module: nn.Module, weights: Mapping[str, Tensor], path: Path, network: str, advice: str = ""
) -> None:
    """Load every weight, or say which one shows that `path` is not that `network`."""
    wanted = {name: value for name, value in module.state_dict().items() if not _BYSTANDER.search(name)}
    for name, value in wanted.items():
        if name not in weights:
            raise InputError(f"{path} is not a {network}: it has no {name}{advice}")
        if weights[name].shape != value.shape:
            found, expected = tuple(weights[name].shape), tuple(value.shape)
            raise InputError(f"{path} is not a {network}: its {name} is {found}, not {expected}{advice}")
        if not weights[name].float().isfinite().all():
            raise InputError(f"{path}: {name} holds values that are not numbers")
    if extra := [name for name in weights if name not in wanted and not _BYSTANDER.search(name)]:
        raise InputError(f"{path} is not a {network}: it also has {extra[0]}{advice}")
    module.load_state_dict(weights, strict=False)
    module.eval()
