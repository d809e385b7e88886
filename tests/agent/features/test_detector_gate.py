import numpy as np

from maoi.agent.features.detector_gate import DetectorGate, KnownBoxes
from maoi.core.settings.features import FeatureSettings
from support.made_up_node import PERSON

GREY = np.full((480, 640, 3), 100, np.uint8)


def detected_at(frames, interval_s=2.0):
    gate, times_s = DetectorGate(FeatureSettings()), []
    for seq, pixels in enumerate(frames):
        if gate.wants(pixels, tick_s := seq * interval_s):
            gate.keep(PERSON, tick_s)
            times_s.append(tick_s)
        assert gate.known(tick_s).r_img == 0.25
    return times_s


def test_a_still_noisy_scene_is_detected_at_the_boxes_maximum_age():
    noise = np.random.default_rng(0).normal(0, 8, (12, *GREY.shape))
    assert detected_at((GREY + noise).astype(np.uint8)) == [0, 10, 20]


def test_a_small_figure_wakes_the_detector():
    entered = GREY.copy()
    entered[200:260, 300:320] = 20
    assert detected_at([GREY, GREY, entered, entered]) == [0, 4]


def test_a_slow_change_adds_up():
    assert detected_at([GREY + 8 * step for step in range(5)]) == [0, 6]


def test_the_detector_keeps_its_minimum_age_at_short_intervals():
    assert detected_at([GREY + 25 * step for step in range(6)], interval_s=1.0) == [0, 2, 4]


def test_boxes_that_did_not_come_are_unknown_and_asked_for_again():
    gate = DetectorGate(FeatureSettings())
    for tick_s, detection in ((0, PERSON), (10, None)):
        assert gate.wants(GREY, tick_s)
        gate.keep(detection, tick_s)
    assert gate.known(10) == KnownBoxes()
    assert gate.wants(GREY, 10.1)
