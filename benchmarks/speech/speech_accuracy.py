"""Score a speech network on held-out speakers: the figures in docs/networks/speech.md and the model card."""

from pathlib import Path

import typer

from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import AudioOutput
from maoi.core.types.samples import AudioSample, Floats
from maoi.core.types.schema import validated
from maoi.models.runtime.loading import Networks
from maoi.models.speech.training.command_accuracy import score_clips, score_windows
from maoi.models.speech.training.dataset import Split


def main(
    folder: Path,
    running_speech: Path | None = None,
    speech: str = "commands",
    engine: str = "onnxruntime",
    precision: str = "fp32",
    validation: bool = False,
) -> None:
    values = {"speech": speech, "engine": engine, "precision": precision, "threads": 1}
    networks = Networks.load(validated(ModelSettings, values, "options"), ["ds2"])

    def transcribe(samples: Floats) -> str | None:
        output = networks.run("ds2", AudioSample(samples, 0.0))
        assert isinstance(output, AudioOutput)
        return output.text

    split: Split = "validation" if validation else "test"
    clips = score_clips(folder, transcribe, split=split)
    tallies = {"clips of a command": clips.commands, "clips of another word": clips.other_words}
    tallies |= score_windows(folder, transcribe, split=split, running_speech=running_speech)
    for name, tally in tallies.items():
        print(f"{name:<34}{tally}")


if __name__ == "__main__":
    typer.run(main)
