import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.settings.models import ModelSettings
from maoi.core.types.names import NETWORKS
from maoi.core.types.samples import ImageSample
from maoi.models.runtime.catalog import runner
from maoi.models.runtime.loading import Networks, identities
from maoi.models.signal import forecaster
from maoi.models.speech import transcriber
from maoi.models.store.bundle import bundled_recipe
from maoi.models.store.packing import export_bundle
from maoi.models.vision import classifier, detector
from maoi.profiling.measure.inputs import typical_sample
from support.models.onnx_files import write_yolo

EXAMPLE = Path(__file__).parents[2] / "formats" / "bundle-v1.maoi"

SLIM_AND_OFFLINE = """
import json, socket, sys
for name in "torch torchvision torchaudio onnx transformers librosa huggingface_hub scipy".split():
    sys.modules[name] = None
socket.socket.connect = None
from maoi.core.types.names import NETWORKS
from maoi.core.settings import Settings
from maoi.models.runtime.loading import Networks
from maoi.profiling.measure.inputs import typical_sample
settings = Settings(models={"bundle": sys.argv[1], "threads": 1})
networks = Networks.load(settings.models, NETWORKS)
answers = {name: networks.run(name, typical_sample(settings, name)).model_dump_json() for name in NETWORKS}
del sys.modules["onnx"]  # the light install has it for counting, but no network needs it to run
from maoi.profiling.measure.flops import count_network
print(json.dumps([answers, count_network(settings, "resnet", 1)[1]]))
"""


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MAOI_CACHE_DIR", str(tmp_path / "cache"))


def detect(bundle):
    pixels = np.zeros((64, 64, 3), np.uint8)
    pixels[:8, :8, 0] = 255
    networks = Networks.load(ModelSettings(bundle=str(bundle)), ["detector"])
    return networks.run("detector", ImageSample(pixels, 0.0)).boxes


def rewritten(folder, change):
    """The example, after `change(manifest, members)`, as a sound ZIP archive."""
    with zipfile.ZipFile(EXAMPLE) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["bundle.json"])
    change(manifest, members)
    with zipfile.ZipFile(folder / "changed.maoi", "w") as archive:
        for name, content in (members | {"bundle.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)
    return folder / "changed.maoi"


def test_an_exported_bundle_answers_alike_without_torch_or_a_network(tmp_path, monkeypatch, maoi_cli):
    yolo, bundle = write_yolo(tmp_path / "yolo.onnx"), tmp_path / "new folder" / "all.maoi"
    done = maoi_cli("export", bundle, "--detector", yolo, "--json")
    assert done.returncode == 0, done.stderr
    assert set(json.loads(done.stdout)["networks"]) == set(NETWORKS)
    settings = Settings(models={"detector": str(yolo), "threads": 1})
    networks = Networks.load(settings.models, NETWORKS)
    answers = {
        name: networks.run(name, typical_sample(settings, name)).model_dump_json() for name in NETWORKS
    }
    assert identities(ModelSettings(bundle=str(bundle), threads=1), NETWORKS) == networks.identities

    yolo.unlink()
    monkeypatch.setenv("MAOI_CACHE_DIR", str(tmp_path / "cache"))
    slim = subprocess.run([sys.executable, "-c", SLIM_AND_OFFLINE, bundle], capture_output=True, text=True)
    assert slim.returncode == 0, slim.stderr
    assert json.loads(slim.stdout) == [answers, pytest.approx(3.63e9, rel=0.01)]


@pytest.mark.parametrize("version", [1, 2])
def test_the_examples_run(own_cache, version):
    boxes = detect(EXAMPLE.with_stem(f"bundle-v{version}"))
    assert [(box.label, box.right, box.bottom) for box in boxes] == [("person", 0.125, 0.125)]


@pytest.mark.parametrize(
    ("released", "module"),
    [
        ("maoi.models.vision.classifier", classifier),
        ("maoi.models.vision.detector", detector),
        ("maoi.models.speech.transcriber", transcriber),
        ("maoi.models.signal.forecaster", forecaster),
    ],
)
def test_every_kind_of_version_1_finds_its_runner(tmp_path, released, module):
    assert runner(bundled_recipe(rewritten(tmp_path, set_in_entry(kind=released)), "detector").kind) is module


def test_a_missing_network_is_named_but_a_detector_is_optional(own_cache, tmp_path):
    with pytest.raises(InputError, match="has no resnet network"):
        identities(ModelSettings(bundle=str(EXAMPLE)), ["resnet"])
    assert identities(ModelSettings(bundle=str(EXAMPLE), detector="none"), ["detector"]) == {}
    empty = rewritten(tmp_path, lambda manifest, _: manifest["networks"].clear())
    assert identities(ModelSettings(bundle=str(empty)), ["detector"]) == {}


def set_in_entry(**values):
    return lambda manifest, _: manifest["networks"]["detector"].update(values)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda manifest, _: manifest.update(version=3, networks=7), "version 3.*newer maoi"),
        (lambda _, members: members.update({"detector/detector.onnx": b"other"}), "fails its checksum"),
        (lambda _, members: members.pop("detector/detector.onnx"), "damaged"),
        (set_in_entry(export_version=99), "same release"),
        (set_in_entry(kind="maoi.models.future.runner"), "same release"),
        (set_in_entry(kind="os"), "kind"),
        (set_in_entry(files={"../outside": {"size_bytes": 1, "sha256": "0"}}), "files"),
    ],
)
def test_a_changed_bundle_is_refused(own_cache, tmp_path, change, cause):
    with pytest.raises(InputError, match=rf"changed\.maoi.*{cause}"):
        detect(rewritten(tmp_path, change))
    assert not list((tmp_path / "cache").glob("exports/[!.]*"))


def test_damage_anywhere_is_refused_or_harmless(tmp_path, monkeypatch):
    content, copy, refused = EXAMPLE.read_bytes(), tmp_path / "copy.maoi", 0
    flipped = [
        content[:at] + bytes([content[at] ^ 0x55]) + content[at + 1 :] for at in range(0, len(content), 13)
    ]
    for index, damaged in enumerate([b"", content[:100], content[:-10], *flipped]):
        monkeypatch.setenv("MAOI_CACHE_DIR", str(tmp_path / str(index)))
        copy.write_bytes(damaged)
        try:
            assert [box.label for box in detect(copy)] == ["person"]
        except InputError as error:
            assert "copy.maoi" in str(error)
            refused += 1
    assert refused > 0.8 * len(flipped)


def test_a_missing_bundle_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot read the bundle .*absent\.maoi"):
        detect(tmp_path / "absent.maoi")


def test_export_does_not_replace_another_file(tmp_path):
    (tmp_path / "node.toml").write_text("name = 'gate'")
    with pytest.raises(InputError, match="is not a bundle"):
        export_bundle(ModelSettings(), tmp_path / "node.toml")
    assert (tmp_path / "node.toml").read_text() == "name = 'gate'"
