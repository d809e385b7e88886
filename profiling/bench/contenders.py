"""The three ways to run a network. Each is built inside its own process."""

import functools
from collections.abc import Callable
from typing import Any

from maoi.core.errors import MaoiError
from maoi.core.installation import require_pytorch
from maoi.core.settings.models import ModelSettings
from maoi.core.types.names import NetworkName
from maoi.core.types.results import EngineChoice
from maoi.models.runtime import engines
from maoi.models.runtime.catalog import recipe_for, runner
from maoi.models.runtime.interface import Graph, Recipe
from maoi.models.runtime.loading import Networks, graph_path
from maoi.models.store.cache import exported
from maoi.profiling.bench.results import ContenderName

__all__ = ["build"]

Runner = Callable[[Any], object]


def build(
    contender: ContenderName, settings: ModelSettings, name: NetworkName, choice: EngineChoice
) -> Runner:
    """Sample in, answer out, front end and decoding included."""
    if contender == "maoi":
        return functools.partial(Networks.load(settings, [name], {name: choice}).run, name)
    recipe = recipe_for(name, settings)
    assert recipe is not None
    return _plain_pytorch(recipe, settings) if contender == "pytorch" else _plain_openvino(recipe, settings)


def _plain_pytorch(recipe: Recipe, settings: ModelSettings) -> Runner:
    require_pytorch("this contender")
    reference = recipe.reference()
    if settings.threads:
        import torch

        torch.set_num_threads(settings.threads)
    return reference


def _plain_openvino(recipe: Recipe, settings: ModelSettings) -> Runner:
    """The float graph with nothing configured. It gets our front ends and fixed image sizes for free."""
    if "openvino" not in engines.installed_engines():
        raise MaoiError("OpenVINO is not installed")
    folder = exported(recipe, settings)
    options = {"INFERENCE_NUM_THREADS": settings.threads} if settings.threads else {}

    def open_graph(stem: str, side_px: int | None = None) -> Graph:
        opened = functools.partial(
            engines.open_in_openvino, graph_path(folder, stem, "fp32"), options, side_px
        )
        if recipe.name != "detector":
            return opened()
        for_shape = functools.cache(opened)  # a detector's size follows the picture's shape
        return lambda feeds: for_shape(next(iter(feeds.values())).shape)(feeds)

    whole = {"whole": True} if recipe.kind == "yolo" else {}  # as one graph, as other programs run a YOLO
    return runner(recipe.kind).load(folder, open_graph, settings, **whole)
