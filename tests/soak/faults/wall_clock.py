"""A wall clock that jumps, for chosen processes only. Their monotonic clock is left alone."""

import itertools
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import pytest

DAY_S = 86_400
FIRST_OFFSET_S = -30 * DAY_S  # so that a run's start record shows whether the shift has taken hold


class WallClock:
    """Processes started with `.environment` see a date that is `.offset_s` away from the true one."""

    def __init__(self, folder):
        if sys.platform != "linux" or not shutil.which("cc"):
            pytest.skip("needs Linux and a C compiler")
        library, self._file = folder / "shifted_clock.so", folder / "clock-offset"
        source = Path(__file__).with_name("shifted_clock.c")
        subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
        self.environment = {"LD_PRELOAD": str(library), "CLOCK_OFFSET_FILE": str(self._file)}
        self._offsets_s = itertools.cycle([FIRST_OFFSET_S, 400 * DAY_S, -7300 * DAY_S, 3600, -3600])
        self._file.touch()
        self.jump()

    def jump(self):
        self.offset_s = next(self._offsets_s)
        with self._file.open("r+b") as file:
            file.write(struct.pack("q", self.offset_s))
