"""What the payload weighs, what encoding it costs, and what its losses do to the answers.

python benchmarks/payload.py PHOTOS SPEECH_COMMANDS
"""

import argparse
import functools
import statistics
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from maoi.core.boxes import union_area
from maoi.core.settings import Settings
from maoi.core.settings.models import ModelSettings
from maoi.core.types.names import NetworkName
from maoi.core.types.samples import AudioSample, Floats, ImageSample, Sample, Update
from maoi.edge.server.inputs import check_inputs, decode
from maoi.edge.wire.messages import PictureSizes
from maoi.edge.wire.payload import encode
from maoi.edge.wire.protocol import pack
from maoi.models.runtime.loading import Networks
from maoi.models.speech.training.command_accuracy import Tally, score_clips
from maoi.models.speech.training.dataset import Split
from maoi.models.vision.pixels import resize
from maoi.profiling.measure.inputs import radar_window, speech_window

PAPER_RAW_BITS = 1_869_824
DEFAULT = Settings()
YOLOX = PictureSizes(classifier_px=224, detector_px=416, keeps_shape=True, letterbox_px=(416, 416))


def as_received(update: Update, settings: Settings, detect: bool = False) -> dict[NetworkName, Sample]:
    payload = encode(update, settings, detect, YOLOX)
    return dict(decode(payload.tensors, check_inputs(payload.tensors, payload.parameters), settings.server))


def sizes(photos: Sequence[ImageSample]) -> None:
    print("| update | kB a request, mean | largest | times smaller than the paper's raw | CPU ms to encode |")
    print("|---|---|---|---|---|")
    whole = [
        Update(0, 0.0, one, speech_window(2.0, n), radar_window(240, 80.0, n)) for n, one in enumerate(photos)
    ]
    small = [
        replace(one, image=ImageSample(resize(photo.pixels, 224, 224), 0.0))
        for one, photo in zip(whole, photos, strict=True)
    ]
    for title, updates, edge, detect in (
        ("the paper's sizes", small, {}, True),
        ("whole photos, for YOLOX-Nano", whole, {}, True),
        ("the paper's sizes, FLAC", small, {"audio_codec": "flac"}, True),
        ("the paper's sizes, lossless", small, {"lossless": True}, False),
    ):
        settings, sizes_bytes, cpu_s = Settings.model_validate({"edge": edge}), [], []
        for update in updates:
            start_s = time.process_time()
            payload = encode(update, settings, detect, YOLOX)
            sizes_bytes.append(len(pack({"parameters": payload.parameters}, "inputs", payload.tensors).body))
            cpu_s.append(time.process_time() - start_s)
        mean = statistics.fmean(sizes_bytes)
        print(
            f"| {title} | {mean / 1e3:.1f} | {max(sizes_bytes) / 1e3:.1f} | {PAPER_RAW_BITS / 8 / mean:.1f} "
            f"| {statistics.median(cpu_s) * 1e3:.1f} |"
        )


def commands(folder: Path, split: Split, bit_rates: Sequence[int]) -> None:
    networks = Networks.load(DEFAULT.models, ["ds2"])

    def transcribe(bit_rate: int | None, samples: Floats) -> str | None:
        sample = AudioSample(samples, 0.0)
        if bit_rate:
            settings = Settings.model_validate({"edge": {"opus_bps": bit_rate}})
            return networks.run("ds2", as_received(Update(0, 0.0, audio=sample), settings)["ds2"]).text
        return networks.run("ds2", sample).text

    print("\n| sound | commands right | other words ignored |\n|---|---|---|")
    for bit_rate in (None, *bit_rates):
        score = score_clips(folder, functools.partial(transcribe, bit_rate), split=split)
        title = f"Opus at {bit_rate // 1000} kbit/s" if bit_rate else "as recorded"
        print(f"| {title} | {score.commands} | {score.other_words} |")


def labels(photos: Sequence[ImageSample], qualities: Sequence[int]) -> None:
    """Agreement with the local answer. These photos have no ImageNet labels, so it is not accuracy."""
    networks = Networks.load(DEFAULT.models, ["resnet"])
    local = [networks.run("resnet", photo) for photo in photos]
    print("\n| picture | same label | same label, where the local confidence is over 0.5 |\n|---|---|---|")

    def row(title: str, changed: Iterable[Sample]) -> None:
        same = [
            networks.run("resnet", one).label == here.label for one, here in zip(changed, local, strict=True)
        ]
        sure = [agrees for agrees, here in zip(same, local, strict=True) if here.confidence > 0.5]
        print(f"| {title} | {Tally.of(same)} | {Tally.of(sure)} |")

    for quality in qualities:
        for detect in (False, True):
            settings = Settings.model_validate({"edge": {"jpeg_quality": quality}})
            sent = (as_received(Update(0, 0.0, photo), settings, detect)["resnet"] for photo in photos)
            row(f"JPEG {quality} at {416 if detect else 224} px", sent)
    moved = (ImageSample(np.roll(resize(photo.pixels, 224, 224), 1, axis=1), 0.0) for photo in photos)
    row("for scale: no JPEG, moved by one pixel", moved)


def areas(photos: Sequence[ImageSample], detector: str) -> None:
    networks = Networks.load(ModelSettings(detector=detector), ["detector"])
    errors = []
    for photo in photos:
        sent = as_received(Update(0, 0.0, photo), DEFAULT, detect=True)["detector"]
        here, there = (union_area(networks.run("detector", one).boxes) for one in (photo, sent))
        errors.append(abs(here - there))
    median, mean = np.median(errors), np.mean(errors)
    print(f"\nOn {len(errors)} photos R^img moves by {median:.3f} (median) and {mean:.3f} (mean)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path, help="a folder, searched for .jpg files")
    parser.add_argument("speech_commands", type=Path, help="a Speech Commands folder")
    parser.add_argument("--split", choices=("validation", "test"), default="test")
    parser.add_argument("--opus-bps", type=int, nargs="+", default=[DEFAULT.edge.opus_bps])
    parser.add_argument("--jpeg-quality", type=int, nargs="+", default=[DEFAULT.edge.jpeg_quality])
    parser.add_argument("--detector", default="yolox-nano", help="or a copy of its file")
    parser.add_argument("--only", nargs="+", choices=("sizes", "commands", "labels", "areas"))
    options = parser.parse_args()
    paths = sorted(options.photos.rglob("*.jpg"))
    if not paths:
        parser.error(f"{options.photos} holds no .jpg files")
    photos = [ImageSample(np.asarray(Image.open(path).convert("RGB")), 0.0) for path in paths]
    parts = {
        "sizes": lambda: sizes(photos),
        "commands": lambda: commands(options.speech_commands, options.split, options.opus_bps),
        "labels": lambda: labels(photos, options.jpeg_quality),
        "areas": lambda: areas(photos[-64:], options.detector),
    }
    for name in options.only or parts:
        parts[name]()


if __name__ == "__main__":
    main()
