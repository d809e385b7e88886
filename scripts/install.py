"""Makes .venv for the Makefile. Without make, run it yourself: `python scripts/install.py light` or `full`.

It needs only the standard library. The installers' own output goes to build/install.log.
"""

import ast
import os
import platform
import shutil
import subprocess
import sys
import time
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV, UV_FOLDER, LOG = ROOT / ".venv", ROOT / "build" / "uv", ROOT / "build" / "install.log"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PIP = [PYTHON, "-m", "pip", "--disable-pip-version-check"]
UV_VERSIONS = "uv>=0.8,<1"


def run(command: list, environment: "dict[str, str] | None" = None) -> bool:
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


def last_lines(count: int) -> "list[str]":
    return [line.strip() for line in LOG.read_text("utf-8", "replace").strip().splitlines()[-count:]]


def must_run(command: list) -> None:
    if not run(command):
        sys.exit("\n".join([*last_lines(12), f"The install failed. All of its output is in {LOG}"]))


def has_pip(python: "str | Path") -> bool:
    return subprocess.run([python, "-c", "import pip"], capture_output=True, check=False).returncode == 0


def venv_pip() -> list:
    if not has_pip(PYTHON) and not run([PYTHON, "-m", "ensurepip", "--default-pip"]):
        sys.exit("This Python has no pip. On Debian or Ubuntu: sudo apt install python3-venv")
    return PIP


def pip_settings(pip: list) -> "dict[str, str]":
    """From pip's files and variables. Later lines win, so the variables come last."""
    listed = subprocess.run([*pip, "config", "list"], capture_output=True, text=True, check=False).stdout
    pairs = [line.split("=", 1) for line in listed.splitlines() if "=" in line]
    pairs.sort(key=lambda pair: pair[0].startswith(":env:"))
    return {key.rpartition(".")[2]: ast.literal_eval(value) for key, value in pairs}


def install_light_with_uv() -> bool:
    """uv takes a quarter of pip's time. It reads none of pip's settings, so a mirror is handed on."""
    pip = [sys.executable, *PIP[1:]] if has_pip(sys.executable) else venv_pip()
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
    arguments = ["pip", "install", "--python", PYTHON, "--only-binary=:all:", "pip", "--editable", "light"]
    return bool(uv) and run([uv, *arguments], environment)


def install_light() -> None:
    print("Installing maoi without PyTorch in .venv (about 550 MB). This is done once", file=sys.stderr)
    if not install_light_with_uv():
        # Most of these libraries' modules are never imported, so compiling them all is a waste.
        must_run([*venv_pip(), "install", "--no-compile", "--prefer-binary", "--editable", "./light"])


def install_full() -> None:
    if (sys.platform, platform.machine()) == ("darwin", "x86_64"):
        sys.exit("PyTorch has no recent release for Intel Macs. `make run` needs none")
    print("Installing maoi with PyTorch and the test tools in .venv (up to 7 GB)", file=sys.stderr)
    pip = venv_pip()
    if is_installed("maoi_light"):  # both hold the same files
        (VENV / ".installed-light").unlink(missing_ok=True)
        must_run([*pip, "uninstall", "--yes", "maoi-light"])
    must_run([*pip, "install", "--editable", ".[openvino,ray,dev]"])
    (VENV / ".installed-full").touch()


def is_installed(distribution: str) -> bool:
    folders = ("lib/*/site-packages", "Lib/site-packages")
    return any(any(VENV.glob(f"{folder}/{distribution}-*.dist-info")) for folder in folders)


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("maoi needs Python 3.11 or later. Name one: make PYTHON=python3.12")
    if sys.argv[1:] not in (["light"], ["full"]):
        sys.exit("usage: python scripts/install.py light|full")
    LOG.parent.mkdir(exist_ok=True)
    LOG.write_bytes(b"")
    if not PYTHON.exists():
        venv.create(VENV, symlinks=os.name != "nt")
    if sys.argv[1] == "full" or is_installed("maoi"):
        install_full()
    else:
        install_light()
    (VENV / ".installed-light").touch()


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
