"""What `maoi export` does: export every network and write the bundle."""

from pathlib import Path

from maoi.core.errors import InputError
from maoi.core.files import check_writable
from maoi.core.settings.models import ModelSettings
from maoi.core.types.names import NETWORKS
from maoi.models.runtime.catalog import recipe_for
from maoi.models.store.bundle import Manifest, write_bundle
from maoi.models.store.cache import exported, exported_files

__all__ = ["export_bundle"]


def export_bundle(settings: ModelSettings, path: Path) -> Manifest:
    """Write the networks that `settings` name to `path`. Only an earlier bundle is ever replaced."""
    _refuse_to_overwrite(path)
    recipes = [recipe for name in NETWORKS if (recipe := recipe_for(name, settings))]
    folders = [exported(recipe, settings, thorough=True) for recipe in recipes]
    return write_bundle(path, list(zip(recipes, folders, map(exported_files, folders), strict=True)))


def _refuse_to_overwrite(path: Path) -> None:
    check_writable(path)
    try:
        with path.open("rb") as file:
            start = file.read(64)  # a bundle, even one cut short, begins with its manifest's name
    except OSError:
        return
    if start and b"bundle.json" not in start:
        raise InputError(f"{path} exists and is not a bundle; name another file")
