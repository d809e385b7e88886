"""Counting FLOPs from ONNX Runtime's trace of a real run.

The trace has every node that ran, with its shapes. Recurrent layers and attention cannot hide from it as
they do from PyTorch's counter, and it needs no torch.
"""

import json
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from maoi.core.errors import MaoiError
from maoi.core.settings import Settings
from maoi.core.types.calibration import Law
from maoi.core.types.names import NetworkName
from maoi.models.runtime.engines import onnx_runtime, open_session, session_options
from maoi.models.runtime.interface import Graph
from maoi.models.vision.onnx_file import load_whole
from maoi.profiling.measure.cases import BASE_SIZES, Cases, counted_sizes
from maoi.profiling.measure.graph_nodes import GraphNode, with_numbered_nodes
from maoi.profiling.measure.laws import best_law
from maoi.profiling.measure.operators import multiply_adds_of

__all__ = ["Tracer", "Uncounted", "count_network"]

_RUN, _KERNEL = "model_run", "_kernel_time"


class Uncounted(MaoiError):
    """A count that left out an operator, or a part of the trace, would be too low."""


@dataclass(frozen=True)
class NodeRun:
    key: str  # differs from node to node, as their names need not
    node: GraphNode
    flops: int | None
    time_s: float


@dataclass(frozen=True)
class _Traced:
    session: Any
    nodes: dict[str, GraphNode]
    tasks: list[int] = field(default_factory=list)  # that each of its runs belongs to


class Tracer:
    """Opens graphs that record what they run. One tracer gives one count."""

    def __init__(self, folder: Path, threads: int = 1) -> None:
        self._folder, self._threads = folder, threads
        self._graphs: list[_Traced] = []
        self._task = -1  # a network may try its graph as it loads

    def open(self, path: Path) -> Graph:
        options = session_options(self._threads)
        options.enable_profiling = True
        options.profile_file_prefix = str(self._folder / str(len(self._graphs)))
        # Fusing would rename operators, and packing would hide the shapes of their weights.
        options.graph_optimization_level = onnx_runtime().GraphOptimizationLevel.ORT_DISABLE_ALL
        options.add_session_config_entry("session.disable_prepacking", "1")
        model, nodes = with_numbered_nodes(load_whole(path))
        traced = _Traced(open_session(model.SerializeToString(), options), nodes)
        self._graphs.append(traced)

        def run(feeds: Any) -> list[Any]:
            traced.tasks.append(self._task)
            return traced.session.run(None, dict(feeds))

        return run

    def count(self, tasks: Sequence[Callable[[], object]]) -> list[int]:
        """The FLOPs that each task makes these graphs do."""
        return [total_flops(runs) for runs in self.trace(tasks)]

    def trace(self, tasks: Sequence[Callable[[], object]]) -> list[list[NodeRun]]:
        """The nodes that each task makes these graphs run."""
        for index, task in enumerate(tasks):
            self._task = index
            task()
        found: list[list[NodeRun]] = [[] for _ in range(len(tasks) + 1)]
        for traced in self._graphs:
            try:
                events = json.loads(Path(traced.session.end_profiling()).read_bytes())
            except (OSError, ValueError):
                raise Uncounted(f"its trace in {self._folder} is cut short. Is that disk full?") from None
            runs = _runs(events, traced.nodes)
            if len(runs) != len(traced.tasks):
                raise Uncounted(f"ONNX Runtime traced {len(runs)} of {len(traced.tasks)} runs")
            for index, run in zip(traced.tasks, runs, strict=True):
                found[index] += run
        return found[:-1]


def uncounted_operators(runs: Iterable[NodeRun]) -> list[str]:
    return sorted({run.node.full_operator for run in runs if run.flops is None})


def total_flops(runs: Sequence[NodeRun]) -> int:
    if operators := uncounted_operators(runs):
        raise Uncounted(f"there is no rule for the FLOPs of {'; '.join(operators)}")
    return sum(run.flops or 0 for run in runs)


def _runs(events: list[dict[str, Any]], nodes: Mapping[str, GraphNode]) -> list[list[NodeRun]]:
    """Events are written as they end, so a run comes after its nodes."""
    runs: list[list[NodeRun]] = [[]]
    for event in events:
        if event["name"] == _RUN:
            runs.append([])
        elif event["cat"] == "Node" and event["name"].endswith(_KERNEL):
            runs[-1].append(_node_run(event, nodes))
    return runs[:-1]


def _node_run(event: dict[str, Any], nodes: Mapping[str, GraphNode]) -> NodeRun:
    key, details = event["name"].removesuffix(_KERNEL), event["args"]
    inputs, outputs = (
        [shape for typed in details.get(f"{side}_type_shape", ()) for shape in typed.values()]
        for side in ("input", "output")
    )
    # ONNX Runtime adds nodes of ONNX's own domain: casts, and the parts of an operator that has no kernel.
    node = nodes.get(key) or GraphNode(details["op_name"])
    count = multiply_adds_of(node.call(inputs, outputs))
    return NodeRun(key, node, None if count is None else 2 * count, event["dur"] / 1e6)


def count_network(settings: Settings, name: NetworkName, threads: int) -> tuple[float, float, Law]:
    """The base size, the FLOPs at that size, and the FLOPs against size."""
    with tempfile.TemporaryDirectory() as folder:
        tracer = Tracer(Path(folder), threads)
        cases = Cases(settings, name, "fp32", tracer.open, whole=True)
        base = cases.at(BASE_SIZES[name])
        counted = list({case.size: case for case in [*map(cases.at, counted_sizes(name)), base]}.values())
        try:
            flops = tracer.count([case.run for case in counted])
        except Uncounted as error:
            raise Uncounted(f"cannot count {name}: {error}") from None
    sizes = [case.size for case in counted]
    return base.size, flops[sizes.index(base.size)], best_law(sizes, flops)
