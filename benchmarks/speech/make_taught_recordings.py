"""Lay out a lesson of five recordings a class, and compose the others in rooms, to score what was taught.

Each folder that is named is a class. Writes lesson/, and dry and kitchen as NAME.flac with NAME.events.csv.
"""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from make_command_recordings import WORD_DB, amplitude, in_a_row, read_rooms, through_rooms, under, write

from maoi.agent.watching.sound.recordings import read_recording
from maoi.core.errors import InputError
from maoi.core.types.samples import AUDIO_RATE_HZ
from maoi.models.speech.training.dataset import read_audio
from maoi.models.speech.training.scenes import Word

TAUGHT_FROM = 5


def is_usable(path: Path) -> bool:
    try:
        read_recording(path, None)
    except InputError as error:
        print(error)
        return False
    return True


def main(
    classes: list[Path],
    out: Annotated[Path, typer.Option()],
    kitchen: Annotated[Path, typer.Option()],
    rooms: Annotated[Path | None, typer.Option(help="Impulse responses. Default: generated ones.")] = None,
    gap_s: Annotated[float, typer.Option(help="The shortest between two recordings.")] = 1.0,
) -> None:
    random, rest = np.random.default_rng(0), []
    for folder in classes:
        (lesson := out / "lesson" / folder.name).mkdir(parents=True)
        paths = sorted(folder.iterdir())
        for index in random.permutation(len(paths)):
            if len(list(lesson.iterdir())) < TAUGHT_FROM and is_usable(paths[index]):
                (lesson / paths[index].name).symlink_to(paths[index].resolve())
            else:
                rest.append(paths[index])
    rest = [rest[index] for index in random.permutation(len(rest))]
    words = [Word.locate(0, read_audio(path)) for path in rest]
    sounds = [word.samples.astype(np.float32) * amplitude(WORD_DB) for word in words]
    samples, starts = in_a_row(sounds, (gap_s, gap_s + 1), random)
    labels = [
        (path.parent.name, (start + word.start) / AUDIO_RATE_HZ, (start + word.end) / AUDIO_RATE_HZ)
        for path, word, start in zip(rest, words, starts, strict=True)
    ]
    write(out / "dry", samples, labels)
    responses = read_rooms(rooms)
    heard = through_rooms(
        samples, responses, [part[0] for part in np.array_split(starts, len(responses))[1:]]
    )
    write(out / "kitchen", heard + under(read_audio(kitchen), len(heard), 10), labels)


if __name__ == "__main__":
    typer.run(main)
