"""Finds a Python that can run maoi. It needs only the standard library, of any Python from 3.7 on."""

from __future__ import annotations

import os
import platform
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

IS_INTEL_MAC = (sys.platform, platform.machine()) == ("darwin", "x86_64")
# The Pythons that ONNX Runtime has wheels for. `requires-python` states the same range.
MINORS = range(11, 14 if IS_INTEL_MAC else 15)
RANGE = f"3.{MINORS[0]} to 3.{MINORS[-1]}"
# There are no wheels for PyPy, for 32 bits, or for a build without the GIL.
_QUESTION = (
    "import sys, sysconfig;"
    "assert sys.implementation.name == 'cpython' and sys.maxsize > 2**32;"
    "assert not sysconfig.get_config_var('Py_GIL_DISABLED');"
    "print(sys.version_info[1])"
)


def fitting_minor(python: str | Path) -> int | None:
    """12 for a Python 3.12. None if it cannot run maoi, or does not start."""
    try:
        done = subprocess.run([python, "-I", "-c", _QUESTION], capture_output=True, timeout=20, check=True)
        minor = int(done.stdout)
    except (OSError, ValueError, subprocess.SubprocessError):
        return None
    return minor if minor in MINORS else None


def fitting_pythons() -> Iterator[Path]:
    """This one, then those on PATH in its order, then those that installers put elsewhere."""
    return (python for python in _candidates() if fitting_minor(python))


def _candidates() -> Iterator[Path]:
    yield Path(sys.executable)
    home = Path.home()
    elsewhere = [
        (Path(os.environ.get("PYENV_ROOT") or home / ".pyenv"), "versions/3.1*/bin"),
        (Path("/opt/homebrew"), "bin"),
        (Path("/Library/Frameworks/Python.framework"), "Versions/3.1*/bin"),
        (home / "AppData/Local", "Programs/Python/Python31*"),
        (home / "AppData/Local", "Python/pythoncore-3.1*"),
    ]
    folders = [Path(folder) for folder in os.get_exec_path() if folder]
    folders += [folder for root, pattern in elsewhere for folder in sorted(root.glob(pattern), reverse=True)]
    for folder in filter(os.path.isdir, folders):
        for python in sorted(folder.glob("python*"), reverse=True):
            if re.fullmatch(r"python(3(\.1\d)?)?(\.exe)?", python.name):
                yield python
