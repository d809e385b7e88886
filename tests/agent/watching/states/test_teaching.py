"""`maoi teach` and what it wrote, with the real ResNet-18, on a real picture with a drawn gate."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest
from PIL import Image

from maoi import InputError, Settings
from maoi.agent.watching.states import state_watcher
from maoi.agent.watching.states.teaching import teach
from maoi.core.settings.models import ModelSettings
from maoi.models.runtime.loading import Networks, identities
from maoi.models.taught.region import Region
from maoi.models.taught.taught_set import load_set
from maoi.models.vision.classifier import LogitsWanted
from support.payloads import sample_update

EXAMPLE = Path(__file__).parents[3] / "formats" / "taught-v1.json"
REGION = Region(left=0.5, bottom=0.5)


def scene(label, seed):
    rng = np.random.default_rng(seed)
    pixels = cv2.resize(sample_update().image.pixels, (320, 240))
    for x in range(170, 310, 20) if label == "shut" else ():
        cv2.line(pixels, (x, 10), (x, 110), (60, 40, 20), 8)
    if label == "covered":
        pixels[:] = 20
    return (pixels * rng.uniform(0.8, 1) + rng.normal(0, 2, pixels.shape)).clip(0, 255).astype(np.uint8)


def photos(folder, labels=("open", "shut"), count=3):
    for number, label in enumerate(labels):
        (folder / label).mkdir(parents=True)
        for seed in range(count):
            Image.fromarray(scene(label, 10 * number + seed)).save(folder / label / f"{seed}.jpg", quality=95)
    return folder


def test_taught_classes_give_an_event_for_each_change(maoi_cli, tmp_path):
    (photos(tmp_path / "gate") / ".thumbnails").mkdir()
    done = maoi_cli("teach", "gate", "--region", "0.5,0,1,0.5", "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert report["accuracy"] == 1 and report["classes"]["shut"] == {"photos": 3, "right": 3}

    (frames := tmp_path / "frames").mkdir()
    labels = ["open"] * 4 + ["shut"] * 5 + ["covered"] * 9 + ["open"] * 5
    for number, label in enumerate(labels):
        Image.fromarray(scene(label, 100 + number)).save(frames / f"{number}.png")
    settings = {
        "models.detector": "none",
        "plan.calibration": EXAMPLE.with_name("calibration-v1.json"),
        "states.files": json.dumps([report["file"]]),
        "sensors.image_rate_hz": 1,
    }
    flags = [f"--set={key}={value}" for key, value in settings.items()]
    done = maoi_cli("run", "--camera", frames, "--fast", "--json", "--events", *flags, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    events = [one for one in map(json.loads, done.stdout.splitlines()) if one["type"] == "event"]
    starts = [one for one in events if one["phase"] == "start"]
    assert [one["label"] for one in starts] == ["open", "shut", "unknown", "open"]
    assert [one["at_s"] for one in starts] == pytest.approx([1, 5, 10, 19], abs=1.5)
    assert [(one["id"], one["zone"]) for one in events] == [(n, "gate") for n in (1, 1, 2, 2, 3, 3, 4, 4)]
    assert "logits" not in done.stdout


@pytest.mark.parametrize("precision", ["fp32", "int8"])
def test_the_stored_example_holds_in_each_precision(precision):
    taught, networks = load_set(EXAMPLE), Networks.load(ModelSettings(precision=precision), ["resnet"])
    answers = [
        networks.run("resnet", LogitsWanted(taught.region.view(scene(label, 77)), 0.0))
        for label in ("open", "shut", "covered")
    ]
    assert [taught.recogniser().judge(one.logits).label for one in answers] == ["open", "shut", "unknown"]


def rotate(path):
    Image.open(path).rotate(90, expand=True).save(path)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda top: (top / "shut").rename(top / ".shut"), "a folder of photos for each .* It holds 1"),
        (lambda top: (top / "shut").rename(top / "Unknown"), "'unknown' is taken"),
        (lambda top: (top / "shut").rename(top / "a\x1b[2J"), "printable"),
        (lambda top: (top / "ajar").mkdir(), "ajar holds no pictures"),
        (lambda top: (top / "shut/0.jpg").unlink(), "at least 3 photos, and this has 2"),
        (lambda top: (top / "shut/1.jpg").write_bytes(b"\xff\xd8\xff"), "1.jpg is .*cut short"),
        (
            lambda top: (top / "shut/1.jpg").write_bytes((top / "open/2.jpg").read_bytes()),
            "different classes",
        ),
        (lambda top: rotate(top / "shut/1.jpg"), "1.jpg has another shape"),
        (lambda top: top.rename(top.with_name("gone")), "cannot read"),
    ],
)
def test_a_bad_folder_is_refused_with_the_cause(tmp_path, spoil, words):
    spoil(photos(tmp_path / "gate"))
    with pytest.raises(InputError, match=words):
        teach(tmp_path / "gate", "gate", REGION, ModelSettings())


def first_class(**keys):
    return lambda stored: stored | {"classes": [stored["classes"][0] | keys, stored["classes"][1]]}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda stored: stored | {"version": 2, "classes": 0}, "needs a newer maoi"),
        (lambda stored: stored | {"weights": "0123"}, "taught with the weights '0123'.*maoi teach"),
        (lambda stored: stored | {"image_px": 128}, "at 128 px"),
        (lambda stored: [stored], "not a whole file from `maoi teach`"),
        (lambda stored: stored, "two sets are named 'gate'"),
        (first_class(examples="AAAA"), "cut short"),
        (first_class(examples=""), "damaged"),
        (first_class(label="SHUT"), "a name of its own"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_with_the_cause(tmp_path, change, words):
    (file := tmp_path / "set.json").write_text(json.dumps(change(json.loads(EXAMPLE.read_text()))))
    settings = Settings(states={"files": [str(EXAMPLE), str(file)]})
    with pytest.raises(InputError, match=f"states.files: .*{words}"):
        state_watcher(settings, Networks({}, identities(settings.models, ["resnet"])))
