"""Every name that commit 86cdb83 listed in an `__all__` still imports from the same path."""

import importlib
import json
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

from maoi._moves import MOVES

RELEASED = json.loads((Path(__file__).parent / "formats" / "names-86cdb83.json").read_text())


@pytest.mark.parametrize("path", RELEASED)
def test_released_names_import_and_warn_only_if_they_moved(path):
    short = path.removeprefix("maoi.")
    for name in RELEASED[path]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            value = getattr(importlib.import_module(path), name)
        told = [str(each.message) for each in caught if "has moved to" in str(each.message)]
        if new := MOVES.get(f"{short}:{name}", MOVES.get(short)):
            module, _, new_name = new.partition(":")
            assert value is getattr(importlib.import_module(f"maoi.{module}"), new_name or name)
            assert told == [f"{path}.{name} has moved to maoi.{module}.{new_name or name}"]
        else:
            assert told == []


def test_a_released_program_runs_and_is_shown_its_own_line(tmp_path):
    program = tmp_path / "old.py"
    program.write_text(
        "import maoi.solver.scenarios\n"
        "from maoi.solver import methods\n"
        "from maoi.solver.fleet import *\n"
        "from maoi.agent.compare.study import Scope\n"
        "from maoi.edge.client import EdgeClient\n"
        "print(build_fleet.__name__, methods.solve.__name__, maoi.solver.scenarios.paper_fleet.__name__)\n"
    )
    done = subprocess.run([sys.executable, program], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["build_fleet", "solve", "paper_fleet"]
    assert "old.py:5: DeprecationWarning: maoi.edge.client.EdgeClient has moved" in done.stderr


def test_a_name_that_never_was_is_an_import_error():
    with pytest.raises(ImportError, match="nonsense"):
        from maoi.edge.payload import nonsense  # noqa: F401
