"""How well taught classes hold at another time: python benchmarks/camera/taught_states.py DATA [--tuning]

DATA holds video/ and images/val/. Each place is taught from ten frames a class of its video's first half, in
fp32, and tested on up to 25 a class of the second half, in int8.
"""

import argparse
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from PIL import Image
from taught_scenes import HELD_OUT, TUNING, Place, pictures

from maoi.agent.sensors.files.images import read_picture
from maoi.agent.watching.states.teaching import Lesson, teach
from maoi.core.settings.models import ModelSettings
from maoi.core.types.samples import Pixels
from maoi.models.runtime.loading import Networks
from maoi.models.taught.recogniser import UNKNOWN
from maoi.models.taught.region import Region
from maoi.models.vision.classifier import LogitsWanted


def lesson_from(photos: dict[str, list[Pixels]], place: Place) -> Lesson:
    region = Region(**dict(zip(Region.model_fields, place.region, strict=True)))
    with tempfile.TemporaryDirectory() as folder:
        for label, some in photos.items():
            Path(folder, label).mkdir()
            for number, pixels in enumerate(some):
                Image.fromarray(pixels).save(Path(folder, label, f"{number}.jpg"), quality=90)
        return teach(Path(folder), "place", region, ModelSettings(precision="fp32", threads=1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--tuning", action="store_true", help="the places that the constants were chosen on")
    arguments = parser.parse_args()
    networks = Networks.load(ModelSettings(precision="int8", threads=1), ["resnet"])

    def logits(view: Pixels) -> tuple[float, ...]:
        return networks.run("resnet", LogitsWanted(view, 0.0)).logits

    others = sorted((arguments.data / "images" / ("train" if arguments.tuning else "val")).glob("*.jpg"))[:64]
    unrelated = [logits(Region().view(read_picture(path))) for path in others]
    print("| place | cross-validated | right | unknown | wrong | unrelated photos called unknown | CPU s |")
    for place in TUNING if arguments.tuning else HELD_OUT:
        photos, tests = pictures(arguments.data, place, photos=10, tests=25)
        start_s = time.process_time()
        lesson = lesson_from(photos, place)
        cpu_s, recogniser, counts = time.process_time() - start_s, lesson.taught.recogniser(), Counter[str]()
        for label, some in tests.items():
            for pixels in some:
                answer = recogniser.judge(logits(lesson.taught.region.view(pixels))).label
                counts[{label: "right", UNKNOWN: UNKNOWN}.get(answer, "wrong")] += 1
        refused = np.sum([recogniser.judge(one).label == UNKNOWN for one in unrelated])
        print(
            f"| {place.name} | {lesson.accuracy:.0%} | {counts['right']} | {counts[UNKNOWN]} | "
            f"{counts['wrong']} | {refused} of {len(unrelated)} | {cpu_s:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
