"""The tree keeps to docs/architecture.md, and the wheel gets all of it."""

import ast
import importlib.metadata
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import maoi

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "core": set(),
    "sample_data": set(),
    "solver": {"core"},
    "models": {"core"},
    "web": {"core"},
    "profiling": {"core", "models", "sample_data"},
    "edge": {"core", "models", "solver", "web"},
    "agent": {"core", "models", "solver", "web", "profiling", "edge", "sample_data"},
    "comparison": {"core", "models", "solver", "web", "profiling", "edge", "sample_data", "agent"},
    "cli": {"core", "models", "solver", "web", "profiling", "edge", "sample_data", "agent", "comparison"},
}


def imported_folders(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [(prefix + alias.name).split(".") for alias in node.names]
            yield from (name[1] for name in names if name[0] == "maoi" and name[1:] and name[1] in MAY_IMPORT)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_one_way(folder):
    paths = list((ROOT / folder).rglob("*.py"))
    wrong = {
        f"{path.relative_to(ROOT)} imports {other}"
        for path in paths
        for other in imported_folders(path)
        if other not in MAY_IMPORT[folder] | {folder}
    }
    assert paths and not wrong


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    """Both distributions, by name: their files and their metadata."""
    folder = tmp_path_factory.mktemp("wheels")
    source = folder / "any-name"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "runs", "*.egg-info"))
    build = f"import setuptools.build_meta as backend; backend.build_wheel({str(folder)!r})"
    for project in (source, source / "light"):
        subprocess.run([sys.executable, "-c", build], cwd=project, capture_output=True, check=True)
    found = importlib.metadata.distributions(path=list(map(str, folder.glob("*.whl"))))
    return {wheel.name: wheel for wheel in found}


@pytest.mark.parametrize("name", ["maoi", "maoi-light"])
def test_the_wheel_gets_every_module_and_data_file_and_nothing_else(wheels, name):
    found = [*ROOT.glob("*.py"), *(path for folder in MAY_IMPORT for path in (ROOT / folder).rglob("*"))]
    assert {str(path) for path in wheels[name].files if ".dist-info" not in path.parts[0]} == {
        f"maoi/{path.relative_to(ROOT).as_posix()}"
        for path in found
        if path.is_file() and path.suffix != ".pyc" and path.parent != ROOT / "profiling/example"
    }
    assert [point.value for point in wheels[name].entry_points] == ["maoi.cli.main:main"]
    assert wheels[name].read_text("licenses/LICENSE") == (ROOT / "LICENSE").read_text()


def test_only_the_full_wheel_asks_for_pytorch(wheels):
    full, light = (
        {each.partition(">")[0] for each in wheels[name].requires if "extra ==" not in each}
        for name in ("maoi", "maoi-light")
    )
    heavy = {"torch", "torchvision", "torchaudio", "librosa", "pytorch-forecasting", "transformers", "scipy"}
    assert light == full - heavy - {"matplotlib"} and heavy <= full
    assert [name for name in light if "opencv" in name] == ["opencv-python-headless"]


def test_the_public_names_exist():
    assert all(getattr(maoi, name).__name__ == name for name in maoi.__all__)


def test_the_command_line_starts_without_heavy_libraries():
    script = "import sys, maoi.cli.main; print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert {"torch", "onnxruntime", "cv2", "matplotlib", "fastapi"} & set(modules.split()) == set()


def test_no_pattern_repeats_a_group_possessively():
    """Raspberry Pi OS Bookworm has Python 3.11.2, which gets those wrong. `(?>(?:...)+)` means the same."""
    paths = [path for folder in MAY_IMPORT for path in (ROOT / folder).rglob("*.py")]
    possessive = re.compile(r"(?<!\\)\)([*+?]|\{[\d,]+\})\+")
    assert [path.name for path in paths if possessive.search(path.read_text())] == []
