"""One run of `maoi calibrate`, which every test that needs a whole calibration shares."""

import atexit
import functools
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

from support.models.onnx_files import write_yolo


@functools.cache
def calibrated():
    """Its `file`, the `models` that it measured, the `options` that name those, and what it `printed`."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    models = {"detector": str(write_yolo(folder / "yolo.onnx")), "engine": "onnxruntime", "threads": 1}
    options = [f"--set=models.{key}={value}" for key, value in models.items()]
    command = [sys.executable, "-m", "maoi", "calibrate", "--quick", "--out", "new/node.json", *options]
    command += ["--set=power.core_w=2.5", "--set=power.meter=estimate"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return SimpleNamespace(file=folder / "new/node.json", models=models, options=options, printed=done.stdout)
