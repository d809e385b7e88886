import dataclasses
import os
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from maoi.core.child_process import run_apart
from maoi.core.errors import InputError, MaoiError
from maoi.core.settings.models import ModelSettings
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.loading import Networks
from maoi.models.store import cache
from maoi.models.store.cache import export_all, export_folder, exported
from maoi.models.store.downloads import url_file
from support.models import slow_export
from support.models.onnx_files import write_yolo
from support.waiting import wait_until

SETTINGS = ModelSettings()


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MAOI_CACHE_DIR", str(tmp_path / "cache"))


@pytest.fixture
def start(tmp_path):
    children = []

    def start(*arguments):
        command = [sys.executable, *(arguments or ("-m", slow_export.__name__, tmp_path))]
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[2]), *sys.path[1:]])
        }
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        children.append(subprocess.Popen(command, env=environment, text=True, **pipes))
        return children[-1]

    yield start
    for child in children:
        child.kill()
        child.communicate()


def exports(signals):
    return (signals / "started").read_text().count("\n") if (signals / "started").exists() else 0


def test_an_export_is_made_once_even_after_the_cache_is_copied(tmp_path, monkeypatch):
    recipe = slow_export.recipe(tmp_path)
    assert exported(recipe, SETTINGS) == exported(recipe, SETTINGS)
    shutil.copytree(tmp_path / "cache", tmp_path / "copy", copy_function=shutil.copyfile)
    monkeypatch.setenv("MAOI_CACHE_DIR", str(tmp_path / "copy"))
    assert exported(recipe, SETTINGS).is_relative_to(tmp_path / "copy")
    assert exports(tmp_path) == 1


@pytest.mark.parametrize("change", [{"weights": "other"}, {"export_version": 2}, {"variant": "ranges"}])
def test_whatever_changes_an_export_changes_its_folder(tmp_path, change):
    recipe = slow_export.recipe(tmp_path)
    assert export_folder(dataclasses.replace(recipe, **change)) != export_folder(recipe)


def replace_with_a_file(folder):
    shutil.rmtree(folder)
    folder.write_text("")


@pytest.mark.parametrize(
    "damage",
    [
        lambda folder: (folder / "graph.onnx").unlink(),
        lambda folder: os.truncate(folder / "graph.onnx", 50),
        lambda folder: (folder / "graph.onnx").write_bytes(bytes(len(slow_export.CONTENT))),
        lambda folder: (folder / "manifest.json").unlink(),
        lambda folder: (folder / "manifest.json").write_bytes(bytes(200)),
        lambda folder: (folder / "manifest.json").write_text("{}"),
        replace_with_a_file,
    ],
)
def test_a_damaged_export_is_made_again(tmp_path, damage, caplog):
    recipe = slow_export.recipe(tmp_path)
    folder = exported(recipe, SETTINGS)
    os.utime(folder / "graph.onnx", (0, 0))  # or the damage could fall in the same tick of the file clock
    damage(exported(recipe, SETTINGS))
    assert (exported(recipe, SETTINGS) / "graph.onnx").read_bytes() == slow_export.CONTENT
    assert "is damaged" in caplog.text


def test_damage_that_keeps_size_and_time_is_found_when_loading_fails(tmp_path):
    settings = ModelSettings(detector=str(write_yolo(tmp_path / "yolo.onnx")))
    graph = exported(recipe_for("detector", settings), settings) / "detector.onnx"
    status = graph.stat()
    graph.write_bytes(bytes(status.st_size))
    os.utime(graph, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert Networks.load(settings, ["detector"]).identities["detector"].model == "yolo"
    assert graph.read_bytes() == (tmp_path / "yolo.onnx").read_bytes()


def test_two_processes_share_one_export(tmp_path, start):
    (tmp_path / "hold").touch()
    first = start()
    wait_until(lambda: exports(tmp_path))
    second = start()
    assert "Waiting for another process" in second.stderr.readline()
    (tmp_path / "hold").unlink()
    (folder,) = {child.communicate()[0].strip() for child in (first, second)}
    assert (Path(folder) / "graph.onnx").read_bytes() == slow_export.CONTENT
    assert exports(tmp_path) == 1


def test_a_killed_export_leaves_nothing_that_is_used_or_kept(tmp_path, start):
    (tmp_path / "hold").touch()
    victim, recipe = start(), slow_export.recipe(tmp_path)
    wait_until(lambda: exports(tmp_path))
    victim.kill()
    victim.wait()
    assert not export_folder(recipe).exists()
    (tmp_path / "hold").unlink()
    folder = exported(recipe, SETTINGS)
    assert list((tmp_path / "cache").rglob("graph.onnx")) == [folder / "graph.onnx"]
    assert (folder / "graph.onnx").read_bytes() == slow_export.CONTENT


def test_the_exporting_child_dies_with_its_parent(tmp_path, start):
    note = tmp_path / "pid"
    call = f"run_apart('support.models.slow_export:hold', {{'signal_file': {str(note)!r}}}, 'holding')"
    parent = start("-c", f"from maoi.core.child_process import run_apart; {call}")
    wait_until(lambda: note.exists() and note.read_text().endswith("\n"))
    child = psutil.Process(int(note.read_text()))
    parent.kill()

    def is_gone():
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(is_gone)


@pytest.mark.parametrize(
    ("function", "arguments", "kind", "message"),
    [
        ("maoi.models.store.downloads:url_file", {"url": "nothing"}, InputError, "^nothing is not an http"),
        ("os:_exit", {"status": 3}, MaoiError, "testing failed: its process ended with code 3"),
        ("absent_package:run", {}, MaoiError, "absent_package is not installed.*maoi export"),
    ],
)
def test_a_childs_failure_is_explained(function, arguments, kind, message):
    with pytest.raises(kind, match=message):
        run_apart(function, arguments, "testing")


def test_several_exports_get_one_line_and_a_failure_reaches_the_caller(tmp_path, caplog):
    caplog.set_level("INFO", "maoi")
    recipes = [dataclasses.replace(slow_export.recipe(tmp_path), model=model) for model in "abc"]
    for _ in range(2):
        export_all(recipes, SETTINGS)
    assert (exports(tmp_path), caplog.messages) == (3, ["Preparing a, b, c. This is done once"])
    broken = dataclasses.replace(recipes[0], weights="other", export=lambda _: url_file("nothing"))
    with pytest.raises(InputError, match="nothing is not an http"):
        export_all([*recipes, broken], SETTINGS)


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_folder_that_a_virus_scanner_holds_is_renamed_once_it_is_free(tmp_path, monkeypatch, refusals):
    rename, tries = Path.rename, []

    def as_on_windows(path, target):
        tries.append(path)
        if len(tries) <= refusals:
            raise PermissionError(13, "Access is denied")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", as_on_windows)
    monkeypatch.setattr(cache, "_RENAME_PAUSES_S", (0, 0, 0))
    if refusals > 3:
        with pytest.raises(MaoiError, match="Access is denied"):
            exported(slow_export.recipe(tmp_path), SETTINGS)
    else:
        assert (exported(slow_export.recipe(tmp_path), SETTINGS) / "graph.onnx").exists()
    assert exports(tmp_path) == 1


def test_a_cache_that_cannot_be_written_names_the_way_out(tmp_path):
    (tmp_path / "cache").write_text("a file")
    with pytest.raises(MaoiError, match=r"cannot write to .*MAOI_CACHE_DIR"):
        exported(slow_export.recipe(tmp_path), SETTINGS)
