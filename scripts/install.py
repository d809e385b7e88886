"""Makes .venv for the Makefile. Without make, run it yourself: `python scripts/install.py light`.

It needs only the standard library, of any Python from 3.7 on. The installers write to build/install.log.
"""

from __future__ import annotations

import argparse
import ast
import hashlib
import os
import shutil
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

from pythons import IS_INTEL_MAC, MINORS, RANGE, fitting_minor, fitting_pythons

ROOT = Path(__file__).resolve().parents[1]
VENV, UV_FOLDER, LOG = ROOT / ".venv", ROOT / "build" / "uv", ROOT / "build" / "install.log"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PIP = [PYTHON, "-m", "pip", "--disable-pip-version-check"]
UV_VERSIONS = "uv>=0.8,<1"
LEVELS = ("light", "check", "full")  # each holds all of the one before
STAMP = VENV / "maoi-installed"
TORCH_CPU_INDEX = "https://download.pytorch.org/whl/cpu"


def run(command: list, environment: dict[str, str] | None = None) -> bool:
    """Shows the command's latest line: in place on a terminal, and ever more rarely elsewhere."""
    start_s, due_s, is_terminal = time.monotonic(), 10, sys.stderr.isatty()
    with LOG.open("ab") as log:
        child = subprocess.Popen(command, cwd=ROOT, env=environment, stdout=log, stderr=log)
    while child.poll() is None:
        time.sleep(0.1)
        elapsed_s = time.monotonic() - start_s
        line = f"  {elapsed_s:3.0f} s  {''.join(last_lines(1))}"[: shutil.get_terminal_size().columns - 1]
        if is_terminal:
            print(f"\r{line}\033[K", end="", file=sys.stderr, flush=True)
        elif elapsed_s > due_s:
            print(line, file=sys.stderr, flush=True)
            due_s += min(due_s, 60)
    if is_terminal:
        print("\r\033[K", end="", file=sys.stderr, flush=True)
    return child.returncode == 0


def last_lines(count: int) -> list[str]:
    return [line.strip() for line in LOG.read_text("utf-8", "replace").strip().splitlines()[-count:]]


def must_run(command: list) -> None:
    if not run(command):
        sys.exit("\n".join([*last_lines(12), f"The install failed. All of its output is in {LOG}"]))


def has_pip(python: str | Path) -> bool:
    return subprocess.run([python, "-c", "import pip"], capture_output=True, check=False).returncode == 0


def venv_pip() -> list:
    if not has_pip(PYTHON) and not run([PYTHON, "-m", "ensurepip", "--default-pip"]):
        sys.exit("This Python has no pip. On Debian or Ubuntu: sudo apt install python3-venv")
    return PIP


def pip_settings(pip: list) -> dict[str, str]:
    """From pip's files and variables. Later lines win, so the variables come last."""
    listed = subprocess.run([*pip, "config", "list"], capture_output=True, text=True, check=False).stdout
    pairs = [line.split("=", 1) for line in listed.splitlines() if "=" in line]
    pairs.sort(key=lambda pair: pair[0].startswith(":env:"))
    return {key.rpartition(".")[2]: ast.literal_eval(value) for key, value in pairs}


def run_uv(arguments: list) -> bool:
    """Fetches uv unless it is on PATH. It reads none of pip's settings, so a mirror is handed on."""
    pip = [sys.executable, *PIP[1:]] if has_pip(sys.executable) or not PYTHON.exists() else venv_pip()
    settings, environment = pip_settings(pip), dict(os.environ)
    if "no-index" in settings:
        return False
    for theirs, ours in (("index-url", "UV_DEFAULT_INDEX"), ("cert", "SSL_CERT_FILE")):
        if theirs in settings:
            environment.setdefault(ours, settings[theirs])
    places = os.pathsep.join([os.environ.get("PATH", ""), str(UV_FOLDER / "bin"), str(UV_FOLDER / "Scripts")])
    if not shutil.which("uv", path=places):
        run([*pip, "install", "--no-compile", "--only-binary=:all:", "--target", UV_FOLDER, UV_VERSIONS])
    uv = shutil.which("uv", path=places)
    return bool(uv) and run([uv, *arguments], environment)


def is_venv_usable(wanted_minor: int | None) -> bool:
    minor = fitting_minor(PYTHON)
    return minor is not None and wanted_minor in (None, minor)


def make_venv() -> None:
    """The old one goes only once there is a Python to make another with."""
    base = next((python for python in fitting_pythons() if VENV not in python.parents), None)
    if base is None:
        say(f"No Python from {RANGE} is installed, so uv is asked to fetch one")
        if not run_uv(["python", "install", "--no-bin", f"3.{MINORS[-1]}"]):
            sys.exit(
                f"maoi needs a 64-bit Python from {RANGE}: install one, as from python.org, and try again"
            )
    if VENV.exists():
        say("Making .venv anew, since its Python is of another version or is gone")
        shutil.rmtree(VENV.resolve())  # a link, as to another disk, stays
    if base is None:
        run_uv(["venv", "--no-project", "--python", f"3.{MINORS[-1]}", VENV.resolve()])
    else:
        must_run([base, "-m", "venv", "--without-pip", VENV.resolve()])


def install_light(extras: str) -> None:
    say("Installing maoi without PyTorch in .venv (about 600 MB). This is done once")
    light = ["--editable", f"./light{extras}"]
    # uv takes a quarter of pip's time. Neither compiles: most of these modules are never imported.
    if not run_uv(["pip", "install", "--python", PYTHON, "--only-binary=:all:", "pip", *light]):
        must_run([*venv_pip(), "install", "--no-compile", "--prefer-binary", *light])


def install_full() -> None:
    if IS_INTEL_MAC:
        sys.exit("PyTorch has no recent release for Intel Macs. `make run` and `make check` need none")
    say("Installing maoi with PyTorch and the test tools in .venv")
    pip = venv_pip()
    if is_installed("maoi_light"):  # both hold the same files
        must_run([*pip, "uninstall", "--yes", "maoi-light"])
    # Only on Linux does the default build bring CUDA. A build that is there already is the user's choice.
    if sys.platform == "linux" and not is_installed("torch") and not install_cpu_torch(pip):
        say("PyTorch's CPU build cannot be fetched, so its default build is taken, with 5 GB of CUDA")
    must_run([*pip, "install", "--editable", ".[openvino,ray,dev]"])


def install_cpu_torch(pip: list, index: str = TORCH_CPU_INDEX) -> bool:
    """The index is asked once first, as pip would retry for minutes. Only PyTorch itself comes from it."""
    try:
        urllib.request.urlopen(f"{index}/torch/", timeout=3).close()
    except OSError:
        return False
    return run([*pip, "install", "--no-deps", "--index-url", index, "torch", "torchvision", "torchaudio"])


def is_installed(distribution: str) -> bool:
    folders = ("lib/*/site-packages", "Lib/site-packages")
    return any(any(VENV.glob(f"{folder}/{distribution}-*.dist-info")) for folder in folders)


def stamp(level: str) -> str:
    """An editable install holds the clone's path, so a clone that was moved is installed again."""
    return f"{level} {hashlib.sha256(os.fsencode(ROOT) + (ROOT / 'pyproject.toml').read_bytes()).hexdigest()}"


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("level", choices=LEVELS)
    parser.add_argument("--this-python", action="store_true", help="remake a .venv of another version")
    options = parser.parse_args()
    is_usable = is_venv_usable(fitting_minor(sys.executable) if options.this_python else None)
    enough = [stamp(level) for level in LEVELS[LEVELS.index(options.level) :]]
    if is_usable and STAMP.exists() and STAMP.read_text() in enough:
        return
    LOG.parent.mkdir(exist_ok=True)
    LOG.write_bytes(b"")
    if not is_usable:
        make_venv()
    STAMP.write_text("")  # so that an install which fails half way is done again
    level = "full" if is_installed("maoi") else options.level
    if level == "full":
        install_full()
    else:
        install_light("[check]" if level == "check" else "")
    STAMP.write_text(stamp(level))


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
