"""What commits 86cdb83 and 8bccbd4 listed in an `__all__` or showed in their docs is still there."""

import importlib
import json
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

from maoi._moves import MOVES
from support.surface import flags, parts_of, setting_names

FIRST, SECOND, OPTIONS = (
    json.loads((Path(__file__).parent / "formats" / f"{name}.json").read_text())
    for name in ("names-86cdb83", "names-8bccbd4", "options-8bccbd4")
)
RELEASED = {path: {*FIRST.get(path, ()), *SECOND.get(path, ())} for path in FIRST | SECOND}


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
        assert set(SECOND.get(path, {}).get(name, ())) - set(parts_of(value)) == set(), f"{name} lost these"


@pytest.mark.parametrize("owner", OPTIONS)
def test_released_flags_and_settings_are_kept(owner):
    assert set(OPTIONS[owner]) - set({"settings": setting_names(), **flags()}[owner]) == set()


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
