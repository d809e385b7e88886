"""Where each network's time goes on one thread of ONNX Runtime: the shares in docs/results/performance.md."""

import json
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import typer

from maoi.core.settings import Settings
from maoi.core.types.names import NETWORKS, NetworkName
from maoi.models.runtime.engines import open_session, session_options
from maoi.models.runtime.interface import Feeds, Graph
from maoi.profiling.measure.cases import Cases

_OUTSIDE = "front end and decoding"


def least_times_s(name: NetworkName, runs: int, folder: Path) -> Counter[str]:
    """Each node's least time, summed by operator. Other work on the machine can only add to a time."""
    sessions: list[Any] = []
    inside_s: list[float] = []

    def open_traced(path: Path, side_px: int | None = None) -> Graph:
        options = session_options(1)
        options.enable_profiling, options.profile_file_prefix = True, str(folder / name)
        for axis in ("height", "width") if side_px else ():
            options.add_free_dimension_override_by_name(axis, side_px)
        sessions.append(open_session(path, options))

        def run(feeds: Feeds) -> list[Any]:
            start_s = time.thread_time()
            outputs = sessions[0].run(None, dict(feeds))
            inside_s.append(time.thread_time() - start_s)
            return outputs

        return run

    case, outside_s = Cases(Settings(), name, "int8", open_traced, open_traced).working, []
    for _ in range(runs):
        start_s = time.thread_time()
        case.run()
        outside_s.append(time.thread_time() - start_s - inside_s[-1])
    nodes_us = defaultdict(list)
    for event in json.loads(Path(sessions[0].end_profiling()).read_bytes()):
        if event["name"].endswith("_kernel_time"):
            nodes_us[event["args"]["op_name"], event["name"]].append(event["dur"])
    times_s: Any = Counter({_OUTSIDE: min(outside_s)})
    for (operator, _), durations_us in nodes_us.items():
        times_s[operator] += min(durations_us) / 1e6
    return times_s


def main(runs: int = typer.Option(20, min=1)) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name in NETWORKS:
            times_s = least_times_s(name, runs, Path(folder))
            total_s = times_s.total()
            shares = [f"{part} {time_s / total_s:.0%}" for part, time_s in times_s.most_common(6)]
            print(f"{name}, {1000 * total_s:.1f} ms: {', '.join(shares)}")


if __name__ == "__main__":
    typer.run(main)
