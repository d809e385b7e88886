"""Loads what a user wrote, named as `python:MODULE:NAME` or `python:FILE.py:NAME`."""

import sys
from collections.abc import Callable
from importlib import import_module, util
from pathlib import Path
from types import ModuleType
from typing import Any

from maoi.core.errors import InputError
from maoi.core.files import user_path


def load_callable(address: str, role: str, kind: str) -> Callable[..., Any]:
    """`role` and `kind` word the errors: a "source" is a "function"."""
    module, _, name = address.removeprefix("python:").rpartition(":")
    if not module or not name.isidentifier():
        raise InputError(f"{address}: write a Python {role} as python:MODULE:NAME or python:FILE.py:NAME")
    file = user_path(module if module.endswith(".py") else f"{module}.py")
    try:
        loaded = _import_file(file) if module.endswith(".py") or file.is_file() else import_module(module)
    except (Exception, SystemExit) as error:
        raise InputError(f"{address}: cannot load {module}: {type(error).__name__}: {error}") from None
    found: Callable[..., Any] | None = getattr(loaded, name, None)
    if not callable(found):
        raise InputError(f"{address}: {module} has no {kind} named {name}")
    return found


def _import_file(file: Path) -> ModuleType:
    """Under a name of its own, so that a `serial.py` hides no library. It can import the files beside it."""
    spec = util.spec_from_file_location(f"maoi_user_{file.stem}", file)
    assert spec is not None and spec.loader is not None  # true of any .py path
    if (folder := str(file.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    module = sys.modules[spec.name] = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
