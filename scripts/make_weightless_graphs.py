"""Traces the default networks in PyTorch, and writes the graphs without weights that ship with maoi.

Run it after changing one of their modules: `python scripts/make_weightless_graphs.py`.
"""

from typing import Any

from maoi.core.settings.models import ModelSettings
from maoi.core.types.names import NETWORKS
from maoi.models.runtime.catalog import recipe_for


def main() -> None:
    for name in NETWORKS:
        recipe = recipe_for(name, ModelSettings(detector="detr"))
        assert recipe and recipe.weightless_graph
        reference: Any = recipe.reference()
        reference.trace(recipe.weightless_graph, weightless=True)
        print(f"Wrote {recipe.weightless_graph} ({recipe.weightless_graph.stat().st_size / 1e3:.0f} kB)")


if __name__ == "__main__":
    main()
