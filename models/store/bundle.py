"""Bundles: the exported networks in one checksummed file, for machines without the internet or PyTorch.

A bundle is a ZIP archive of `bundle.json` and a folder for each network. It holds no code.
"""

import contextlib
import hashlib
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field, NonNegativeInt, PositiveInt, ValidationError

from maoi.core.errors import InputError
from maoi.core.files import replacing
from maoi.core.types.names import NetworkName
from maoi.core.types.schema import Data, refuse_newer
from maoi.models.runtime.interface import Recipe
from maoi.models.runtime.registry import runner, runner_modules
from maoi.models.store.downloads import file_digest

__all__ = ["Manifest", "bundled_recipe", "read_manifest", "write_bundle"]

VERSION = 2
MAX_FILE_BYTES = 4 * 2**30
_MAX_MANIFEST_BYTES = 2**20
_MANIFEST = "bundle.json"
_AGAIN = "Copy it again, or make a new one with `maoi export`"
# Version 1 named a kind by the path that its module had then.
_KINDS_OF_VERSION_1 = {
    "maoi.models.vision.classifier": "classifier",
    "maoi.models.vision.detector": "detector",
    "maoi.models.vision.yolo": "yolo",
    "maoi.models.speech.transcriber": "deepspeech2",
    "maoi.models.signal.forecaster": "forecaster",
}

_FileName = Annotated[str, Field(pattern=r"^[\w-][\w.-]*(/[\w-][\w.-]*)*$")]  # stays inside its folder


class _File(Data):
    size_bytes: NonNegativeInt = Field(le=MAX_FILE_BYTES)
    sha256: str


class _Entry(Data):
    model: str
    weights: str
    trained: bool
    kind: Annotated[str, AfterValidator(lambda kind: _KINDS_OF_VERSION_1.get(kind, kind))]
    export_version: PositiveInt
    files: dict[_FileName, _File] = Field(min_length=1)


class _Versioned(Data):
    version: PositiveInt


class Manifest(_Versioned):
    networks: dict[NetworkName, _Entry]


def write_bundle(path: Path, exports: list[tuple[Recipe, Path, list[Path]]]) -> Manifest:
    """Write each (recipe, folder, files) to `path`, whole or not at all."""
    sources: dict[str, Path] = {}
    networks = {}
    for recipe, folder, paths in exports:
        files = {file.relative_to(folder).as_posix(): file for file in paths}
        sources |= {f"{recipe.name}/{name}": file for name, file in files.items()}
        networks[recipe.name] = _Entry(
            model=recipe.model,
            weights=recipe.weights,
            trained=recipe.trained,
            kind=recipe.kind,
            export_version=_version_of(recipe.kind) or recipe.export_version,
            files={
                name: _File(size_bytes=file.stat().st_size, sha256=file_digest(file))
                for name, file in files.items()
            },
        )
    manifest = Manifest(version=VERSION, networks=networks)
    # Not compressed, as weights barely shrink.
    with replacing(path) as target, zipfile.ZipFile(target, "w", strict_timestamps=False) as archive:
        archive.writestr(_MANIFEST, manifest.model_dump_json(indent=1))
        for name, file in sources.items():
            archive.write(file, name)
    return manifest


def read_manifest(path: Path) -> Manifest:
    with _opened(path) as archive, archive.open(_MANIFEST) as member:
        content = member.read(_MAX_MANIFEST_BYTES)
    try:
        refuse_newer(path, _Versioned.model_validate_json(content).version, VERSION)
        return Manifest.model_validate_json(content)
    except ValidationError as error:
        where = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path} is damaged: {_MANIFEST} is wrong at '{where}'. {_AGAIN}") from None


def bundled_recipe(path: Path, name: NetworkName) -> Recipe | None:
    """Its export is unpacked and checked on first use. None for the detector of a bundle that has none."""
    entry = read_manifest(path).networks.get(name)
    if entry is None:
        if name == "detector":
            return None
        raise InputError(f"{path} has no {name} network. Make a new bundle with `maoi export`")
    if _version_of(entry.kind) != entry.export_version:
        raise InputError(
            f"{path} holds {entry.model} in a kind of export that this maoi cannot run. "
            "Install the same release on both machines, and run `maoi export` again"
        )

    return Recipe(
        name=name,
        model=entry.model,
        weights=entry.weights,
        trained=entry.trained,
        kind=entry.kind,
        export_version=entry.export_version,
        export=lambda folder: _unpack(path, name, entry, folder),
        needs_torch=False,
        variant=hashlib.sha256(entry.model_dump_json().encode()).hexdigest()[:16],
    )


def _version_of(kind: str) -> int | None:
    """None for an unknown kind: a bundle never gets to name a module to import."""
    return getattr(runner(kind), "EXPORT_VERSION", 1) if kind in runner_modules() else None


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read the bundle {path}: {error.strerror or error}") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, ValueError, RuntimeError) as error:
        cause = error.args[0] if error.args else "it ends early"
        raise InputError(f"{path} is cut short, damaged or not a bundle ({cause}). {_AGAIN}") from None


def _unpack(path: Path, name: NetworkName, entry: _Entry, folder: Path) -> None:
    with _opened(path) as archive:
        for file_name, expected in entry.files.items():
            target, digest = folder / file_name, hashlib.sha256()
            target.parent.mkdir(parents=True, exist_ok=True)
            with archive.open(f"{name}/{file_name}") as member, target.open("wb") as file:
                while file.tell() <= expected.size_bytes and (block := member.read(2**20)):
                    digest.update(block)
                    file.write(block)
            if digest.hexdigest() != expected.sha256:
                raise InputError(f"{path} is damaged: {name}/{file_name} fails its checksum. {_AGAIN}")
