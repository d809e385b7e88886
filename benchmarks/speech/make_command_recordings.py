"""Compose labelled recordings of commands, talk and other sounds from data that training never heard.

Each is NAME.flac with NAME.events.csv: quiet and noisy; echo, kitchen, talk-20 and talk-10, which are in
rooms; and talk, talk-in-ROOM and sounds, which hold no command.
"""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
import soundfile
import typer

from maoi.core.types.samples import AUDIO_RATE_HZ, Floats
from maoi.models.speech.architecture import COMMANDS
from maoi.models.speech.rooms import in_room, room_response
from maoi.models.speech.training import dataset
from maoi.models.speech.training.scenes import Word

HISS_DB = -65  # full scale, as are the others
WORD_DB = -26
COMMAND_GAP_S = (1.5, 3.5)  # between clips of one second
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


def hiss(length: int) -> Floats:
    return np.random.default_rng(length).standard_normal(length, np.float32) * amplitude(HISS_DB)


def backgrounds(noises: Sequence[Floats], length: int) -> Floats:
    """Each noise in turn for an equal time, looped, at one level."""
    each = length // len(noises) + 1
    return np.concatenate([np.resize(noise / noise.std(), each) for noise in noises])[:length]


def write(path: Path, samples: Floats, labels: Sequence[Label] = ()) -> None:
    soundfile.write(
        path.with_suffix(".flac"), (samples + hiss(len(samples))).clip(-1, 1), AUDIO_RATE_HZ, "PCM_16"
    )
    with path.with_suffix(".events.csv").open("w", newline="") as file:
        rows = [("command", word, f"{start_s:.2f}", f"{end_s:.2f}") for word, start_s, end_s in labels]
        csv.writer(file).writerows([("kind", "label", "start_s", "end_s"), *rows])
    print(f"{path.name}: {len(samples) / AUDIO_RATE_HZ / 60:.1f} min, {len(labels)} commands")


def read_rooms(folder: Path | None) -> dict[str, Floats]:
    """Measured responses, from their direct sound on. Without a folder, six generated ones."""
    if folder is None:
        return {f"generated{n}": room_response(np.random.default_rng(1000 + n)) for n in range(6)}
    found = {path.stem: dataset.read_audio(path) for path in sorted(folder.glob("*.wav"))}
    found = {
        name: one[max(np.argmax(abs(one) > abs(one).max() / 3) - 16, 0) :] for name, one in found.items()
    }
    return {name: one / np.linalg.norm(one) for name, one in found.items()}


def echoed(samples: Floats, response: Floats) -> Floats:
    """With the power that it had. A minute at a time, to spare memory."""
    heard, step = np.zeros(len(samples) + len(response), np.float32), 60 * AUDIO_RATE_HZ
    for at in range(0, len(samples), step):
        piece = in_room(np.pad(samples[at : at + step], (0, len(response))), response)
        heard[at:][: len(piece)] += piece
    return heard[: len(samples)] * (samples.std() / heard.std())


def through_rooms(samples: Floats, rooms: Mapping[str, Floats], cuts: Sequence[int]) -> Floats:
    """Each room in turn, changing at the samples `cuts`."""
    parts = zip(np.split(samples, cuts), rooms.values(), strict=True)
    return np.concatenate([echoed(part, response) for part, response in parts])


def under(behind: Floats, length: int, under_db: float) -> Floats:
    """Looped, with a mean power that far under the words' own."""
    return np.resize(behind, length) * (amplitude(WORD_DB - under_db) / behind.std())


def levelled_talk(folder: Path, split: dataset.Split) -> list[Floats]:
    return [one * (amplitude(WORD_DB) / one.std()) for one in dataset.read_running_speech(folder, split)]


def main(
    speech_commands: Path,
    running_speech: Annotated[Path, typer.Argument(help="Talk, named READER-...")],
    kitchen: Path,
    sounds: Annotated[Path, typer.Argument(help="A folder of other sounds.")],
    out: Path,
    rooms: Annotated[Path | None, typer.Option(help="Impulse responses. Default: generated ones.")] = None,
    sound_names: Annotated[str, typer.Option(help="Which sounds. Fold 3 of ESC-10 is 3-*")] = "*",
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
    quiet, starts = in_a_row(recorded, COMMAND_GAP_S, np.random.default_rng(1))
    spoken = in_a_row(levelled, COMMAND_GAP_S, np.random.default_rng(1))[0] * amplitude(WORD_DB)
    labels = [
        (clip.word, (start + word.start) / AUDIO_RATE_HZ, (start + word.end) / AUDIO_RATE_HZ)
        for clip, word, start in zip(clips, words, starts, strict=True)
    ]
    responses, length = read_rooms(rooms), len(spoken)
    cuts = [part[0] for part in np.array_split(starts, len(responses))[1:]]
    write(out / "quiet", quiet, labels)
    noise = backgrounds(dataset.read_noise(speech_commands, split), length)
    write(out / "noisy", spoken + under(noise, length, 10), labels)
    spoken = through_rooms(spoken, responses, cuts)
    write(out / "echo", spoken, labels)
    write(out / "kitchen", spoken + under(dataset.read_audio(kitchen), length, 10), labels)
    talk = levelled_talk(running_speech, split)
    behind = through_rooms(np.resize(np.concatenate(talk), length), responses, cuts)
    for under_db in (20, 10):
        write(out / f"talk-{under_db}", spoken + under(behind, length, under_db), labels)

    write(out / "talk", in_a_row(talk, (0.2, 1.0), random)[0])
    for name, response in responses.items():
        shuffled = [talk[index] for index in random.permutation(len(talk))]
        write(out / f"talk-in-{name}", echoed(in_a_row(shuffled, (0.2, 1.0), random)[0], response))
    paths = [path for path in sorted(sounds.rglob(sound_names)) if path.suffix in dataset.SUFFIXES]
    heard = [dataset.read_audio(paths[index]) for index in random.permutation(len(paths))]
    write(out / "sounds", in_a_row(heard, (1.0, 2.0), random)[0])


if __name__ == "__main__":
    typer.run(main)
