"""One network at many input sizes, for counting and timing."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from maoi.core.settings import Settings
from maoi.core.types.names import NetworkName
from maoi.core.types.samples import ImageSample, Sample
from maoi.models.runtime.catalog import recipe_for, runner
from maoi.models.runtime.interface import Graph, Network
from maoi.models.runtime.loading import graph_path
from maoi.models.signal.forecaster import Forecaster
from maoi.models.store.cache import exported
from maoi.models.vision.yolo import Yolo
from maoi.profiling.measure.inputs import camera_frame, radar_window, speech_window, typical_sample

__all__ = ["BASE_SIZES", "UNITS", "Case", "Cases", "counted_sizes", "swept_sizes"]

BASE_SIZES: dict[NetworkName, float] = {"resnet": 224**2, "ds2": 1.0, "tft": 200, "detector": 320**2}
UNITS: dict[NetworkName, str] = {"resnet": "pixels", "ds2": "seconds", "tft": "frames", "detector": "pixels"}

# Every second size is held out of the fit. None of them lies outside the fitted range.
_SWEEPS: dict[NetworkName, tuple[float, ...]] = {
    "resnet": tuple(side**2 for side in range(96, 417, 32)),
    "ds2": (0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 6, 7, 8),
    "tft": (10, 20, 30, 45, 60, 90, 120, 160, 200, 225, 250),
    "detector": tuple(side**2 for side in range(160, 417, 32)),
}
_QUICK_SWEEPS: dict[NetworkName, tuple[float, ...]] = {
    "resnet": (128**2, 192**2, 288**2),
    "ds2": (1, 1.5, 4),
    "tft": (10, 100, 200),
    "detector": (160**2, 256**2, 320**2),
}
_SIDE_SETTINGS = {"resnet": "image_px", "detector": "detector_px"}


def swept_sizes(name: NetworkName, quick: bool) -> tuple[float, ...]:
    return (_QUICK_SWEEPS if quick else _SWEEPS)[name]


def counted_sizes(name: NetworkName) -> tuple[float, ...]:
    """Small ones will do, since counts are exact."""
    return _SWEEPS[name][:4]


@dataclass(frozen=True)
class Case:
    network: Network
    sample: Sample

    @property
    def size(self) -> float:
        """What the graph gets, which is not what was asked for if the network has a size of its own."""
        return self.network.size_of(self.sample)

    def run(self) -> object:
        return self.network(self.sample)


class Cases:
    """`open_file(path)` gives a graph for any size, and `open_fixed(path, side_px=n)` one for a single size.

    The working size runs as in an agent, on a fixed graph if `open_fixed` is given. The other sizes share
    one graph, since a copy of the weights for each would not fit a small board. With `all_fixed` they do not.
    `whole` runs all of a YOLO, also the parts that an agent runs only around objects.
    """

    def __init__(
        self,
        settings: Settings,
        name: NetworkName,
        precision: str,
        open_file: Callable[[Path], Graph],
        open_fixed: Callable[..., Graph] | None = None,
        *,
        all_fixed: bool = False,
        whole: bool = False,
    ) -> None:
        recipe = recipe_for(name, settings.models)
        assert recipe is not None
        folder = exported(recipe, settings.models)
        load, shared = runner(recipe.kind).load, functools.cache(open_file)
        if whole and recipe.kind == "yolo":
            load = functools.partial(load, whole=True)

        def any_size(stem: str, side_px: int | None = None) -> Graph:
            return shared(graph_path(folder, stem, precision))

        def one_size(stem: str, side_px: int | None = None) -> Graph:
            if open_fixed and side_px:
                return open_fixed(graph_path(folder, stem, precision), side_px=side_px)
            return any_size(stem)

        self._load = functools.partial(load, folder, one_size if all_fixed else any_size)
        self._name, self._models = name, settings.models
        self.working = Case(load(folder, one_size, settings.models), typical_sample(settings, name))
        self.on_one_thread: Case | None = None  # the working case once more, where threads are to be picked

    def at(self, size: float) -> Case:
        network = self.working.network
        if self._name == "ds2":
            return Case(network, speech_window(size))
        if isinstance(network, Forecaster):
            return Case(network, radar_window(round(size), network.design.step_rate_hz))
        square = camera_frame().pixels[:, : len(camera_frame().pixels)]
        if isinstance(network, Yolo) and network.description.trims_border:  # its size follows the shape
            rows = round(len(square) * size / (network.height_px * network.width_px))
            return Case(network, ImageSample(square[:rows], 0.0))
        resized = self._models.model_copy(update={_SIDE_SETTINGS[self._name]: round(math.sqrt(size))})
        return Case(self._load(resized), ImageSample(square, 0.0))
