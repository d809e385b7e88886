"""The networks that answer one kind of node, and how they are described to it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from maoi.core.types.calibration import Calibration
from maoi.core.types.names import NetworkName
from maoi.core.types.samples import (
    AUDIO_RATE_HZ,
    POINT_COLUMNS,
    AudioSample,
    ImageSample,
    Sample,
    SignalSample,
)
from maoi.edge.wire.messages import Capability, PictureSizes
from maoi.models.runtime.engines import default_threads
from maoi.models.runtime.loading import Networks
from maoi.models.vision.detector import Detector
from maoi.models.vision.labels import COCO_LABELS
from maoi.models.vision.yolo import Yolo

_SQUARE = ImageSample(np.zeros((64, 64, 3), np.uint8), 0.0)
_BLANKS: dict[NetworkName, Sample] = {
    "resnet": _SQUARE,
    "detector": _SQUARE,
    "ds2": AudioSample(np.zeros(2 * AUDIO_RATE_HZ, np.float32), 0.0),
    "tft": SignalSample(np.zeros((30, len(POINT_COLUMNS)), np.float32), POINT_COLUMNS, 10.0, 0.0),
}


@dataclass(frozen=True)
class Lineup:
    roles: Mapping[NetworkName, tuple[Networks, Calibration]]

    @classmethod
    def of(cls, networks: Networks, calibration: Calibration) -> "Lineup":
        for name in networks.identities:
            networks.run(name, _BLANKS[name])  # the first run of a graph is the slowest
        return cls(dict.fromkeys(networks.identities, (networks, calibration)))

    def __or__(self, other: "Lineup") -> "Lineup":
        return Lineup({**self.roles, **other.roles})

    def networks_for(self, name: NetworkName) -> Networks:
        return self.roles[name][0]

    @property
    def detector(self) -> object:
        return self.networks_for("detector").network("detector") if "detector" in self.roles else None

    def capability(self) -> Capability:
        costs = {name: calibration.networks[name] for name, (_, calibration) in self.roles.items()}
        machine, detector = self.roles["resnet"][1].machine, self.detector
        return Capability(
            networks={name: networks.identities[name] for name, (networks, _) in self.roles.items()},
            time_s={name: cost.time_s for name, cost in costs.items()},
            cpu_s={name: cost.cpu_s for name, cost in costs.items()},
            pictures=picture_sizes({name: networks for name, (networks, _) in self.roles.items()}),
            cores=machine.cores if machine else default_threads(),
            detects_coco=isinstance(detector, Yolo) and set(detector.description.labels) == set(COCO_LABELS),
        )


def picture_sizes(networks: Mapping[NetworkName, Networks]) -> PictureSizes:
    """What the image networks see, so that a node need send no more."""

    def side_px(name: NetworkName) -> int:
        return round(math.sqrt(networks[name].size_of(name, _SQUARE)))

    if "detector" not in networks:
        return PictureSizes(classifier_px=side_px("resnet"))
    detector = networks["detector"].network("detector")
    box_px = (detector.width_px, detector.height_px) if isinstance(detector, Yolo) else None
    is_unstretched = isinstance(detector, Detector) and detector.decoding.side_px is None
    return PictureSizes(
        classifier_px=side_px("resnet"),
        detector_px=side_px("detector"),
        keeps_shape=box_px is not None or is_unstretched,
        letterbox_px=box_px,
        is_unstretched=is_unstretched,
    )
