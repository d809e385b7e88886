"""Keeps released import paths working after their code has moved, with a DeprecationWarning."""

import importlib
import sys
import warnings
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# From the old place to the new, without "maoi.". A place is "module", or "module:name" for a single name.
MOVES = {
    "agent.age": "agent.accounting.ages",
    "agent.average": "core.average",
    "agent.compare": "comparison",
    "agent.compare.findings": "comparison.findings",
    "agent.compare.plots": "comparison.plots",
    "agent.compare.policies": "comparison.policies",
    "agent.compare.real_runs": "comparison.real_runs",
    "agent.compare.recordings": "comparison.recordings",
    "agent.compare.scenarios": "comparison.scenarios",
    "agent.compare.scoring": "comparison.policy_scores",
    "agent.compare.study": "comparison.study",
    "agent.compute": "agent.answering.executor",
    "agent.costs": "agent.accounting.costs",
    "agent.gate": "agent.features.detector_gate",
    "agent.inference": "agent.file_answers",
    "agent.journal": "agent.records.run_records",
    "agent.ledger": "agent.accounting.energy",
    "agent.notices": "agent.records.notices",
    "agent.pacing": "agent.planning.pacing",
    "agent.planner": "agent.planning.periodic",
    "agent.reasons": "agent.planning.reasons",
    "agent.sensors.files.movie": "agent.sensors.files.video_track",
    "agent.sensors.files.video": "agent.sensors.files.frame_sequence",
    "agent.sensors.live.cameras": "agent.sensors.live.camera.attached",
    "agent.sensors.live.decoding": "agent.sensors.live.signal.decoding",
    "agent.sensors.live.lines": "agent.sensors.live.signal.lines",
    "agent.sensors.live.readings": "agent.sensors.live.signal.readings",
    "agent.sensors.live.serial_port": "agent.sensors.live.signal.serial_port",
    "agent.sensors.live.standard_input": "agent.sensors.live.signal.standard_input",
    "agent.sensors.live.streams": "agent.sensors.live.camera.streams",
    "agent.steps": "agent.timed_steps",
    "core.access": "core.http.access",
    "core.calibration": "core.types.calibration",
    "core.csv_out": "core.tables.writing",
    "core.fleet": "core.types.fleet_status",
    "core.names": "core.types.names",
    "core.plan": "core.types.plan",
    "core.records": "core.types.records",
    "core.results": "core.types.results",
    "core.samples": "core.types.samples",
    "core.schema": "core.types.schema",
    "core.types.records:Tooth": "core.types.records:AgeReset",
    "core.writable": "core.files",
    "edge.admission": "edge.server.admission",
    "edge.app": "edge.server.routes",
    "edge.client": "edge.client.offloading",
    "edge.cluster": "edge.server.cluster",
    "edge.connection": "edge.client.connection",
    "edge.coordinator": "edge.server.coordinator",
    "edge.costs": "edge.client.offload_costs",
    "edge.inputs": "edge.server.inputs",
    "edge.link": "edge.client.link",
    "edge.link:Backoff": "core.backoff",
    "edge.media": "edge.wire.media",
    "edge.messages": "edge.wire.messages",
    "edge.metrics": "edge.server.metrics",
    "edge.payload": "edge.wire.payload",
    "edge.protocol": "edge.wire.protocol",
    "edge.server": "edge.server.serving",
    "edge.service": "edge.server.service",
    "edge.session": "edge.client.session",
    "edge.sockets": "core.http.sockets",
    "edge.uploads": "edge.server.uploads",
    "edge.worker": "edge.server.worker",
    "models.accuracy": "models.runtime.accuracy",
    "models.apart": "core.child_process",
    "models.bundle": "models.store.bundle",
    "models.cache": "models.store.cache",
    "models.catalog": "models.runtime.catalog",
    "models.downloads": "models.store.downloads",
    "models.engines": "models.runtime.engines",
    "models.exporting": "models.store.exporting",
    "models.locking": "models.store.locking",
    "models.network": "models.runtime.interface",
    "models.networks": "models.runtime.loading",
    "models.packing": "models.store.packing",
    "models.signal.batches": "models.signal.pytorch.batches",
    "models.signal.frontend": "models.signal.window_inputs",
    "models.signal.module": "models.signal.pytorch.module",
    "models.signal.reference": "models.signal.pytorch.reference",
    "models.signal.scoring": "models.signal.forecast_errors",
    "models.signal.training": "models.signal.pytorch.training",
    "models.speech.batches": "models.speech.training.batches",
    "models.speech.checkpoint": "models.speech.pytorch.checkpoint",
    "models.speech.dataset": "models.speech.training.dataset",
    "models.speech.deepspeech": "models.speech.pytorch.deepspeech",
    "models.speech.reference": "models.speech.pytorch.reference",
    "models.speech.scenes": "models.speech.training.scenes",
    "models.speech.scoring": "models.speech.training.command_accuracy",
    "models.speech.torch_file": "models.speech.pytorch.torch_file",
    "models.speech.torch_front_end": "models.speech.pytorch.training_features",
    "models.speech.training": "models.speech.training.fitting",
    "models.speech.training_options": "models.speech.training.options",
    "models.vision.detr": "models.vision.pytorch.detr",
    "models.vision.detr_module": "models.vision.pytorch.detr_module",
    "models.vision.equalize": "models.vision.int8.equalize",
    "models.vision.int8": "models.vision.int8.graph_rewrite",
    "models.vision.ranges": "models.vision.int8.ranges",
    "models.vision.resnet": "models.vision.pytorch.resnet",
    "models.vision.ssdlite": "models.vision.pytorch.ssdlite",
    "models.vision.torch_pixels": "models.vision.pytorch.pixels",
    "models.vision.torch_weights": "models.vision.pytorch.weights",
    "profiling.cases": "profiling.measure.cases",
    "profiling.choosing": "profiling.engines.choosing",
    "profiling.disturbance": "profiling.measure.disturbance",
    "profiling.flops": "profiling.measure.flops",
    "profiling.inputs": "profiling.measure.inputs",
    "profiling.latency": "profiling.measure.latency",
    "profiling.laws": "profiling.measure.laws",
    "profiling.meters.source": "profiling.meters.interface",
    "profiling.meters.sources": "profiling.meters.discovery",
    "profiling.operators": "profiling.measure.operators",
    "profiling.plots": "profiling.report.plots",
    "profiling.power": "profiling.measure.power",
    "profiling.summary": "profiling.report.summary",
    "profiling.trials": "profiling.engines.trials",
    "solver.costs": "solver.paper.device_costs",
    "solver.fleet": "solver.paper.system",
    "solver.fleet_file": "solver.paper.fleet_file",
    "solver.game": "solver.paper.game",
    "solver.jso": "solver.paper.jso",
    "solver.methods": "solver.paper.methods",
    "solver.nodes": "solver.measured.nodes",
    "solver.offloading": "solver.paper.offloading",
    "solver.paper_policy": "solver.measured.paper_policy",
    "solver.plus": "solver.paper.plus",
    "solver.sampling": "solver.paper.sampling",
    "solver.scenarios": "solver.paper.scenarios",
    "solver.shared_link": "solver.measured.shared_link",
    "solver.spec": "solver.paper.spec",
    "solver.summary": "solver.paper.summary",
    "web.fleet": "web.fleet_page",
}
_OLD_MODULES = {"maoi." + old.partition(":")[0] for old in MOVES}


def _forward(module: ModuleType) -> None:
    """Let `module` answer for the names that have left it."""
    old = module.__name__.removeprefix("maoi.")
    own_getattr = vars(module).get("__getattr__")

    def find(name: str) -> Any:
        new, _, new_name = MOVES.get(f"{old}:{name}", MOVES.get(old, "")).partition(":")
        if name == "__all__" and new:
            singles = [key.partition(":")[2] for key in MOVES if key.startswith(f"{old}:")]
            return [*getattr(importlib.import_module(f"maoi.{new}"), name), *singles]
        # `from package import room` asks here first, and must not load the module that the package replaced.
        is_room = PathFinder.find_spec(name, vars(module).get("__path__", [])) is not None
        if new and not name.startswith("__") and not is_room:
            target = importlib.import_module(f"maoi.{new}")
            if hasattr(target, new_name or name):
                message = f"{module.__name__}.{name} has moved to {target.__name__}.{new_name or name}"
                warnings.warn(message, DeprecationWarning, stacklevel=2)
                return getattr(target, new_name or name)
        if own_getattr is not None:
            return own_getattr(name)
        raise AttributeError(f"module '{module.__name__}' has no attribute '{name}'")

    vars(module)["__getattr__"] = find


class _StillThere(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _forward(module)


class _Gone(Loader):
    def exec_module(self, module: ModuleType) -> None:
        _forward(module)


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if name not in _OLD_MODULES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and spec.origin is not None:
            spec.loader = _StillThere(name, spec.origin)
            return spec
        return ModuleSpec(name, _Gone(), is_package=any(old.startswith(f"{name}.") for old in _OLD_MODULES))


def install() -> None:
    sys.meta_path.insert(0, _Finder())
