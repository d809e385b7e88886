"""How scripts/install.py chooses a Python, with scripts that stand in for other versions."""

import importlib
import socket
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def stand_in(path, minor):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\necho {minor}\n")
    path.chmod(0o755)
    return path


@pytest.fixture
def install(tmp_path, monkeypatch):
    """The installer as Python 3.9 runs it, on a machine with no other. It installs no library."""
    monkeypatch.syspath_prepend(ROOT / "scripts")
    module, venv = importlib.import_module("install"), tmp_path / ".venv"
    places = {"VENV": venv, "PYTHON": venv / "bin/python", "STAMP": venv / "stamp", "LOG": tmp_path / "log"}
    for name, value in {**places, "run_uv": lambda _: False}.items():
        monkeypatch.setattr(module, name, value)
    for variable, folder in (("PATH", "bin"), ("HOME", "home"), ("PYENV_ROOT", "pyenv")):
        monkeypatch.setenv(variable, str(tmp_path / folder))
    monkeypatch.setattr(module, "real_python", Path(sys.executable).resolve(), raising=False)
    monkeypatch.setattr(module, "installed", [], raising=False)
    monkeypatch.setattr(module, "install_light", module.installed.append)
    monkeypatch.setattr(sys, "executable", str(stand_in(tmp_path / "bin/python3", 9)))
    monkeypatch.setattr(sys, "argv", ["install.py", "light"])
    return module


def test_pythons_are_found_on_the_path_and_then_where_installers_put_them(install, tmp_path):
    stand_in(tmp_path / "bin/python3.15", 15)
    stand_in(tmp_path / "bin/python3.12-config", 12)
    fitting = [
        stand_in(tmp_path / "bin/python3.12", 12),
        stand_in(tmp_path / "pyenv/versions/3.13.1/bin/python", 13),
    ]
    assert [path for path in install.fitting_pythons() if tmp_path in path.parents] == fitting


def test_a_venv_of_another_version_is_remade_and_a_good_one_kept(install, tmp_path, monkeypatch):
    left_over = stand_in(install.PYTHON, 15).with_name("left-over")
    left_over.touch()
    (tmp_path / "bin/python").symlink_to(install.real_python)
    for level in ("light", "light", "check", "light"):
        monkeypatch.setattr(sys, "argv", ["install.py", level])
        install.main()
    assert install.fitting_minor(install.PYTHON) == sys.version_info[1] and not left_over.exists()
    assert install.installed == ["", "[check]"]


def test_with_no_fitting_python_one_line_says_what_to_install(install, monkeypatch):
    stand_in(install.PYTHON, 15)
    monkeypatch.setattr(install, "fitting_pythons", lambda: iter(()))
    with pytest.raises(SystemExit, match=r"^maoi needs a 64-bit Python from 3\.11 to 3\.1[34]: install .*$"):
        install.main()
    assert install.PYTHON.exists()


def test_pip_is_not_asked_for_pytorch_from_an_index_out_of_reach(install, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(install, "run", pytest.fail)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        assert not install.install_cpu_torch([], f"http://127.0.0.1:{unheard.getsockname()[1]}")


def test_the_range_is_the_same_everywhere(install):
    first, last = 11, 14
    assert install.MINORS[0] == first and install.MINORS[-1] == last - install.IS_INTEL_MAC
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert project["requires-python"] == f">=3.{first},<3.{last + 1}"
    for name in ("Makefile", "README.md", "docs/install.md"):
        assert f"3.{first} to 3.{last}" in (ROOT / name).read_text()
