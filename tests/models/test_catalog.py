"""This file is also a network, added as docs/programming/extending.md describes."""

import sys

import numpy as np

from maoi.core.settings.models import ModelSettings
from maoi.core.types.samples import ImageSample
from maoi.models.runtime import catalog
from maoi.models.runtime.interface import Recipe
from maoi.models.runtime.loading import Networks
from maoi.models.store.bundle import write_bundle
from maoi.models.store.cache import exported, exported_files


def recipe(settings):
    def export(folder):
        (folder / "gain.txt").write_text("3")

    return Recipe("detector", "mynet", "weights", True, "mynet", 1, export, needs_torch=False)


def load(folder, open_graph, settings):
    return lambda sample: int((folder / "gain.txt").read_text()) * sample.pixels.sum()


def test_one_file_and_one_line_add_a_network_that_runs_and_can_be_bundled(tmp_path, monkeypatch):
    monkeypatch.setenv("MAOI_CACHE_DIR", str(tmp_path))
    monkeypatch.setitem(sys.modules, "mynet_file", sys.modules[__name__])
    monkeypatch.setitem(catalog.NAMED, ("detector", "mynet"), "mynet_file")
    settings = ModelSettings(detector="mynet")
    chosen = catalog.recipe_for("detector", settings)
    folder = exported(chosen, settings)
    write_bundle(tmp_path / "mine.maoi", [(chosen, folder, exported_files(folder))])
    sample = ImageSample(np.ones((2, 2, 3), np.uint8), 0.0)
    for each in (settings, ModelSettings(bundle=str(tmp_path / "mine.maoi"))):
        assert Networks.load(each, ["detector"]).run("detector", sample) == 36
