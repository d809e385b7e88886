"""The export cache: a folder for each export, which appears whole or not at all.

One process at a time builds an export, in a hidden folder that is then renamed. A kill leaves only that
hidden folder, and the next build sweeps it away.
"""

import contextlib
import functools
import hashlib
import logging
import multiprocessing
import os
import re
import shutil
import time
from collections.abc import Iterable, Iterator
from multiprocessing.pool import IMapIterator, ThreadPool
from pathlib import Path
from typing import Any, Literal

from pydantic import NonNegativeInt, ValidationError

from maoi.core.errors import MaoiError
from maoi.core.files import cache_dir, write_atomically
from maoi.core.installation import USE_BUNDLE, require_pytorch
from maoi.core.settings.models import ModelSettings
from maoi.core.types.names import NetworkName
from maoi.core.types.schema import Data
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.interface import Recipe
from maoi.models.store.downloads import file_digest
from maoi.models.store.locking import locked
from maoi.models.store.remarks import say_remarks

__all__ = ["export_folder", "exported", "exported_files"]

log = logging.getLogger(__name__)

_MANIFEST = "manifest.json"
_PREPARING = "Preparing %s. This is done once"
_EXPORTS_AT_ONCE = 2  # more would not fit a small board's memory
_WAIT_S = 0.2
_RENAME_PAUSES_S = (0.05, 0.1, 0.2, 0.5, 1, 2, 4)


class _File(Data):
    size_bytes: NonNegativeInt
    sha256: str
    modified_ns: int


class _Manifest(Data):
    version: Literal[1] = 1
    files: dict[str, _File]


def export_folder(recipe: Recipe) -> Path:
    """Where the export is kept, whether or not it exists yet."""
    graph = file_digest(recipe.weightless_graph) if recipe.weightless_graph else ""
    key = repr((recipe.model, recipe.weights, recipe.kind, recipe.export_version, recipe.variant, graph))
    model = re.sub(r"[^A-Za-z0-9-]", "_", recipe.model)[:40]
    return cache_dir() / "exports" / f"{recipe.name}-{model}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"


def exported(recipe: Recipe, settings: ModelSettings, *, thorough: bool = False) -> Path:
    """The folder of a sound export, built first if it is missing or damaged.

    Files whose size and time stamp are as recorded are trusted, unless `thorough` asks for checksums.
    """
    folder = _exported(recipe, settings, thorough=thorough, announce=True)
    say_remarks(folder)
    return folder


def _exported(recipe: Recipe, settings: ModelSettings, *, thorough: bool, announce: bool) -> Path:
    folder = export_folder(recipe)
    if _damage(folder, thorough) is None:
        return folder
    _require_tools(recipe)
    with _writing(folder, f"preparing {recipe.model}"):
        if damage := _damage(folder, thorough):  # another process may have built it meanwhile
            if folder.exists():
                log.warning("The cached export of %s is damaged (%s)", recipe.model, damage)
            if announce:
                log.info(_PREPARING, recipe.model)
            _build(recipe, settings, folder)
    return folder


def export_all(recipes: Iterable[Recipe], settings: ModelSettings) -> None:
    """As `exported` does, two at a time: one can then compute while the other downloads."""
    if not (missing := _missing(recipes)):
        return
    for recipe in missing:  # before any download starts
        _require_tools(recipe)
    with _writing(export_folder(missing[0]).with_name("all"), "preparing the networks"):
        if not (missing := _missing(missing)):
            return
        log.info(_PREPARING, ", ".join(recipe.model for recipe in missing))
        missing.sort(key=lambda recipe: recipe.name != "detector")  # it may take longest
        export = functools.partial(_exported, settings=settings, thorough=False, announce=False)
        # Its threads are daemons, unlike an executor's, so Ctrl-C does not wait for them.
        with ThreadPool(_EXPORTS_AT_ONCE) as pool:
            results = pool.imap_unordered(export, missing)
            for _ in missing:
                _next_result(results)


def _next_result(results: IMapIterator) -> None:
    """In short waits, since on Windows Ctrl-C does not end a wait for a lock."""
    while True:
        with contextlib.suppress(multiprocessing.TimeoutError):
            results.next(timeout=_WAIT_S)
            return


def _missing(recipes: Iterable[Recipe]) -> list[Recipe]:
    return [recipe for recipe in recipes if _damage(export_folder(recipe), thorough=False)]


@contextlib.contextmanager
def _writing(folder: Path, doing: str) -> Iterator[None]:
    try:
        with locked(folder, doing):
            yield
    except OSError as error:
        raise MaoiError(
            f"cannot write to {folder.parent}: {error.strerror or error}. "
            "MAOI_CACHE_DIR can name another folder"
        ) from None


def exported_files(folder: Path) -> list[Path]:
    """The files that the recipe wrote."""
    return [folder / name for name in _read_manifest(folder).files]


def _require_tools(recipe: Recipe) -> None:
    if recipe.needs_torch:
        require_pytorch(f"preparing {recipe.model}", USE_BUNDLE)


def _read_manifest(folder: Path) -> _Manifest:
    return _Manifest.model_validate_json((folder / _MANIFEST).read_bytes())


def _damage(folder: Path, thorough: bool) -> str | None:
    try:
        recorded = _read_manifest(folder).files
    except (OSError, ValidationError):
        return "its manifest is unreadable"
    found = dict(recorded)
    for name, file in recorded.items():
        try:
            status = (folder / name).stat()
            if status.st_size != file.size_bytes:
                return f"{name} has {status.st_size} bytes, not {file.size_bytes}"
            if thorough or status.st_mtime_ns != file.modified_ns:
                found[name] = _describe(folder / name)
        except OSError:
            return f"{name} is missing"
        if found[name].sha256 != file.sha256:
            return f"{name} has changed"
    if found != recorded:  # a copied cache: note the new time stamps, so that the next start is quick
        with contextlib.suppress(MaoiError):
            _write_manifest(folder, found)
    return None


def _describe(path: Path) -> _File:
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
        status = os.fstat(file.fileno())
    return _File(size_bytes=status.st_size, sha256=digest, modified_ns=status.st_mtime_ns)


def _write_manifest(folder: Path, files: dict[str, _File]) -> None:
    write_atomically(folder / _MANIFEST, _Manifest(files=files).model_dump_json(indent=1).encode())


def _build(recipe: Recipe, settings: ModelSettings, folder: Path) -> None:
    from maoi.core.child_process import run_apart

    for abandoned in folder.parent.glob(f".{folder.name}.*.partial"):
        shutil.rmtree(abandoned, ignore_errors=True)
    partial = folder.with_name(f".{folder.name}.{os.urandom(4).hex()}.partial")
    partial.mkdir()
    try:
        if recipe.needs_torch or recipe.weightless_graph:
            arguments = {"name": recipe.name, "settings": settings.model_dump(), "folder": str(partial)}
            run_apart(f"{__name__}:_export", arguments, f"exporting {recipe.model}")
        else:
            recipe.export(partial)
        _seal(partial)
        _put_in_place(partial, folder)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _put_in_place(partial: Path, folder: Path) -> None:
    """Windows moves no folder with an open file in it, and a virus scanner opens each new file."""
    for pause_s in (*_RENAME_PAUSES_S, None):
        try:
            shutil.rmtree(folder, ignore_errors=True)
            if not folder.is_dir():
                folder.unlink(missing_ok=True)
            partial.rename(folder)
            return
        except (PermissionError, FileExistsError):
            if pause_s is None:
                raise
            time.sleep(pause_s)


def _export(name: NetworkName, settings: dict[str, Any], folder: str) -> None:
    recipe = recipe_for(name, ModelSettings(**settings))
    assert recipe is not None
    recipe.export(Path(folder))


def _seal(folder: Path) -> None:
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    for path in paths:
        with path.open("r+b") as file:
            os.fsync(file.fileno())
    _write_manifest(folder, {path.relative_to(folder).as_posix(): _describe(path) for path in paths})
