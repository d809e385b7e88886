"""The forecaster that the settings ask for."""

import hashlib
from pathlib import Path
from typing import TYPE_CHECKING

from maoi.core.settings.models import ModelSettings
from maoi.models.runtime.interface import Recipe
from maoi.models.signal import forecaster
from maoi.models.signal.design import PAPER, SHIPPED, SHIPPED_WEIGHTS, read_design, weights_file

if TYPE_CHECKING:
    from maoi.models.signal.pytorch.reference import PlainTft

__all__ = ["recipe"]

_WEIGHTLESS_GRAPH = SHIPPED_WEIGHTS.with_suffix(".weightless.onnx")
_EMBEDDINGS = "tft.input_embeddings.embeddings.column.weight"


def recipe(settings: ModelSettings) -> Recipe:
    """A weights file that the user names beats the paper's preset."""
    shipped = settings.signal in SHIPPED
    if shipped and settings.preset == "paper":
        model, design, weights, digest = "tft-paper", PAPER, None, "untrained"
    else:
        weights = weights_file(settings.signal)
        model, design = "tft-radar" if shipped else "tft", read_design(weights)
        digest = hashlib.sha256(weights.read_bytes()).hexdigest()[:16]

    def reference() -> "PlainTft":
        from maoi.models.signal.pytorch.reference import PlainTft

        return PlainTft(design, weights)

    def bind_shipped(folder: Path) -> None:
        import numpy as np
        from safetensors.numpy import load_file

        from maoi.models.store.weightless import bind

        # The earlier weights have fewer embeddings than the graph, and never ask for the rest.
        tensors, rows = load_file(SHIPPED[settings.signal]), read_design(SHIPPED_WEIGHTS).embeddings
        tensors[_EMBEDDINGS] = np.resize(tensors[_EMBEDDINGS], (rows, design.hidden_size))
        bind(_WEIGHTLESS_GRAPH, tensors, folder / f"{forecaster.GRAPH}.onnx")
        (folder / forecaster.DESIGN_FILE).write_text(design.model_dump_json())

    is_bound = model == "tft-radar"
    return Recipe(
        name="tft",
        model=model,
        weights=digest,
        trained=weights is not None,
        kind="forecaster",
        export_version=forecaster.EXPORT_VERSION,
        export=bind_shipped if is_bound else lambda folder: reference().export(folder),
        reference=reference,
        needs_torch=not is_bound,
        weightless_graph=_WEIGHTLESS_GRAPH if is_bound else None,
    )
