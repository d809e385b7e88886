"""A node's work outside its networks, as calls that the calibration and the benchmark can time."""

import functools
import itertools
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from maoi.agent.answering.sameness import colour_thumbnail, is_same_picture, is_same_signal, loud_times_s
from maoi.agent.features.content import ContentTracker
from maoi.agent.features.detector_gate import DetectorGate
from maoi.agent.features.measures import d_sig, i_img, v_sem
from maoi.core.settings import Settings
from maoi.core.types.calibration import StepCost
from maoi.core.types.names import MODALITIES, NETWORK_OF, Modality
from maoi.core.types.plan import ModalityLoad, NodeReport
from maoi.core.types.records import Features
from maoi.core.types.results import Detection
from maoi.core.types.samples import ImageSample, SignalSample, Update
from maoi.models.runtime.catalog import recipe_for
from maoi.profiling.measure.inputs import camera_frame, speech_window, typical_sample
from maoi.solver.measured.nodes import plan_at

Step = Callable[[], object]

_TICK_STEPS = ("features", "planning", "encode")
_MODALITY_STEPS = ("features", "comparing", "encode")


def timed_steps(settings: Settings, watched: Collection[Modality] = ()) -> dict[str, Step]:
    """The steps of a tick. Those of the `watched` sensors take seconds, since they need the networks.

    Each start asks which steps there are, so nothing is prepared until one is called.
    """

    @functools.cache
    def ticking() -> dict[str, Step]:
        return _tick_steps(settings) | _encoding_steps(settings)

    @functools.cache
    def played() -> dict[str, StepCost]:
        from maoi.agent.timed_watchers import play_sample_clips

        return play_sample_clips(settings, watched)

    if "image" in watched and recipe_for("detector", settings.models) is None:  # then no camera is watched
        watched = [modality for modality in watched if modality != "image"]
    of_ticks = [*_TICK_STEPS, *(f"{step}_{modality}" for step in _MODALITY_STEPS for modality in MODALITIES)]
    of_watchers = [f"{step}_{modality}" for step in ("sensing", "watch") for modality in watched]
    if "image" in watched:
        of_watchers.append("encode_detector")
    return {name: functools.partial(lambda step: ticking()[step](), name) for name in of_ticks} | {
        name: functools.partial(lambda step: played()[step], name) for name in of_watchers
    }


def _tick_steps(settings: Settings) -> dict[str, Step]:
    frames = [ImageSample(np.roll(camera_frame().pixels, shift_px, axis=1), 0.0) for shift_px in (0, 8)]
    audio, signal = speech_window(settings.sensors.audio_window_s), typical_sample(settings, "tft")
    assert isinstance(signal, SignalSample)
    ticks = ((2.0 * seq, frames[seq % 2].pixels) for seq in itertools.count())
    content, gate = ContentTracker(settings.features), DetectorGate(settings.features)
    earlier, still_share = colour_thumbnail(frames[0].pixels), settings.features.still_share

    def measure_image() -> float:
        tick_s, pixels = next(ticks)
        if gate.wants(pixels, tick_s):
            gate.keep(Detection(boxes=()), tick_s)
        return i_img(frames[0].pixels, frames[1].pixels)

    features: dict[Modality, Step] = {
        "image": measure_image,
        "audio": lambda: v_sem(audio.samples),
        "signal": lambda: d_sig(signal.descriptors),
    }
    comparing: dict[Modality, Step] = {  # whether an earlier answer still holds
        "image": lambda: is_same_picture(colour_thumbnail(frames[1].pixels), earlier, still_share),
        "audio": lambda: loud_times_s(audio),
        "signal": lambda: is_same_signal(signal, signal),
    }

    def planning() -> object:
        """Ψ, λ and a plan."""
        content.observe(Features(i_img=4.0, r_img=0.1, v_sem=3.0, d_sig=0.01), next(ticks)[0])
        loads = {
            name: ModalityLoad(
                psi=content.expected_psi(name),
                event_rate_per_s=content.event_rate_per_s(name),
                sensing_s=0.0,
                local_s=0.01,
            )
            for name in MODALITIES
        }
        return plan_at(
            NodeReport(name="timed", modalities=loads, power_budget_w=1, min_interval_s=2), "local"
        )

    return {
        "features": lambda: [step() for step in features.values()],
        **{f"features_{modality}": step for modality, step in features.items()},
        **{f"comparing_{modality}": step for modality, step in comparing.items()},
        "planning": planning,
    }


def _encoding_steps(settings: Settings) -> dict[str, Step]:
    """A whole update, and each modality alone."""
    from maoi.edge.wire.payload import encode

    samples: dict[Modality, Any] = {one: typical_sample(settings, NETWORK_OF[one]) for one in MODALITIES}
    return {"encode": functools.partial(encode, Update(0, 0.0, **samples), settings)} | {
        f"encode_{one}": functools.partial(encode, Update(0, 0.0, **{one: sample}), settings)
        for one, sample in samples.items()
    }
