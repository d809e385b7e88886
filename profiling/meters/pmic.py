"""The Raspberry Pi 5's power management chip. It does not see USB, HAT or NVMe loads."""

import re
import subprocess
from pathlib import Path

from maoi.core.errors import one_line
from maoi.profiling.meters.interface import Integrated, MeterUnavailable

__all__ = ["open_pmic", "rails_w", "vcgencmd"]

_PERIOD_S = 0.5  # each reading starts a process
_TIMEOUT_S = 2
_READING = re.compile(r"^\s*(\w+)_([AV]) (?:current|volt)\(\d+\)=(-?\d+(?:\.\d+)?)[AV]\s*$", re.MULTILINE)


def open_pmic() -> Integrated:
    return Integrated("pmic", lambda: rails_w(vcgencmd("pmic_read_adc")), _PERIOD_S)


def rails_w(listing: str) -> float:
    """The sum over the rails in `vcgencmd pmic_read_adc`. EXT5V and BATT have a voltage only."""
    readings = {(rail, unit): float(value) for rail, unit, value in _READING.findall(listing)}
    rails = [rail for rail, unit in readings if unit == "A"]
    if not rails or any((rail, "V") not in readings for rail in rails):
        raise MeterUnavailable("vcgencmd lists no whole set of rails, which only a Raspberry Pi 5 has")
    return sum(readings[rail, "A"] * readings[rail, "V"] for rail in rails)


def vcgencmd(command: str) -> str:
    try:
        done = subprocess.run(
            ["vcgencmd", command],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TIMEOUT_S,
            check=False,
        )
    except FileNotFoundError:
        raise MeterUnavailable("vcgencmd is not installed") from None
    except (OSError, subprocess.TimeoutExpired) as error:
        raise MeterUnavailable(f"vcgencmd failed: {error}") from None
    if done.returncode:
        cause = one_line(done.stderr or done.stdout)
        raise MeterUnavailable(f"vcgencmd failed ({cause}). It needs a user in the group video")
    return done.stdout


def open_source(sysfs: Path, wanted: str) -> Integrated:
    return open_pmic()
