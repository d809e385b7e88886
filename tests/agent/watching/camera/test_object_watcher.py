"""The rules of arriving and leaving, on a made-up street."""

import cv2
import numpy as np
import pytest

from maoi.agent.watching.watcher import Urgency
from maoi.core.settings.objects import ObjectSettings
from maoi.core.types.samples import Frame
from support.street import GROUND, HEIGHT, WIDTH, Actor, Street, texture

VISIT = [("start", "person"), ("end", "person")]
CROSSING = [(2, -10), (9, 270)]  # 40 pixels a second, in full view from 2.45 s to 8.45 s
CAR = {"label": "car", "size": (60, 30)}
MIDDLE = [[0.4, 0.5], [0.6, 0.5], [0.6, 1], [0.4, 1]]


def standing(x, **options):
    return Actor([(0, x), (1e4, x)], **options)


def noise(picture, time_s):
    return picture + np.random.default_rng(round(10 * time_s)).normal(0, 5, picture.shape)


def clouds(picture, time_s):
    return picture * (1 + 0.3 * np.sin(time_s))


def lamp(picture, time_s):
    return picture * (0.55 if 4 < time_s % 12 < 7 else 1.2)


def passing_shadow(picture, time_s):
    return picture * (1 - 0.4 * np.exp(-(((np.arange(WIDTH) - 25 * (time_s % 14) + 50) / 30) ** 2)))


def shaking(picture, time_s):
    x, y = np.random.default_rng(round(10 * time_s)).uniform(-3, 3, 2)
    shift = np.float32([[1, 0, x], [0, 1, y]])
    return cv2.warpAffine(picture, shift, (WIDTH, HEIGHT), borderMode=cv2.BORDER_REFLECT)


def leaves(picture, time_s):
    sway = round(4 + 4 * np.sin(5 * time_s) * np.sin(0.7 * time_s))
    picture[:70, 150:240] = texture(1, 100, 70, 0, 255, grain_px=4)[:, sway : sway + 90]
    return picture


def clock(picture, time_s):
    picture[4:20, 4:100] = 0
    return cv2.putText(picture, f"12:00:{int(time_s):02}", (6, 17), cv2.FONT_HERSHEY_SIMPLEX, 0.5, 255, 2)


NUISANCES = [noise, clouds, lamp, passing_shadow, shaking, leaves, clock]


@pytest.mark.parametrize("period_s", [0, 0.7])
def test_a_passer_by_starts_once_and_ends_once_for_a_few_looks(period_s):
    street = Street([Actor(CROSSING)], period_s=period_s).run(12)
    assert street.told() == VISIT
    start_s, end_s = street.times()
    assert 2 < start_s < 3.45 and 8.45 < end_s < 10
    assert len(street.looks) <= 3


def test_the_box_follows_between_looks():
    walker = Actor([(2, -10), (5, 150), (8, 60)])
    street = Street([walker], look_every_s=2.5).run(7.5)
    (box,) = street.watcher.boxes(street.time_s)
    truth = np.divide(walker.corners(street.time_s - street.watcher.period_s), (WIDTH, HEIGHT) * 2)
    assert street.watcher.looked_s < 3.5
    assert (box.left, box.top, box.right, box.bottom) == pytest.approx(truth, abs=0.02)


@pytest.mark.parametrize("effect", [noise, clouds])
def test_who_stands_still_stays_even_if_the_detector_loses_them(effect):
    actor = Actor([(2, -10), (5, 110), (70, 110), (74, 270)], is_detected=lambda time_s: time_s < 20)
    street = Street([actor], effect, period_s=0.5).run(69)
    assert street.count() == 1 and street.looks_after(15) <= 2
    assert street.run(77).told() == VISIT


def test_a_short_hiding_is_no_leaving():
    def pillar(picture, time_s):
        picture[:, 100:160] = 220
        return picture

    actor = Actor(CROSSING, is_detected=lambda time_s: not 4.7 < time_s < 6.3)
    assert Street([actor], pillar).run(12).told() == VISIT


def test_who_goes_through_a_door_ends_when_last_seen():
    street = Street([Actor([(2, -10), (6, 150)])]).run(10)
    assert street.told() == VISIT
    assert street.events[1][1].at_s == pytest.approx(6, abs=0.35)


def test_two_who_cross_keep_their_numbers():
    street = Street([Actor(CROSSING), Actor([(2, 270), (9, -10)], y=134, levels=(215, 255))]).run(12)
    starts_x = {change.key: change.box.left for _, change in street.events if change.phase == "start"}
    ends_x = {change.key: change.box.left for _, change in street.events if change.phase == "end"}
    assert len(starts_x) == 2 and all(abs(ends_x[key] - x) > 0.7 for key, x in starts_x.items())


@pytest.mark.parametrize("effect", NUISANCES)
def test_a_nuisance_gives_no_event_and_soon_costs_no_looks(effect):
    post = standing(190, y=66, score=0.5, is_detected=lambda time_s: time_s > 1)
    street = Street([post, standing(60, **CAR)], effect, period_s=0.4).run(45)
    assert street.told() == [] and street.count() == 0
    assert street.looks_after(20) <= 3


@pytest.mark.parametrize("effect", NUISANCES)
def test_a_nuisance_hides_nobody(effect):
    street = Street([Actor(CROSSING)], effect).run(12)
    assert street.told() == VISIT and street.times()[0] < 3.45


def test_who_walks_out_before_a_tree_is_told():
    street = Street([Actor([(20, 270), (27, -10)], y=90)], leaves, period_s=0.3).run(30)
    assert street.told() == VISIT and street.times()[0] < 21.5


@pytest.mark.parametrize("is_detected", [True, False])
def test_a_parked_car_does_not_arrive_when_someone_passes_it(is_detected):
    walker = Actor(CROSSING, y=136, levels=(215, 255), is_detected=lambda time_s: is_detected)
    street = Street([standing(120, **CAR), walker]).run(12)
    assert street.told() == VISIT * is_detected
    assert [(each.box.label, each.is_told) for each in street.watcher.scene()["tracks"]] == [("car", False)]


@pytest.mark.parametrize("look_every_s", [0, 100])
def test_a_parked_car_is_told_when_it_drives_off_and_leaves_nothing_behind(look_every_s):
    car = Actor([(0, 100), (3, 100), (7, 290)], **CAR)
    street = Street([car], look_every_s=look_every_s).run(12)
    assert street.told() == [("start", "car"), ("end", "car")]
    assert street.watcher.boxes(12) == () and street.looks_after(8) == 0


def test_who_is_seated_from_the_start_is_told_and_stays_until_they_go():
    def nodding(picture, time_s):
        if 2 < time_s < 6:
            picture[50:80, 105:135] = texture(round(10 * time_s), 30, 30, 0, 255)
        return picture

    sitter = Actor([(0, 120), (20, 120), (22, 310)], y=HEIGHT, size=(90, 150))
    street = Street([sitter], nodding).run(19)
    assert street.told() == VISIT[:1] and street.times()[0] < 0.5
    assert street.run(26).told() == VISIT


def test_a_lamp_in_a_dark_garage_makes_nothing_arrive():
    car = standing(100, is_detected=lambda time_s: time_s > 4, **CAR)
    street = Street([car], lambda picture, time_s: picture * (1 if time_s > 4 else 0.02)).run(10)
    assert street.told() == [] and [box.label for box in street.watcher.boxes(10)] == ["car"]


def test_a_crop_finds_who_is_too_small_for_the_whole_picture():
    far = Actor([(2, 60), (12, 160)], size=(6, 14))
    street = Street([far], least_height=0.1).run(11)
    assert street.told() == VISIT[:1] and street.times()[0] < 4
    (box,) = street.watcher.boxes(11)
    assert box.bottom == pytest.approx(far.y / HEIGHT, abs=0.02)


def test_a_half_seen_person_is_not_told_as_a_cat():
    actor = Actor(CROSSING, label="cat", score=0.5)
    street = Street([actor]).run(3)
    assert street.looks_after(2) == 1
    actor.label, actor.score = "person", 0.8
    assert street.run(12).told() == VISIT


def test_a_cat_is_told_after_a_second_look():
    street = Street([Actor(CROSSING, label="cat", score=0.5, size=(24, 16))]).run(12)
    assert street.told() == [("start", "cat"), ("end", "cat")] and street.times()[0] < 4.5


def test_only_chosen_classes_are_shown_and_the_others_cost_few_looks():
    street = Street([Actor([(2, -30), (9, 290)], **CAR)], settings=ObjectSettings(classes=["person"])).run(6)
    assert street.watcher.boxes(6) == ()
    assert street.run(12).told() == [] and len(street.looks) <= 3


def test_entering_a_zone_is_an_event_of_its_own():
    zones = {"gate": MIDDLE, "roof": [[0, 0], [1, 0], [1, 0.6], [0, 0.6]]}
    street = Street([Actor(CROSSING)], settings=ObjectSettings(zones=zones)).run(5.5)
    assert (street.count(), street.count(zone="gate"), street.count(zone="roof")) == (1, 1, 0)
    street.run(12)
    assert street.told() == street.told("gate") == VISIT and street.told("roof") == []
    at_s = [change.at_s for _, change in street.events if change.zone == "gate"]
    assert at_s == pytest.approx([2 + (10 + share * WIDTH) / 40 for share in (0.4, 0.6)], abs=0.35)


def test_who_sways_on_a_border_enters_once():
    sway = [(5 + step, 0.4 * WIDTH + (3 if step % 2 else -3)) for step in range(10)]
    street = Street([Actor([(2, -10), *sway])], settings=ObjectSettings(zones={"gate": MIDDLE})).run(14)
    assert street.told("gate") == VISIT[:1]


def test_a_mask_gives_no_events_and_costs_no_looks():
    street = Street(
        [Actor(CROSSING)], settings=ObjectSettings(masks=[[[0, 0.3], [1, 0.3], [1, 0.8], [0, 0.8]]])
    )
    assert street.run(12).told() == [] and len(street.looks) == 1


def test_who_steps_out_of_a_mask_is_told_then():
    street = Street([Actor(CROSSING)], settings=ObjectSettings(masks=[[[0, 0], [0.5, 0], [0.5, 1], [0, 1]]]))
    assert street.run(12).told() == VISIT and 5.45 < street.times()[0] < 6.45


def test_a_failing_detector_is_not_an_empty_scene():
    actor = Actor([(2, -10), (40, 200)])
    street = Street([actor], is_failing=lambda time_s: time_s < 1 or 8 < time_s < 30).run(0.1)
    assert street.count() is None and street.watcher.boxes(0) is None
    assert street.run(8).count() == 1
    assert street.run(29).count() is None and street.looks_after(8) <= 7
    assert street.run(39).count() == 1 and street.told() == VISIT[:1]


def test_after_a_loss_the_counts_are_unknown_and_it_starts_afresh():
    street = Street([Actor(CROSSING)]).run(4)
    street.watcher.forget()
    assert street.count() is None and street.watcher.scene()["tracks"] is None
    assert street.run(12).told() == VISIT[:1] + VISIT


def test_a_rest_of_the_camera_keeps_who_stayed_and_ends_who_went():
    street = Street(
        [Actor([(2, -10), (4, 70), (999, 70)]), Actor([(2, 270), (4, 190), (50, 190)], y=170)]
    ).run(15)
    street.time_s = 600
    assert street.run(605).count() == 1 and len(street.events) == 3


def test_frames_may_change_size():
    def resized(picture, time_s):
        return cv2.resize(picture, (640, 360)) if time_s > 5 else picture

    assert Street([Actor(CROSSING)], resized).run(12).told() == VISIT


def test_damaged_frames_are_passed_over():
    watcher = Street([]).watcher
    assert not watcher.watch(Frame(0, lambda: None, lambda: None), 0)
    assert not watcher.watch(Frame(1, lambda: None, lambda: GROUND), 1)
    assert watcher.next_look(1, Urgency.KNOWN) is None and watcher.boxes(1) is None


def test_a_still_scene_is_watched_slowly_and_looked_at_once_a_minute():
    street = Street([]).run(125)
    assert [round(time_s / 60) for time_s, _ in street.looks] == [0, 1, 2] and street.watcher.period_s == 0.4


def test_who_steps_out_of_a_car_that_has_parked_is_told_at_once():
    car = Actor([(1, -80), (4, 120), (30, 120), (34, 340)], y=150, label="car", size=(150, 80))
    driver = Actor([(20, 110), (26, 150)], y=146, levels=(215, 255))
    street = Street([car, driver]).run(38)
    assert street.told() == [("start", "car"), *VISIT, ("end", "car")]
    assert street.times()[1] < 21 and 32 < street.times()[3] < 35


@pytest.mark.parametrize("speed_px", [150, 200])
def test_a_cyclist_who_moves_a_length_between_frames_is_told_once(speed_px):
    street = Street([Actor([(2, -20), (2 + 300 / speed_px, 280)], size=(24, 30))]).run(5)
    assert street.told() == VISIT and len(street.looks) == 2


@pytest.mark.parametrize("look_every_s", [0, 2.5])
def test_who_bolts_is_found_again_without_a_look(look_every_s):
    street = Street([Actor([(2, -10), (5, 60), (5.3, 115), (9, 180)])], look_every_s=look_every_s).run(7.4)
    (box,) = street.watcher.boxes(7.4)
    assert street.told() == VISIT[:1] and box.left > 0.5 and street.looks_after(5) <= 1


@pytest.mark.parametrize("turn_s", [6, 6.1, 6.2, 7.3])
def test_who_turns_back_at_the_edge_has_not_left(turn_s):
    street = Street([Actor([(2, -10), (turn_s, 252), (turn_s + 0.4, 252), (10, 150)])]).run(9)
    assert street.told() == VISIT[:1]


def test_small_copies_show_the_detector_what_fills_the_picture():
    van = Actor([(2, -70), (6, 330)], y=160, label="truck", size=(130, 110))
    street = Street([van], most_height=0.45).run(4.3)
    (box,) = street.watcher.boxes(4.3)
    assert street.told() == [("start", "truck")]
    assert (box.top, box.bottom) == pytest.approx((50 / HEIGHT, 160 / HEIGHT), abs=0.03)


def test_boxes_hold_no_other_class_and_no_speck_that_passes_for_a_pet():
    things = [standing(40, label="skis", score=0.99), standing(90, label="dog", score=0.99, size=(10, 10))]
    street = Street([*things, standing(180, label="dog", size=(40, 30))])
    for until_s in (0.1, 65):
        (box,) = street.run(until_s).watcher.boxes(until_s)
        assert box.label == "dog" and box.left > 0.6


def test_an_unsure_person_who_never_moves_leaves_the_boxes():
    street = Street([standing(40, score=0.5), standing(180, score=0.85)])
    assert len(street.run(0.1).watcher.boxes(0.1)) == 2  # all that a single photo can tell
    (box,) = street.run(3).watcher.boxes(3)
    assert box.score == 0.85


def test_motion_that_no_look_can_be_paid_for_is_no_empty_scene():
    street = Street([Actor([(2, -10), (14, 270)])], look_every_s=10)
    assert street.run(4).count() == 0 and street.watcher.problem is None
    assert street.run(9).count() is None and "may be late or missed" in street.watcher.problem
    assert street.run(11).count() == 1


def test_what_is_there_from_the_start_is_counted_in_its_zone_and_only_who_lives_is_told():
    things = [standing(128), standing(40, **CAR), standing(200, score=0.5)]
    street = Street(things, settings=ObjectSettings(zones={"gate": MIDDLE})).run(3)
    assert (street.count(), street.count(zone="gate"), street.count("car")) == (1, 1, 1)
    assert street.told() == street.told("gate") == VISIT[:1]


def dark_between(start_s, end_s):
    def effect(picture, time_s):
        if not start_s < time_s < end_s:
            return picture
        return clock(noise(picture * 0.01 + 8, time_s).clip(0, 255).astype(np.uint8), time_s)

    return effect


def test_darkness_makes_counts_unknown_and_is_no_departure():
    street = Street([Actor([(2, -10), (5, 110), (99, 110)])], dark_between(8, 20)).run(19)
    assert street.count() is street.watcher.boxes(19) is street.watcher.scene()["tracks"] is None
    assert "too dark" in street.watcher.problem and street.looks_after(8) == 0
    assert street.run(25).count() == 1 and street.told() == VISIT[:1] and street.watcher.problem is None


def test_who_went_in_the_dark_ends_when_the_light_is_back():
    street = Street([Actor([(2, -10), (5, 110), (12, 110)])], dark_between(8, 20)).run(25)
    assert street.told() == VISIT and street.events[1][1].at_s == pytest.approx(20, abs=0.7)


def test_a_long_darkness_ends_a_visit_with_its_cause():
    street = Street([Actor([(2, -10), (5, 110), (99, 110)])], dark_between(8, 45)).run(44)
    assert street.told() == VISIT and street.events[1][1].cause == "too dark" and street.count() is None
    assert street.run(47).told() == VISIT + VISIT[:1]


@pytest.mark.parametrize("level", [0, 128, 255])
def test_a_blank_picture_is_no_empty_scene(level):
    street = Street([], lambda picture, time_s: np.full_like(picture, level)).run(2)
    assert street.count() is None and not street.looks


def test_a_dim_picture_is_brightened_for_the_motion_and_the_detector():
    street = Street([Actor(CROSSING)], lambda picture, time_s: picture * 0.15).run(4)
    assert street.looks_after(2) >= 1
    assert all(look.sample.pixels[..., 0].mean() > 80 for _, look in street.looks)


def test_what_shows_in_one_frame_is_not_told():
    street = Street([Actor([(0, 100), (0.1, 100)])])
    assert street.run(0.1).count() == 1
    assert street.run(5).told() == [] and street.count() == 0


def test_a_car_that_only_one_look_has_found_stays_while_it_is_parked():
    path = [(1, -30), (5, 160), (60, 160), (63, 290)]
    street = Street([Actor(path, is_detected=lambda time_s: time_s < 3, **CAR)]).run(59)
    assert street.count("car") == 1
    assert street.run(66).told() == [("start", "car"), ("end", "car")]


def test_a_parked_car_does_not_arrive_when_light_plays_on_it():
    def glinting(picture, time_s):
        if time_s > 3:
            picture[100:130, 90:150] = texture(int(time_s / 6), 60, 30, 0, 255)
        return picture

    car = standing(120, is_detected=lambda time_s: time_s < 1 or time_s > 20, **CAR)
    street = Street([car], glinting).run(40)
    assert street.told() == [] and street.looks_after(20) >= 1


def test_a_look_at_a_walker_shows_only_their_rows():
    street = Street([Actor(CROSSING, size=(16, 30))]).run(5)
    assert street.told() == VISIT[:1] and street.looks[1][1].sample.pixels.shape[0] < 0.6 * HEIGHT


def test_a_fast_car_is_looked_at_in_every_frame_until_it_is_found():
    car = Actor([(2, -40), (3.4, 300)], label="car", size=(70, 50), is_detected=lambda time_s: time_s > 2.9)
    street = Street([car]).run(6)
    assert street.told() == [("start", "car"), ("end", "car")] and street.times()[0] < 3.1


class Phantom(Actor):
    """A box of the detector's, with nothing of its own in the picture."""

    def draw(self, picture, time_s):
        pass


def test_a_second_name_for_one_object_makes_no_second_track():
    street = Street([Actor(CROSSING), Phantom(CROSSING, label="bicycle", score=0.65)]).run(12)
    assert street.told() == VISIT


def test_a_weak_box_on_a_shadow_beside_someone_is_no_second_person():
    shadow = Actor([(2, 42), (6, 202)], score=0.45, is_detected=lambda time_s: time_s < 2.5)
    assert Street([Actor([(2, 60), (6, 220)]), shadow]).run(5).told() == VISIT[:1]


def test_a_post_does_not_come_alive_with_the_box_of_a_passer_by():
    def is_near(time_s):
        return 10 < time_s < 12.5

    post = standing(120, score=0.5, is_detected=lambda time_s: time_s < 1)
    path = [(2, -10), (4, 40), (10, 108), (12.5, 114), (16, 270)]
    walker = Actor(path, levels=(215, 255), is_detected=lambda time_s: not is_near(time_s))
    street = Street([post, walker, Phantom([(0, 120), (20, 120)], is_detected=is_near)]).run(20)
    assert street.told() == VISIT and street.count() == 0


def test_a_track_that_has_taken_up_other_motion_soon_ends():
    def curtain(picture, time_s):
        if time_s > 5:
            picture[80:136, 95:135] = texture(round(10 * time_s), 40, 56, 215, 255)
        return picture

    assert Street([Actor([(2, -10), (5, 110)])], curtain).run(11).told() == VISIT


def test_a_track_does_not_stick_to_the_background():
    path = [(2, 20), (12, 160)]
    loose_box = Phantom(path, y=150, size=(80, 100), score=0.5, is_detected=lambda time_s: time_s > 4)
    street = Street([Actor(path, is_detected=lambda time_s: time_s < 4), loose_box])
    assert street.run(11).count() == 1
    assert street.run(20).count() == 0


def test_a_track_that_drifts_off_the_picture_is_not_counted_out_there():
    car = Actor([(0, 250), (2, 250), (2.4, 266)], label="car", size=(12, 16))
    cover = Actor([(2.1, 247), (9, 247)], size=(12, 18), levels=(215, 255), is_detected=lambda time_s: False)
    street, boxes = Street([car, cover]), []
    while street.time_s < 6:
        boxes += street.run(street.time_s + 0.01).watcher.boxes(street.time_s)
    assert boxes and all(box.left < box.right <= 1 for box in boxes) and street.told() == []


def test_a_box_is_held_while_its_object_is_not_found():
    street = Street([Actor([(2, -10), (6, 150)])]).run(5.5)
    assert [track.is_held for track in street.watcher.scene()["tracks"]] == [False]
    assert [track.is_held for track in street.run(7.5).watcher.scene()["tracks"]] == [True]
