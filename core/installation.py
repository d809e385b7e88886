"""What the light install lacks, and how to get it."""

import importlib.util
import sys

from maoi.core.errors import MaoiError

USE_BUNDLE = "Or run `maoi export` on a machine that has it, and name that file in models.bundle"
_GET_FULL = "needs the full install, with PyTorch: run `make install` or `pip install .` in a clone"
_FULL_ONLY = {"librosa", "pytorch_forecasting", "scipy", "torch", "torchaudio", "torchvision", "transformers"}


def require_pytorch(doing: str, other_way: str | None = None) -> None:
    """Refuse before any work is done. `doing` is as in "training a network"."""
    if importlib.util.find_spec("torch") is None:
        raise MaoiError(". ".join(filter(None, [f"{doing} {_GET_FULL}", other_way])))


def explain_missing(error: ImportError) -> str:
    if not isinstance(error, ModuleNotFoundError):
        is_dll = sys.platform == "win32" and "DLL" in str(error)
        fix = "Install Microsoft's latest Visual C++ Redistributable" if is_dll else "Reinstall it"
        return f"{error.name or 'a library'} does not load ({str(error).strip()}). {fix}"
    library = str(error.name).partition(".")[0]
    if library in _FULL_ONLY:
        return f"{library} is not installed. This {_GET_FULL}"
    if library == "matplotlib":
        return "drawing needs matplotlib, which the light install lacks. Run `pip install matplotlib`"
    return f"{error.name} is not installed. Install it. {USE_BUNDLE}"
