import pytest

from maoi.core.types.results import NetworkIdentity
from maoi.edge.client.agreement import agree
from maoi.edge.wire.messages import Capability, PictureSizes

DETR, NANO = ("detr", "830f"), ("yolox-nano", "c789")
OWN, OTHER = ("yolo", "1111"), ("yolo", "2222")


def detector(model):
    return {"detector": NetworkIdentity(model=model[0], weights=model[1])} if model else {}


@pytest.mark.parametrize(
    ("here", "there", "detects_coco", "allow_others", "is_used"),
    [
        (DETR, NANO, True, False, True),
        (NANO, DETR, False, False, True),
        (NANO, OWN, True, False, True),
        (NANO, OWN, False, False, False),  # it would see no people
        (OWN, NANO, True, False, False),  # it would see none of the user's classes
        (OWN, OWN, False, False, True),
        (OWN, OTHER, False, True, True),
        (NANO, None, False, True, False),
        (None, NANO, True, False, False),
    ],
)
def test_the_servers_detector_is_used_when_it_tells_the_same_classes(
    here, there, detects_coco, allow_others, is_used
):
    sizes = PictureSizes(classifier_px=224)
    server = Capability(
        networks=detector(there), time_s={}, cpu_s={}, pictures=sizes, cores=1, detects_coco=detects_coco
    )
    agreement = agree(detector(here), server, allow_others)
    assert not agreement.is_refused and bool(agreement.notes) == (here not in (None, there))
    assert ("detector" in agreement.for_ticks) == ("detector" in agreement.for_looks) == is_used
