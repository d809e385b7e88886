"""A node under repeated faults: a real half hour, or a simulated day. Exits with 1 if a check fails.

python benchmarks/soak.py real [--minutes 30] [--power-budget 1.5] [--set KEY=VALUE]
python benchmarks/soak.py simulated [--hours 24]

The harness is in tests/soak, and docs/results/reliability.md says what it does and checks.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from soak.real_time import real_time
from soak.simulated_time import simulated_time

_SIMULATED_ROUNDS = 8


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    kinds = parser.add_subparsers(dest="kind", required=True)
    real = kinds.add_parser("real")
    real.add_argument("--minutes", type=float, default=30)
    real.add_argument("--power-budget", type=float, default=1.5)
    real.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    kinds.add_parser("simulated").add_argument("--hours", type=float, default=24)
    arguments = parser.parse_args()

    def tell(text: str) -> None:
        print(text, file=sys.stderr)

    with tempfile.TemporaryDirectory(prefix="soak") as folder:
        if arguments.kind == "real":
            findings = real_time(
                Path(folder), 60 * arguments.minutes, tell, arguments.power_budget, arguments.set
            )
        else:
            findings = simulated_time(Path(folder), 3600 * arguments.hours, _SIMULATED_ROUNDS, tell)
    print(json.dumps({"problems": findings.problems, **findings.figures}))
    return 1 if findings.problems else 0


if __name__ == "__main__":
    sys.exit(main())
