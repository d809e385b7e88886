import pytest

from maoi.core.settings.models import ModelSettings
from maoi.models.runtime.catalog import recipe_for
from maoi.models.store.bundle import write_bundle
from maoi.models.store.cache import exported, exported_files


@pytest.fixture(scope="session")
def small_bundle(tmp_path_factory):
    """The real speech and signal networks. A cold cache fills from it without PyTorch."""
    path, settings = tmp_path_factory.mktemp("bundle") / "small.maoi", ModelSettings()
    recipes = [recipe_for(name, settings) for name in ("ds2", "tft")]
    folders = [exported(recipe, settings) for recipe in recipes]
    write_bundle(path, list(zip(recipes, folders, map(exported_files, folders), strict=True)))
    return path


@pytest.fixture(scope="session")
def short_run(small_bundle):
    """The arguments of a run that uses the cache and little else."""
    models = {"bundle": small_bundle, "engine": "onnxruntime", "precision": "fp32", "threads": 1}
    flags = [f"--set=models.{key}={value}" for key, value in models.items()]
    return ["run", "--camera", "off", "--fast", "--json", *flags]
