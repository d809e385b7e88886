import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["support.light"]

# One cache for the whole run, apart from the user's own: exports take minutes.
os.environ.setdefault("MAOI_CACHE_DIR", str(Path(__file__).parents[1] / ".cache" / "tests"))
# On a busy machine, PyTorch's spinning threads make it a hundred times slower.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
# Tests must not try the publisher of the default detector. Those of that choice serve it on loopback.
os.environ["MAOI_AUTO_DETECTOR"] = "detr"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="module", autouse=True)
def _short_garbage_collections():
    """A collection of garbage stops every thread, and among all that is imported by now it takes so long
    that a live source would seem to stall."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def test_data():
    folder = os.environ.get("MAOI_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("MAOI_TEST_DATA does not name the folder of public recordings")
    return Path(folder)


@pytest.fixture(scope="session")
def maoi_cli():
    """Run the real command in a process of its own."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "maoi", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=400, check=False, **options)

    return run
