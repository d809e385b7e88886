"""Counting FLOPs from ONNX Runtime's trace of a real run.

The trace has every node that ran, with its shapes. Recurrent layers and attention cannot hide from it as
they do from PyTorch's counter, and it needs no torch.
"""

import json
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from maoi.core.errors import MaoiError
from maoi.core.settings import Settings
from maoi.core.types.calibration import Law
from maoi.core.types.names import NetworkName
from maoi.models.runtime.engines import onnx_runtime, open_session, session_options
from maoi.models.runtime.interface import Graph
from maoi.profiling.measure.cases import BASE_SIZES, Cases, counted_sizes
from maoi.profiling.measure.laws import best_law
from maoi.profiling.measure.operators import multiply_adds

__all__ = ["Tracer", "Uncounted", "count_network"]

_RUN = "model_run"


class Uncounted(MaoiError):
    """A count that left out an operator, or a part of the trace, would be too low."""


class Tracer:
    """Opens graphs that record what they run. One tracer gives one count."""

    def __init__(self, folder: Path, threads: int = 1) -> None:
        self._folder, self._threads = folder, threads
        self._sessions: list[tuple[Any, list[int]]] = []
        self._task = -1  # a network may try its graph as it loads

    def open(self, path: Path) -> Graph:
        options = session_options(self._threads)
        options.enable_profiling = True
        options.profile_file_prefix = str(self._folder / str(len(self._sessions)))
        # Fusing would rename operators, and packing would hide the shapes of their weights.
        options.graph_optimization_level = onnx_runtime().GraphOptimizationLevel.ORT_DISABLE_ALL
        options.add_session_config_entry("session.disable_prepacking", "1")
        session = open_session(path, options)
        tasks: list[int] = []
        self._sessions.append((session, tasks))

        def run(feeds: Any) -> list[Any]:
            tasks.append(self._task)
            return session.run(None, dict(feeds))

        return run

    def count(self, tasks: Sequence[Callable[[], object]]) -> list[int]:
        """The FLOPs that each task makes these graphs do."""
        for index, task in enumerate(tasks):
            self._task = index
            task()
        flops = [0] * (len(tasks) + 1)
        for session, owners in self._sessions:
            try:
                events = json.loads(Path(session.end_profiling()).read_bytes())
            except (OSError, ValueError):
                raise Uncounted(f"its trace in {self._folder} is cut short. Is that disk full?") from None
            runs = _flops_of_runs(events)
            if len(runs) != len(owners):
                raise Uncounted(f"ONNX Runtime traced {len(runs)} of {len(owners)} runs")
            for owner, run_flops in zip(owners, runs, strict=True):
                flops[owner] += run_flops
        return flops[:-1]


def _flops_of_runs(events: list[dict[str, Any]]) -> list[int]:
    """Events are written as they end, so a run comes after its nodes."""
    runs, total = [], 0
    for event in events:
        if event["name"] == _RUN:
            runs.append(total)
            total = 0
        elif event["cat"] == "Node" and event["name"].endswith("_kernel_time"):
            total += _flops_of_node(event)
    return runs


def _flops_of_node(event: dict[str, Any]) -> int:
    details = event["args"]
    inputs, outputs = (
        [shape for typed in details.get(f"{side}_type_shape", ()) for shape in typed.values()]
        for side in ("input", "output")
    )
    try:
        count = multiply_adds(details["op_name"], inputs, outputs)
    except IndexError:  # another domain's operator of the same name
        count = None
    if count is None:
        node = event["name"].removesuffix("_kernel_time")
        raise Uncounted(f"there is no rule for the FLOPs of {details['op_name']} (node {node})")
    return 2 * count


def count_network(settings: Settings, name: NetworkName, threads: int) -> tuple[float, float, Law]:
    """The base size, the FLOPs at that size, and the FLOPs against size."""
    with tempfile.TemporaryDirectory() as folder:
        tracer = Tracer(Path(folder), threads)
        cases = Cases(settings, name, "fp32", tracer.open)
        base = cases.at(BASE_SIZES[name])
        counted = list({case.size: case for case in [*map(cases.at, counted_sizes(name)), base]}.values())
        try:
            flops = tracer.count([case.run for case in counted])
        except Uncounted as error:
            raise Uncounted(f"cannot count {name}: {error}") from None
    sizes = [case.size for case in counted]
    return base.size, flops[sizes.index(base.size)], best_law(sizes, flops)
