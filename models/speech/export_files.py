"""What follows a DeepSpeech2's float graph in its export, whether PyTorch wrote that graph or not."""

from pathlib import Path

from maoi.models.runtime.int8_weights import write_int8_lstms
from maoi.models.speech.transcriber import DESCRIPTION_FILE, Description


def complete_export(graph: Path, description: Description) -> None:
    if description.architecture.cell == "lstm":  # ONNX Runtime has no other cell in int8
        write_int8_lstms(graph)
    graph.with_name(DESCRIPTION_FILE).write_text(description.model_dump_json(), encoding="utf-8")
