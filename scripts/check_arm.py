"""Runs the light install on an emulated Raspberry Pi 4. It shows that things work, not how fast.

It prepares and calibrates the four networks, runs, offloads to a server on this machine, and compares the
int8 answers with this machine's. Pictures are small, since emulation is hundreds of times slower.

It needs an x86-64 Debian with Python 3.11, `apt install qemu-user-static mmdebstrap`, the full install, and
a file of YOLOX-Nano: `.venv/bin/python scripts/check_arm.py yolox_nano.onnx [FOLDER]`. A FOLDER keeps the
emulated system for the next time.
"""

import dataclasses
import json
import pickle
import shlex
import sys
import tempfile
from pathlib import Path

import numpy as np
import onnx
from main_job import UV, Install, call, environment, fresh_repository

from maoi.models.runtime import accuracy

PACKAGES = "python3,libstdc++6,libgomp1,libportaudio2,zlib1g"
# ONNX Runtime reads this to pick its kernels, and crashes on an x86's.
CPU_INFO = """processor\t: {}
Features\t: fp asimd evtstrm crc32 cpuid
CPU implementer\t: 0x41
CPU architecture: 8
CPU variant\t: 0x0
CPU part\t: 0xd08
CPU revision\t: 3

"""
IMAGE_PX, DETECTOR_PX = 64, 192
ANSWERS = """
import pathlib, pickle, platform, sys
from maoi.core.settings.load import load_settings, parse_assignments
from maoi.core.types.names import NETWORKS
from maoi.core.types.results import EngineChoice
from maoi.models.runtime import accuracy
from maoi.profiling.measure.inputs import typical_sample

unsure = f"models.detector_min_score={accuracy._UNSURE_SCORE}"
settings, answers = load_settings(None, parse_assignments([*sys.argv[2:], unsure])), {}
for name in NETWORKS:
    samples = accuracy._own_samples(name) or [typical_sample(settings, name, take) for take in range(6)]
    choice = EngineChoice(precision="fp32" if name == "tft" else "int8")  # it has no int8 form
    answers[name] = accuracy._answers(settings.models, name, choice, samples)[0]
pathlib.Path(sys.argv[1]).write_bytes(pickle.dumps((platform.machine(), answers)))
"""


def emulated_python(work: Path) -> Path:
    """A script that starts Debian's Python for ARM, with the light install on its path."""
    root, site, python = work / "root", work / "site", work / "python"
    if not python.exists():
        sources = filter(
            Path.exists, [Path("/etc/apt/sources.list"), Path("/etc/apt/sources.list.d/debian.sources")]
        )
        call(
            "mmdebstrap",
            "--variant=extract",
            "--arch=arm64",
            f"--include={PACKAGES}",
            "bookworm",
            root,
            *sources,
        )
        (root / "proc").mkdir(exist_ok=True)
        (root / "proc/cpuinfo").write_text(CPU_INFO.format(0) + CPU_INFO.format(1))
    with tempfile.TemporaryDirectory() as copy:
        target = ["--target", site, "--python-version", "3.11", "--python-platform", "aarch64-manylinux_2_36"]
        call(
            *UV,
            "pip",
            "install",
            *target,
            "--reinstall-package",
            "maoi-light",
            fresh_repository(Path(copy)) / "light",
        )
    call(sys.executable, "-m", "compileall", "-qq", "-x", "/tests?/", site, root / "usr/lib/python3.11")
    paths = {"home": root / "usr", "site": site, "root": root}
    quoted = {name: shlex.quote(str(path)) for name, path in paths.items()}
    # With -0, this script is `sys.executable`, so child processes are emulated too.
    python.write_text(
        "#!/bin/sh\nexport PYTHONHOME={home} PYTHONPATH={site}\n"
        'exec qemu-aarch64-static -cpu cortex-a72 -L {root} -0 "$0" {home}/bin/python3.11 "$@"\n'.format(
            **quoted
        )
    )
    python.chmod(0o755)
    return python


def shrunk(detector: Path, target: Path) -> Path:
    """YOLOX is all convolutions, so it takes a smaller picture as it is."""
    model = onnx.load(detector)
    for axis in model.graph.input[0].type.tensor_type.shape.dim[2:]:
        axis.dim_value = DETECTOR_PX
    model.graph.output[0].type.tensor_type.shape.dim[1].dim_param = "cells"
    model.graph.ClearField("value_info")
    onnx.save(model, target)
    return target


def answers(install: Install, machine: str) -> dict[str, list]:
    path = install.folder / f"{machine}.pickle"
    call(
        install.command[0],
        "-c",
        ANSWERS,
        path,
        *install.settings,
        cwd=install.folder,
        env=environment(install.cache),
    )
    ran_on, found = pickle.loads(path.read_bytes())
    assert ran_on == machine, ran_on
    return found


def compare(arm: dict[str, list], x86: dict[str, list]) -> None:
    """By the measures and limits that a calibration has for int8 against float."""
    assert any(box.score >= accuracy._SURE_SCORE for each in x86["detector"] for box in each.boxes)
    assert any(each.text for each in x86["ds2"]) and all(each.forecast for each in x86["tft"])
    for name, measure in accuracy._MEASURES.items():
        error = np.mean(list(map(measure.error, arm[name], x86[name])))
        print(f"  {name}: {measure.name} {error:.2g}, limit {measure.limit}", flush=True)
        assert error <= measure.limit


def check(detector: Path, work: Path) -> None:
    print("== Installing", flush=True)
    python = emulated_python(work)
    small = shrunk(detector, work / "detector.onnx")
    settings = (f"models.detector={small}", f"models.image_px={IMAGE_PX}", "models.threads=1")
    arm = Install([python, "-m", "maoi"], work, work / "arm-cache", settings)
    x86 = dataclasses.replace(arm, command=[sys.executable, "-m", "maoi"], cache=work / "x86-cache")
    print("== Preparing the networks, and comparing int8 answers", flush=True)
    compare(answers(arm, "aarch64"), answers(x86, "x86_64"))
    print("== Calibrating and running", flush=True)
    arm.run("local", 3, "--fast")
    (calibration,) = arm.cache.glob("calibrations/*.json")
    for name, cost in json.loads(calibration.read_bytes())["networks"].items():
        print(f"  {name}: {cost['identity']['choice']}")
    print("== Offloading", flush=True)
    arm.offload(3, "--fast", server=x86)
    print("The light install works on ARM")


def main() -> None:
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(sys.argv[2] if sys.argv[2:] else scratch).resolve()
        work.mkdir(exist_ok=True)
        check(Path(sys.argv[1]), work)


if __name__ == "__main__":
    main()
