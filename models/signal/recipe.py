"""The forecaster that the settings ask for."""

import hashlib
from typing import TYPE_CHECKING

from maoi.core.files import user_path
from maoi.core.settings.models import ModelSettings
from maoi.models.runtime.interface import Recipe
from maoi.models.signal import forecaster
from maoi.models.signal.design import PAPER, SHIPPED_WEIGHTS, read_design

if TYPE_CHECKING:
    from maoi.models.signal.pytorch.reference import PlainTft

__all__ = ["recipe"]


def recipe(settings: ModelSettings) -> Recipe:
    """A weights file that the user names beats the paper's preset."""
    shipped = settings.signal == "radar"
    if shipped and settings.preset == "paper":
        model, design, weights, digest = "tft-paper", PAPER, None, "untrained"
    else:
        weights = SHIPPED_WEIGHTS if shipped else user_path(settings.signal)
        model, design = "tft-radar" if shipped else "tft", read_design(weights)
        digest = hashlib.sha256(weights.read_bytes()).hexdigest()[:16]

    def reference() -> "PlainTft":
        from maoi.models.signal.pytorch.reference import PlainTft

        return PlainTft(design, weights)

    return Recipe(
        name="tft",
        model=model,
        weights=digest,
        trained=weights is not None,
        kind=forecaster.__name__,
        export_version=forecaster.EXPORT_VERSION,
        export=lambda folder: reference().export(folder),
        reference=reference,
    )
