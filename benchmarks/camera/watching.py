"""The share of a core that the watchers take, without their looks.

    python benchmarks/camera/watching.py [--video FILE] [--against OTHER/bin/maoi] [--set NAME=VALUE ...]

Without a video it plays the sample clips, so the sound's and the radar's watchers count too. Another release
runs at the same time, so that a busy machine slows both alike. It fails above half of that one's share.
"""

import argparse
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

MAOI = str(Path(sys.executable).with_name("maoi"))
CORE_W = 5.0
# Without the sensors' own power, what is charged to watching is CPU time alone. No watcher is slowed at 2 W.
CPU_ONLY = ("power.camera_j=0", "power.mic_w=0", "power.radar_w=0", f"power.core_w={CORE_W}")
MAX_RATIO = 0.5


def watchers_core_share(maoi: str, video: str | None, settings: list[str]) -> float:
    command = [maoi, "run", "--fast", "--json", "--power-budget", "2", "--min-interval", "10"]
    command += ["--camera", video] if video else ["--duration", "121"]
    command += [f"--set={each}" for each in (*settings, *CPU_ONLY)]
    lines = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()
    updates = [record for record in map(json.loads, lines) if record["type"] == "update"]
    return sum(update["spent_j"].get("watching", 0) for update in updates) / CORE_W / updates[-1]["done_s"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--video")
    parser.add_argument("--against")
    parser.add_argument("--set", action="append", default=[])
    given = parser.parse_args()
    programs = [MAOI, *filter(None, [given.against])]
    with ThreadPoolExecutor() as pool:
        shares = list(pool.map(lambda maoi: watchers_core_share(maoi, given.video, given.set), programs))
    for maoi, share in zip(programs, shares, strict=True):
        print(f"{share:.2%} of a core for the watchers of {maoi}")
    return int(bool(given.against) and shares[0] > MAX_RATIO * shares[1])


if __name__ == "__main__":
    sys.exit(main())
