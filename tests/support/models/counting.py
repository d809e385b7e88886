"""FLOPs of a file, and the files that ONNX Runtime's optimiser makes of it."""

from maoi.models.runtime.engines import onnx_runtime, open_session, session_options
from maoi.profiling.measure.flops import Tracer


def counted(path, feeds):
    tracer = Tracer(path.parent)
    graph = tracer.open(path)
    return tracer.count([lambda: graph(feeds)])[0]


def optimised(path, level):
    """`level` is "EXTENDED", which fuses, or "ALL", which also lays channels out in blocks on x86."""
    options, target = session_options(1), path.with_suffix(f".{level}.onnx")
    options.graph_optimization_level = getattr(onnx_runtime().GraphOptimizationLevel, f"ORT_ENABLE_{level}")
    options.optimized_model_filepath = str(target)
    open_session(path, options)
    return target
