"""A recipe whose export can be watched and held. Run as a program, it exports into the cache."""

import sys
import time
from pathlib import Path

from maoi.core.settings.models import ModelSettings
from maoi.models.runtime.interface import Recipe
from maoi.models.store.cache import exported

CONTENT = bytes(range(256)) * 40


def recipe(signals):
    """Each export adds a line to `signals/started`, and stops halfway while `signals/hold` exists."""

    def export(folder):
        with (folder / "graph.onnx").open("wb", buffering=0) as file:
            file.write(CONTENT[:100])
            with (signals / "started").open("a") as started:
                started.write("export\n")
            while (signals / "hold").exists():
                time.sleep(0.02)
            file.write(CONTENT[100:])

    return Recipe("resnet", "slow", "weights", True, "none", 1, export, reference=None, needs_torch=False)


def hold(signal_file):
    """For a child process: says who it is, then stays."""
    import os

    Path(signal_file).write_text(f"{os.getpid()}\n")
    time.sleep(300)


if __name__ == "__main__":
    import logging

    logging.basicConfig(level=logging.INFO)
    print(exported(recipe(Path(sys.argv[1])), ModelSettings()))
