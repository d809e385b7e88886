"""Whole agents on a cold, shared or damaged cache. The cache's own rules are tested with the models."""

import json
import os
import shutil
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from maoi.core.types.calibration import load_calibration


@pytest.fixture(scope="module")
def run_on(maoi_cli, short_run):
    def run(cache):
        done = maoi_cli(*short_run, "--updates", 1, env=os.environ | {"MAOI_CACHE_DIR": str(cache)})
        assert done.returncode == 0, done.stderr
        assert set(json.loads(done.stdout.splitlines()[0])["teeth"]) == {"audio", "signal"}
        return done.stderr

    return run


@pytest.fixture(scope="module")
def shared(tmp_path_factory, run_on):
    cache = tmp_path_factory.mktemp("shared")
    with ThreadPoolExecutor() as pool:
        return cache, "".join(pool.map(run_on, [cache, cache]))


def assert_sound(cache, bundle):
    with zipfile.ZipFile(bundle) as archive:
        for name in set(archive.namelist()) - {"bundle.json"}:
            (path,) = cache.glob(f"exports/{name.replace('/', '-*/')}")
            assert path.read_bytes() == archive.read(name)
    (calibration,) = cache.glob("calibrations/*.json")
    assert set(load_calibration(calibration).networks) == {"ds2", "tft"}
    assert not [*cache.rglob("*.partial")]


def test_two_agents_from_cold_do_each_piece_of_work_once(shared, small_bundle):
    cache, told = shared
    work = ("Preparing", "Preparing deepspeech2-commands, tft-radar.", "Measuring this machine")
    assert [told.count(each) for each in work] == [1, 1, 1], told
    assert_sound(cache, small_bundle)


def test_an_agent_starts_although_every_file_in_its_cache_is_damaged(shared, run_on, small_bundle, tmp_path):
    cache = shutil.copytree(shared[0], tmp_path / "cache")
    # Speech keeps its manifest and its sizes, so there only the checksums can tell.
    for path in filter(os.path.isfile, cache.rglob("*")):
        if not path.parent.name.startswith("ds2"):
            path.write_bytes(path.read_bytes()[: path.stat().st_size // 2] + b"\xff\0")
        elif path.name != "manifest.json":
            path.write_bytes(path.read_bytes()[:-100] + bytes(100))
    told = run_on(cache)
    assert (told.count("is damaged"), told.count("the last calibration cannot be read")) == (2, 1), told
    assert_sound(cache, small_bundle)
