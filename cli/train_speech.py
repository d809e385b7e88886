"""`maoi train speech`."""

from pathlib import Path
from typing import Annotated

import typer

from maoi.cli.common import JsonFlag, out, print_json
from maoi.core.errors import InputError
from maoi.core.types.schema import validated


def train_speech(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A Speech Commands folder: WORD/SPEAKER_nohash_N.wav.")
    ],
    weights: Annotated[Path, typer.Option("--out", help="The weights file to write.")] = Path(
        "speech.safetensors"
    ),
    running_speech: Annotated[
        Path | None, typer.Option(help="A folder of ordinary talk, to learn to stay silent for.")
    ] = None,
    words: Annotated[
        str | None, typer.Option(help="The words to report, with commas. Default: the ten commands.")
    ] = None,
    minutes: Annotated[float, typer.Option(help="How long to train.")] = 38,
    channels: Annotated[int, typer.Option(help="Channels of the two convolutions.")] = 48,
    hidden: Annotated[int, typer.Option(help="Units of each LSTM direction.")] = 128,
    layers: Annotated[int, typer.Option(help="Bidirectional LSTM layers.")] = 3,
    threads: Annotated[int | None, typer.Option(help="Default: every core.")] = None,
    seed: Annotated[int, typer.Option(help="Seeds the first weights and the augmentation.")] = 0,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing --out file.")] = False,
    json: JsonFlag = False,
    sounds: Annotated[
        Path | None, typer.Option(help="A folder of recordings with no speech, to learn to stay silent for.")
    ] = None,
    start_from: Annotated[
        str | None,
        typer.Option(
            metavar="WEIGHTS", help='A weights file to go on from, or "commands" for the shipped one.'
        ),
    ] = None,
) -> None:
    """Train DeepSpeech2 on spoken words, and score it on speakers that it never heard."""
    from maoi.models.speech.recipe import SHIPPED_WEIGHTS
    from maoi.models.speech.training.options import TrainingOptions

    values: dict[str, object] = {"minutes": minutes, "running_speech": running_speech, "seed": seed}
    values |= {"channels": channels, "hidden": hidden, "layers": layers, "threads": threads}
    values |= {"sounds": sounds, "start_from": SHIPPED_WEIGHTS if start_from == "commands" else start_from}
    if words is not None:
        values["words"] = words.replace(",", " ").split()
    options = validated(TrainingOptions, values, "maoi train speech")
    options.check(folder, weights)
    if weights.exists() and not overwrite:
        raise InputError(f"{weights} exists. Name another file with --out, or pass --overwrite")

    from maoi.models.speech.training.fitting import train

    score = train(folder, weights, options)
    if json:
        tallies = {name: vars(tally) for name, tally in vars(score).items()}
        print_json({"weights": str(weights), **tallies})
        return
    out.print(f"Test speakers: commands right {score.commands}, other words blank {score.other_words}")
    out.print(f"Wrote {weights}. Name it in the setting models.speech")
