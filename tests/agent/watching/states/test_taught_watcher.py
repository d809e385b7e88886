"""When the watcher looks, and what it tells. The pictures are flat greys, which stand for their class."""

import numpy as np
import pytest

from maoi.agent.watching.states.taught_watcher import TaughtWatcher
from maoi.agent.watching.watcher import Urgency
from maoi.core.types.samples import Frame, ImageSample
from maoi.models.taught.recogniser import Recogniser, directions
from maoi.models.taught.region import Region
from maoi.models.taught.taught_set import TaughtSet, stored_classes
from maoi.models.vision.classifier import ImageLogits

OPEN, SHUT, OTHER = 0, 100, 200
LOGITS = np.eye(10)


def logits_of(pixels):
    return LOGITS[int(pixels.mean()) // 100]


class Room:
    def __init__(self):
        recogniser = Recogniser.fit(["open", "shut"], [directions([[LOGITS[n]]] * 3) for n in (0, 1)])
        classes = stored_classes(recogniser)
        taught = TaughtSet(
            name="gate", weights="", image_px=224, region=Region(right=0.5), aspect=2, classes=classes
        )
        self.watcher, self.now_s, self.looks, self.told = TaughtWatcher([taught]), 0.0, 0, []

    def show(self, level, seconds, *, beside=0, affordable=Urgency.KNOWN, fails=False):
        for step in range(round(seconds / 0.25)):
            grey = np.full((48, 96), beside * (step % 2), np.uint8)
            grey[:, :48] = level(step) if callable(level) else level
            sample = ImageSample(np.dstack([grey] * 3), self.now_s)
            frame = Frame(self.now_s, lambda sample=sample: sample, lambda grey=grey: grey)
            changes = [*self.watcher.watch(frame, self.now_s)]
            if look := self.watcher.next_look(self.now_s, affordable):
                self.looks += 1
                output = ImageLogits(label="", confidence=0, logits=logits_of(look.sample.pixels).tolist())
                changes += self.watcher.answer(look, None if fails else output, self.now_s)
            self.told += [(one.phase, one.label, self.now_s) for one in changes]
            self.now_s += 0.25

    @property
    def state(self):
        return self.watcher.scene()["states"]["gate"]


@pytest.fixture
def room():
    room = Room()
    assert room.state is None
    room.show(OPEN, 10)
    assert (room.state, room.told, room.looks) == ("open", [("start", "open", 0)], 1)
    room.told.clear()
    return room


def test_a_change_takes_one_look_and_ends_the_old_state_first(room):
    room.show(SHUT, 10)
    assert (room.state, room.told, room.looks) == (
        "shut",
        [("end", "open", 11.5), ("start", "shut", 11.5)],
        2,
    )


def test_a_still_region_is_looked_at_once_a_minute_whatever_moves_beside_it(room):
    room.show(OPEN, 175, beside=255)
    assert (room.told, room.looks) == ([], 4)


@pytest.mark.parametrize(("level", "seconds"), [(SHUT, 1), (OTHER, 4)])
def test_what_passes_by_is_no_change(room, level, seconds):
    for _ in range(5):
        room.show(level, seconds)
        room.show(OPEN, 3)
    assert room.told == [] and room.looks > 1


def test_what_is_unlike_any_class_and_stays_is_unknown(room):
    room.show(OTHER, 7)
    assert room.state == "unknown" and [one[1] for one in room.told] == ["open", "unknown"]


def test_a_region_that_never_settles_is_looked_at_seldom_and_still_followed(room):
    room.show(lambda step: OPEN + 13 * (step % 7), 120)
    assert room.told == [] and room.looks <= 12
    room.show(lambda step: SHUT + 13 * (step % 7), 18)
    assert room.state == "shut"


@pytest.mark.parametrize("trouble", [{"fails": True}, {"affordable": Urgency.COMMAND}])
def test_a_change_that_cannot_be_classified_leaves_the_state_unknown_until_it_can(room, trouble):
    room.show(SHUT, 62, **trouble)
    assert room.state is None and room.told == [] and room.looks < 12
    room.show(SHUT, 18)
    assert room.state == "shut"


def test_after_a_lost_camera_the_state_starts_afresh(room):
    room.watcher.forget()
    assert room.state is None and room.watcher.next_look(room.now_s, Urgency.KNOWN) is None
    room.show(OPEN, 1)
    assert room.told == [("start", "open", 10)]
