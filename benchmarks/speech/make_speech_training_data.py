"""Lays out the folders that the shipped command network was trained on. Needs espeak-ng.

python benchmarks/speech/make_speech_training_data.py speech-commands esc10 sonic-pi-samples OUT
"""

import argparse
import itertools
import random
import subprocess
from pathlib import Path

from maoi.models.speech.architecture import COMMANDS
from maoi.models.speech.training.dataset import split_of

TRAINING_FOLDS = "12"  # of ESC-10. The others are kept for reporting
ACCENTS = ("en-us", "en-us", "en-gb", "en-gb-x-rp", "en-gb-scotland", "en-029", "en-us-nyc")
VOICES = "m1 m2 m3 m4 m5 m6 m7 f1 f2 f3 f4 f5 klatt klatt2 klatt3 Andy Annie linda steph john"
# Words that are often said alone, and words that sound like a command.
OTHER_WORDS = """
oh so well now what why okay hello hi hey yeah yet guess less mess chess us ah uh um hmm ha ow
not note nose snow slow low show though toe goal gold goat ghost good god got ago cup pup app hup hop top shop
stock step start stuff stomp spot drop town done gown brown dawn doubt round noun lift let laughed theft last
light white night write_it ride rice bright wait quite ripe ran gone john own an in and all or of_course cough
often soft odd awe thanks please sorry sure there here then but come look who how when you me never nothing
help again maybe go_on go_home no_way right_now stop_it get_up sit_down turn_off yes_sir oh_no"""
CLIPS_OF_A_COMMAND, CLIPS_OF_ANOTHER_WORD = 30, 7


def link(paths: list[Path], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for path in paths:
        (folder / path.name).symlink_to(path.resolve())


def speak(text: str, path: Path, chance: random.Random) -> None:
    voice = f"{chance.choice(ACCENTS)}+{chance.choice(VOICES.split())}"
    manner = ["-v", voice, "-s", str(chance.randint(110, 190)), "-p", str(chance.randint(25, 75))]
    subprocess.run(["espeak-ng", *manner, "-w", path, text + chance.choice(".!?,")], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("commands", "esc10", "more_sounds", "out"):
        parser.add_argument(name, type=Path)
    arguments = parser.parse_args()
    words, sounds = arguments.out / "words", arguments.out / "sounds"
    for folder in filter(Path.is_dir, arguments.commands.iterdir()):
        link(list(folder.iterdir()), words / folder.name)
    link(list(arguments.esc10.glob(f"*/[{TRAINING_FOLDS}]-*")), sounds)
    link(list(arguments.more_sounds.rglob("*.flac")), sounds)

    # The synthetic voice says commands too, or the network would learn to ignore the voice.
    speaker = next(f"espeak{n}" for n in itertools.count() if split_of(f"espeak{n}") == "train")
    chance = random.Random(0)
    for word, n in itertools.product(COMMANDS, range(CLIPS_OF_A_COMMAND)):
        speak(word, words / word / f"{speaker}_nohash_{n}.wav", chance)
    (words / "_unknown_").mkdir()
    for word, n in itertools.product(OTHER_WORDS.split(), range(CLIPS_OF_ANOTHER_WORD)):
        speak(word.replace("_", " "), words / "_unknown_" / f"{speaker}_nohash_{word}{n}.wav", chance)


if __name__ == "__main__":
    main()
