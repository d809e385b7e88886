"""How whisper-tiny becomes the speech network."""

from pathlib import Path
from typing import Any

from maoi.models.runtime.interface import Recipe
from maoi.models.speech.whisper import transcriber
from maoi.models.speech.whisper.published import FILES, WEIGHTS, published_file

__all__ = ["whisper_recipe"]


def whisper_recipe() -> Recipe:
    return Recipe(
        name="ds2",
        model="whisper-tiny",
        weights=WEIGHTS,
        trained=True,
        kind="whisper",
        export_version=transcriber.EXPORT_VERSION,
        export=_export,
        reference=_reference,
    )


def _reference() -> Any:
    files = {name: published_file(name) for name in FILES}

    from maoi.models.speech.whisper.reference import PlainWhisper

    return PlainWhisper(files)


def _export(folder: Path) -> None:
    reference = _reference()

    from maoi.models.speech.whisper.export import export

    export(reference, folder)
