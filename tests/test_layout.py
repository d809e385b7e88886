"""The tree keeps to docs/architecture.md, and the wheel gets all of it."""

import ast
import shutil
import subprocess
import sys
import zipfile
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


def test_the_wheel_gets_every_module_and_data_file_and_nothing_else(tmp_path):
    source = tmp_path / "any-name"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "runs", "*.egg-info"))
    build = "import setuptools.build_meta as backend; backend.build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, capture_output=True, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    found = [*ROOT.glob("*.py"), *(path for folder in MAY_IMPORT for path in (ROOT / folder).rglob("*"))]
    assert packed == {
        f"maoi/{path.relative_to(ROOT).as_posix()}"
        for path in found
        if path.is_file() and path.suffix != ".pyc" and path.parent != ROOT / "profiling/example"
    }


def test_the_public_names_exist():
    assert all(getattr(maoi, name).__name__ == name for name in maoi.__all__)


def test_the_command_line_starts_without_heavy_libraries():
    script = "import sys, maoi.cli.main; print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert {"torch", "onnxruntime", "cv2", "matplotlib", "fastapi"} & set(modules.split()) == set()
