import contextlib
import os
import shutil
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from maoi.core.child_process import run_apart
from maoi.core.errors import InputError, MaoiError
from maoi.core.settings.load import load_settings
from maoi.core.settings.models import ModelSettings
from maoi.core.types.samples import ImageSample
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.loading import Networks
from maoi.models.store.downloads import download_path, hub_file
from maoi.models.vision import yolox_nano
from maoi.models.vision.probes import probe_photos
from support.models.onnx_files import write_yolo
from support.services.file_server import file_server
from support.waiting import wait_until


@pytest.fixture
def publish(tmp_path, monkeypatch):
    """Puts a file on loopback in the publisher's place, for a node with an empty cache."""
    monkeypatch.setenv("MAOI_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with contextlib.ExitStack() as stack:

        def publish(content):
            server = stack.enter_context(file_server(content))
            monkeypatch.setattr(yolox_nano, "URL", f"{server.url}/yolox_nano.onnx")
            monkeypatch.setattr(yolox_nano, "SHA256", server.sha256)
            monkeypatch.setenv(yolox_nano.CHOICE_VARIABLE, "")
            return server

        yield publish
    finish_downloads()


@pytest.fixture
def publisher(publish, tmp_path):
    return publish(write_yolo(tmp_path / "stand-in.onnx").read_bytes())


def finish_downloads():
    for thread in threading.enumerate():
        if thread.name == yolox_nano.NAME:
            thread.join()


def chosen():
    return recipe_for("detector", ModelSettings()).model


def chosen_at_a_new_start():
    os.environ[yolox_nano.CHOICE_VARIABLE] = ""
    return chosen()


def let_a_day_pass(tmp_path):
    (note,) = tmp_path.rglob("*.failed")
    os.utime(note, (time.time() - 25 * 3600,) * 2)


def test_yolox_nano_is_downloaded_once_and_finds_a_person(publish, test_data):
    server = publish((test_data / "models/yolox_nano.onnx").read_bytes())
    networks = Networks.load(ModelSettings(threads=1), ["detector"])
    assert networks.run("detector", probe_photos()[0]).boxes[0].label == "person"
    assert networks.identities["detector"].model == "yolox-nano"
    assert (chosen_at_a_new_start(), server.requests) == ("yolox-nano", 1)


def test_a_file_is_downloaded_from_its_address_and_then_serves_as_the_default_too(publisher):
    settings = ModelSettings(threads=1, detector=f"{yolox_nano.URL}#sha256={publisher.sha256}")
    networks = Networks.load(settings, ["detector"])
    red = ImageSample(np.full((64, 64, 3), (255, 0, 0), np.uint8), 0.0)
    assert networks.run("detector", red).boxes[0].label == "person"
    assert networks.identities["detector"].model == "yolo"
    assert (chosen_at_a_new_start(), publisher.requests) == ("yolox-nano", 1)


def test_the_export_serves_after_the_download_is_deleted(publisher, tmp_path):
    assert chosen() == "yolox-nano"
    shutil.rmtree(tmp_path / "cache/downloads")
    assert (chosen_at_a_new_start(), publisher.requests) == ("yolox-nano", 1)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda server: vars(server).update(status=403), "403"),
        (lambda server: vars(server).update(body=server.body[::-1]), "checksum is wrong"),
        (lambda server: vars(server).update(body=server.body[:10]), "closed after 10 of"),
        (lambda server: server.may_answer.clear(), "no answer in 1 s"),
    ],
)
def test_a_failure_gives_detr_one_line_and_no_second_try_that_day(
    publisher, monkeypatch, caplog, fault, cause
):
    if "no answer" in cause:
        monkeypatch.setattr(yolox_nano, "_SILENCE_S", 1)
    fault(publisher)
    assert [chosen(), chosen()] == ["detr", "detr"]
    (line,) = (record.getMessage() for record in caplog.records if record.levelname == "WARNING")
    assert line.startswith("Using DETR") and cause in line and "\n" not in line
    wait_until(lambda: publisher.requests)  # on a busy machine it may come after the silence
    assert (chosen_at_a_new_start(), publisher.requests) == ("detr", 1)


def test_another_day_s_try_holds_up_no_start_and_changes_no_run_under_way(publisher, tmp_path):
    publisher.status = 503
    assert chosen() == "detr"
    let_a_day_pass(tmp_path)
    publisher.status = 200
    publisher.may_answer.clear()
    assert chosen_at_a_new_start() == "detr"
    publisher.may_answer.set()
    finish_downloads()
    assert download_path(yolox_nano.URL).is_file()
    assert chosen() == "detr"
    assert run_apart("os:getenv", {"key": yolox_nano.CHOICE_VARIABLE}, "asking") == "detr"
    assert chosen_at_a_new_start() == "yolox-nano"


def test_a_second_failure_waits_another_day(publisher, tmp_path):
    publisher.status = 503
    chosen()
    let_a_day_pass(tmp_path)
    for _ in range(3):
        assert chosen_at_a_new_start() == "detr"
        finish_downloads()
    assert publisher.requests == 2


def test_a_first_start_with_no_internet_does_not_cost_a_day_of_detr(publisher, monkeypatch):
    publisher.status = 404
    monkeypatch.setenv("HF_ENDPOINT", publisher.url)
    assert chosen() == "detr"
    with pytest.raises(MaoiError, match="cannot download"):
        hub_file("some/network", "model.safetensors", "0" * 40)
    publisher.status = 200
    assert chosen_at_a_new_start() == "yolox-nano"


def test_asked_for_by_name_it_has_no_fall_back_and_can_be_put_in_place_by_hand(publisher):
    publisher.status = 404
    assert chosen() == "detr"
    with pytest.raises(MaoiError, match="save it as") as failure:
        Networks.load(ModelSettings(detector="yolox-nano"), ["detector"])
    assert str(download_path(yolox_nano.URL)) in str(failure.value)
    download_path(yolox_nano.URL).write_bytes(publisher.body)
    assert chosen_at_a_new_start() == "yolox-nano"


def test_a_download_that_does_not_run_here_gives_detr(publish, caplog):
    publish(b"not a graph")
    assert chosen() == "detr"
    assert "not a working ONNX graph" in caplog.text


def test_released_settings_keep_detr(publisher):
    settings = load_settings(Path(__file__).parents[2] / "formats/settings-v1.toml")
    models = settings.models.model_copy(update={"bundle": None})
    assert (recipe_for("detector", models).model, publisher.requests) == ("detr", 0)


def test_a_wrong_choice_in_the_environment_is_named(monkeypatch):
    monkeypatch.setenv(yolox_nano.CHOICE_VARIABLE, "yolo")
    with pytest.raises(InputError, match="MAOI_AUTO_DETECTOR must be"):
        chosen()
