"""Several named cameras on one node."""

import pytest

from maoi import sample_data
from maoi.agent.streams import cameras_of, open_streams
from maoi.cli.common import camera_flags
from maoi.cli.run import _once
from maoi.core.errors import InputError
from maoi.core.settings.load import load_settings, parse_assignments
from support.made_up_node import PERIODIC, MadeUpSensor, never, run_made_up, server
from support.watched_node import camera, run_watched

TWO = {"door": {"source": "a.mp4"}, "yard": {"source": "b.mp4"}}
SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))


def test_the_first_camera_fills_todays_keys_and_each_has_its_own_entry():
    heard = run_made_up(updates=3, cameras=TWO, sensors={"yard": MadeUpSensor("image", never)})
    last, summary = heard.updates[-1], heard.summary
    assert list(heard.records[0].streams) == ["door", "microphone", "radar", "yard"]
    door, yard = last.cameras.values()
    assert (door.i_img, door.age_reset, door.reused) == (last.features.i_img, last.teeth["image"], False)
    assert (yard.i_img, yard.reused) == (0, True) and yard.output
    ages = [summary.cameras["yard"], *summary.modalities.values()]
    assert summary.maoi_measured == pytest.approx(sum(each.maoi for each in ages))


@pytest.mark.parametrize("policy", ["jso", "periodic"])
def test_the_prediction_counts_each_cameras_age(policy):
    parts = {"cameras": TWO, "sensors": {"yard": MadeUpSensor("image")}}
    parts |= {"watch": PERIODIC} if policy == "periodic" else {"plan": {"policy": policy}}
    summary = run_made_up(0.1, duration_s=1000, **parts).summary
    assert summary.maoi_predicted == pytest.approx(summary.maoi_measured, rel=0.05)


def test_the_papers_constants_count_a_second_camera_as_much_as_the_first():
    def predicted(*names):
        cameras = {name: {"source": "a.mp4"} for name in names}
        sensors = {name: MadeUpSensor("image") for name in names[1:]}
        heard = run_made_up(updates=1, cameras=cameras, sensors=sensors, plan={"policy": "jso-paper"})
        return heard.updates[0].maoi_planned

    one, two, three = predicted("a"), predicted("a", "b"), predicted("a", "b", "c")
    assert three - two == pytest.approx(two - one) and two > 1.2 * one


def test_a_node_with_one_camera_has_no_such_entries():
    heard = run_made_up(updates=2)
    assert heard.updates[-1].cameras == heard.summary.cameras == {}


def test_each_cameras_picture_goes_to_the_edge():
    sensors = {"yard": MadeUpSensor("image")}
    last = run_made_up(
        updates=2, cameras=TWO, sensors=sensors, link=server(), plan={"place": "edge"}
    ).updates[-1]
    assert last.jobs == {"edge": 6} and all(each.output and each.boxes for each in last.cameras.values())


def test_losing_one_camera_leaves_the_others_events_alone(monkeypatch):
    lost = {"yard": MadeUpSensor("image", is_down=lambda now_s: now_s > 10, is_live=True)}
    heard = run_watched(monkeypatch, {"image": [camera(6), camera(7)]}, 11.5, cameras=TWO, sensors=lost)
    assert [(event.source, event.phase, event.cause) for event in heard.events] == [
        *(("door", "start", None), ("yard", "start", None)),
        *(("yard", "end", "camera lost"), ("door", "end", "run ended")),
    ]
    assert [notice.message for notice in heard.of("notice")] == ["The camera yard is down: unplugged"]
    last = heard.updates[-1]
    assert (last.cameras["yard"].output, last.cameras["yard"].boxes) == (None, None) and last.outputs.image
    assert {scene.source for scene in heard.scenes} == {"door", "yard"}


def test_the_weightier_camera_gets_more_looks(monkeypatch):
    watchers, sensors = [camera(0.1), camera(0.1)], {"yard": MadeUpSensor("image")}
    plan = {"weights": {"yard": 4}}
    run_watched(monkeypatch, {"image": watchers}, 200, 1, cameras=TWO, sensors=sensors, plan=plan)
    assert len(watchers[1].looks_s) > 2 * len(watchers[0].looks_s) > 40


def test_a_camera_has_its_own_zones_and_inherits_the_rest():
    tables = TWO | {"yard": {"source": 1, "zones": {"gate": SQUARE}, "rotate": 180}}
    door, yard = cameras_of(
        load_settings(overrides={"cameras": tables, "objects": {"classes": "cat"}})
    ).values()
    assert (door.objects.zones, yard.objects.zones) == ({}, {"gate": SQUARE})
    assert (yard.objects.classes, yard.sensors.camera, yard.sensors.rotate) == (("cat",), "1", 180)


def test_set_reaches_a_camera_s_keys_and_one_that_is_off_keeps_its_weight():
    given = [f"cameras.yard.source={sample_data.CAMERA}", "cameras.yard.rotate=90", "plan.weights.yard=2"]
    given += ["cameras.door.source=off", "plan.weights.door=3"]
    (yard,) = open_streams(load_settings(overrides=parse_assignments(given)), loop=False)
    yard.sensor.close()
    assert (yard.name, yard.weight, yard.settings.sensors.rotate) == ("yard", 2, 90)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"cameras": {"front door": {"source": "0"}}}, "no camera's name"),
        ({"cameras": {"radar": {"source": "0"}}}, "'radar' is taken"),
        ({"cameras": {"a": {"source": "0"}, "A": {"source": "1"}}}, "'A' is taken"),
        ({"cameras": {"a": {"rotate": 90}}}, "source"),
        ({"cameras": {f"c{n}": {"source": "0"} for n in range(9)}}, "the limit is 8"),
        ({"sensors": {"camera": str(sample_data.CAMERA)}, "plan": {"weights": {"door": 2}}}, "'door'"),
    ],
)
def test_wrong_cameras_are_refused(overrides, cause):
    with pytest.raises(InputError, match=cause):
        open_streams(load_settings(overrides=overrides), loop=False)


def test_flags_name_cameras_and_refuse_another_source_twice():
    assert camera_flags(["rtsp://cam/a?b=c"]) == ("rtsp://cam/a?b=c", None)
    assert camera_flags(["0", "yard=rtsp://cam/a?b=c", "1"])[1] == {
        "camera": {"source": "0"},
        "yard": {"source": "rtsp://cam/a?b=c"},
        "camera3": {"source": "1"},
    }
    for refused in (lambda: camera_flags(["a=0", "a=1"]), lambda: _once("--mic", ["0", "1"])):
        with pytest.raises(InputError):
            refused()
