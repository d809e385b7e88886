"""Compose labelled recordings of commands, talk and other sounds from data that training never heard.

Writes quiet, noisy, talk and sounds, each as NAME.flac with NAME.events.csv.
"""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
import soundfile
import typer

from maoi.core.types.samples import AUDIO_RATE_HZ, Floats
from maoi.models.speech.architecture import COMMANDS
from maoi.models.speech.training import dataset
from maoi.models.speech.training.scenes import Word

ROOM_DB = -65  # full scale, as are the others
NOISE_DB, NOISY_WORD_DB = -36, -26
COMMAND_GAP_S = (2.0, 4.0)  # between clips of one second
Label = tuple[str, float, float]


def amplitude(level_db: float) -> float:
    return 10 ** (level_db / 20)


def in_a_row(
    sounds: Sequence[Floats], gap_s: tuple[float, float], random: np.random.Generator
) -> tuple[Floats, np.ndarray]:
    """The sounds with silence around each, and the sample at which each starts."""
    gaps = (random.uniform(*gap_s, len(sounds) + 1) * AUDIO_RATE_HZ).astype(int)
    parts = [np.pad(sound, (gap, 0)) for sound, gap in zip(sounds, gaps, strict=False)]
    starts = np.cumsum([len(part) for part in parts]) - [len(sound) for sound in sounds]
    return np.concatenate([*parts, np.zeros(gaps[-1], np.float32)]), starts


def room(length: int, random: np.random.Generator) -> Floats:
    return random.standard_normal(length, np.float32) * amplitude(ROOM_DB)


def backgrounds(noises: Sequence[Floats], length: int) -> Floats:
    """Each noise in turn for an equal time, looped, at one level."""
    each = length // len(noises) + 1
    return np.concatenate([np.resize(noise / noise.std(), each) for noise in noises])[:length]


def write(path: Path, samples: Floats, labels: Sequence[Label] = ()) -> None:
    soundfile.write(path.with_suffix(".flac"), samples.clip(-1, 1), AUDIO_RATE_HZ, "PCM_16")
    with path.with_suffix(".events.csv").open("w", newline="") as file:
        rows = [("command", word, f"{start_s:.2f}", f"{end_s:.2f}") for word, start_s, end_s in labels]
        csv.writer(file).writerows([("kind", "label", "start_s", "end_s"), *rows])
    print(f"{path.name}: {len(samples) / AUDIO_RATE_HZ / 60:.1f} min, {len(labels)} commands")


def main(
    speech_commands: Path,
    out: Path,
    running_speech: Annotated[Path | None, typer.Option(help="Talk, named READER-...")] = None,
    sounds: Annotated[Path | None, typer.Option(help="A folder of other sounds. All are used.")] = None,
    sound_names: Annotated[str, typer.Option(help="Which of them. Fold 3 of ESC-10 is 3-*")] = "*",
    commands: Annotated[int | None, typer.Option(help="How many. Default: all.")] = None,
    validation: Annotated[bool, typer.Option(help="The speakers for tuning, not for the test.")] = False,
) -> None:
    split: dataset.Split = "validation" if validation else "test"
    random = np.random.default_rng(0)
    out.mkdir(parents=True, exist_ok=True)

    clips = [clip for clip in dataset.list_clips(speech_commands, split) if clip.word in COMMANDS]
    clips = [clips[index] for index in random.permutation(len(clips))[:commands]]
    recorded = [dataset.read_audio(clip.path) for clip in clips]
    words = [Word.locate(0, samples) for samples in recorded]
    levelled = [word.samples[: len(s)].astype(np.float32) for word, s in zip(words, recorded, strict=True)]
    for name, spoken in (("quiet", recorded), ("noisy", levelled)):
        samples, starts = in_a_row(spoken, COMMAND_GAP_S, random)
        if name == "quiet":
            samples += room(len(samples), random)
        else:
            noise = backgrounds(dataset.read_noise(speech_commands, split), len(samples))
            samples = samples * amplitude(NOISY_WORD_DB) + noise * amplitude(NOISE_DB)
        labels = [
            (clip.word, (start + word.start) / AUDIO_RATE_HZ, (start + word.end) / AUDIO_RATE_HZ)
            for clip, word, start in zip(clips, words, starts, strict=True)
        ]
        write(out / name, samples, labels)

    if running_speech:
        samples, _ = in_a_row(dataset.read_running_speech(running_speech, split), (0.2, 1.0), random)
        write(out / "talk", samples + room(len(samples), random))
    if sounds:
        paths = [path for path in sorted(sounds.rglob(sound_names)) if path.suffix in dataset.SUFFIXES]
        heard = [dataset.read_audio(paths[index]) for index in random.permutation(len(paths))]
        samples, _ = in_a_row(heard, (1.0, 2.0), random)
        write(out / "sounds", samples + room(len(samples), random))


if __name__ == "__main__":
    typer.run(main)
