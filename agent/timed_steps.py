"""The work of an update outside its networks, as calls that calibration and the benchmark can time."""

import itertools
from collections.abc import Callable

import numpy as np

from maoi.agent.features.content import ContentTracker
from maoi.agent.features.detector_gate import DetectorGate
from maoi.agent.features.extractor import FeatureExtractor
from maoi.core.settings import Settings
from maoi.core.types.plan import ModalityLoad, NodeReport
from maoi.core.types.results import Detection, Result
from maoi.core.types.samples import ImageSample, Update
from maoi.profiling.measure.inputs import camera_frame, typical_sample
from maoi.solver.measured.nodes import plan_at


def timed_steps(settings: Settings) -> dict[str, Callable[[], object]]:
    """`features` is I, V, D, the detector's gate, Ψ, λ and a plan; `encode` is the payload."""
    from maoi.edge.wire.payload import encode

    frames = [ImageSample(np.roll(camera_frame().pixels, shift_px, axis=1), 0.0) for shift_px in (0, 8)]
    audio, signal = typical_sample(settings, "ds2"), typical_sample(settings, "tft")
    updates = (
        Update(seq, 2.0 * seq, frames[seq % 2], audio, signal)  # type: ignore[arg-type]
        for seq in itertools.count()
    )
    extract, content = FeatureExtractor(), ContentTracker(settings.features)
    gate = DetectorGate(settings.features, has_detector=True)

    def features() -> object:
        update = next(updates)
        gate.keep(update, Result(detection=Detection(boxes=())), wanted=gate.wants(update))
        content.observe(extract(update), update.tick_s)
        loads = {
            name: ModalityLoad(
                psi=content.expected_psi(name),
                event_rate_per_s=content.event_rate_per_s(name),
                sensing_s=0.0,
                local_s=0.01,
            )
            for name in update.samples
        }
        return plan_at(
            NodeReport(name="timed", modalities=loads, power_budget_w=1, min_interval_s=2), "local"
        )

    return {"features": features, "encode": lambda: encode(next(updates), settings)}
