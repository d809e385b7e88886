import csv
import json
import shutil

import pytest

from maoi import Settings, sample_data
from maoi.comparison.events.judging import Start, Told, judge
from maoi.comparison.events.labels import Happening, Labelled, read_labelled
from maoi.comparison.events.tellers import label_warnings
from maoi.core.errors import InputError

SENSORS = Settings().sensors


def test_commands_by_hand():
    words = [Happening("go", 1, 1.5, 1.5), Happening("stop", 5, 5.5, 5.5), Happening("no", 9, 9.5, 9.5)]
    starts = [Start("go", 1.9), Start("go", 2.5), Start("yes", 5.8), Start("no", 11.0), Start("stop", 30)]
    tally = judge(Labelled(sample_data.MIC, "audio", 1800, words, (0, 1800)), Told(starts, [], 1800, 360))
    figures = tally.figures(has_visits=False)
    keys = ("caught", "caught_within_1_s", "median_delay_s", "false_per_hour", "power_w")
    assert [figures[key] for key in keys] == pytest.approx([2 / 3, 1 / 3, 0.95, 6, 0.2])
    assert (tally + tally).figures(has_visits=False) == figures | {"due": 6, "false": 6}


def test_visits_from_boxes_by_hand(tmp_path):
    video = shutil.copy(sample_data.CAMERA, tmp_path / "street.mp4")  # 640 by 480, 10 Hz
    rows = [f"{frame},1,person,500,100,50,100" for frame in range(101)]
    rows += [f"{frame},2,person,{4 * (frame - 45)},300,50,100" for frame in range(40, 81)]
    (tmp_path / "street.csv").write_text("\n".join(["frame,id,label,x,y,w,h", *rows]))
    recording = read_labelled(video, SENSORS)
    assert [visit.due_s for visit in recording.happenings] == [None, pytest.approx(4.6)]
    walker, nowhere = (0.05, 0.62, 0.12, 0.83), (0.4, 0.0, 0.5, 0.1)
    starts = [Start("person", 5.0, walker), Start("person", 6.0, walker), Start("person", 7, nowhere)]
    present = [(0.0, ["person", "car"]), (5.0, ["person", "person"])]
    told = Told([*starts, Start("car", 1, nowhere)], present, 30, 0)
    figures = judge(recording, told).figures(has_visits=True)
    # One too few from 4 to 5 s, and one too many from 8 to 10 s. Nobody labelled the cars.
    keys = ("caught", "median_delay_s", "starts_per_visit", "false", "count_error", "mean_count")
    assert [figures[key] for key in keys] == pytest.approx([1, 0.4, 2, 1, 0.3, 1.4])


@pytest.mark.parametrize(
    ("labels", "named"),
    [
        (None, "has no labels: write mic.events.csv"),
        ("kind,label,start_s\ncommand,go,1\n", "no column 'end_s'"),
        ("kind,label,start_s,end_s\ncommand,go,1810,2120\n", "line 2: 1810 to 2120 s is not within its 30 s"),
        ("kind,label,start_s,end_s\nobject,cat,1,2\n", "gives 'command' events"),
        ("Kind,Label,Start (s),End (s)\nCommand.,,1,2\n", "line 2: its label is missing"),
    ],
)
def test_bad_labels_are_named(tmp_path, labels, named):
    sound = shutil.copy(sample_data.MIC, tmp_path / "mic.flac")
    if labels:
        (tmp_path / "mic.events.csv").write_text(labels)
    with pytest.raises(InputError, match=named):
        read_labelled(sound, SENSORS)


def test_a_header_alone_says_that_nothing_happens(tmp_path):
    sound = shutil.copy(sample_data.MIC, tmp_path / "mic.flac")
    (tmp_path / "mic.events.csv").write_text("kind,label,start_s,end_s\n")
    assert read_labelled(sound, SENSORS).happenings == []


@pytest.mark.full
def test_the_command_scores_the_sample_and_draws(maoi_cli, tmp_path):
    done = maoi_cli("score", sample_data.MIC, "--budget", 0.2, "--json", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    rows = {row["agent"]: row for row in map(json.loads, done.stdout.splitlines())}
    assert list(rows) == ["maoi", "periodic", "always-on"]
    assert (rows["maoi"]["due"], rows["maoi"]["caught"], rows["maoi"]["false"]) == (6, 1, 0)
    assert len(list(csv.DictReader((tmp_path / "events.csv").read_text().splitlines()))) == 3
    assert (tmp_path / "events.png").read_bytes().startswith(b"\x89PNG")


def visits_of(tmp_path, boxes):
    """`boxes` are frame, id, x, y, w and h in the sample video: 640 by 480, at 10 Hz."""
    video = shutil.copy(sample_data.CAMERA, tmp_path / "street.mp4")
    rows = [f"{frame},{number},person,{x},{y},{w},{h}" for frame, number, x, y, w, h in boxes]
    (tmp_path / "street.csv").write_text("\n".join(["frame,id,label,x,y,w,h", *rows]))
    visits = read_labelled(video, SENSORS).happenings
    return [(round(v.first_s, 1), v.due_s and round(v.due_s, 1), round(v.end_s, 1)) for v in visits]


def test_masks_that_break_up_join_and_part_are_two_visits(tmp_path):
    boxes = []
    for step in range(60):
        one, other = 10 * step, 590 - 9 * step
        if abs(one - other) < 50:
            boxes.append((10 + step, -1, min(one, other), 100, abs(one - other) + 50, 100))
        else:
            boxes += [(10 + step, -1, x, 100, 50, 100) for x in (one, other)]
        boxes.append((10 + step, -1, one + 10, 205, 15, 15))  # a foot
    assert visits_of(tmp_path, boxes) == [(1.0, 1.1, 6.9)] * 2


def test_boxes_that_do_not_overlap_from_frame_to_frame_are_one_visit(tmp_path):
    walker = [(10 + 7 * step, -1, 45 * step, 300, 30, 90) for step in range(12)]
    other = [(38 + 7 * step, -1, 610 - 45 * step, 50, 30, 90) for step in range(8)]
    assert visits_of(tmp_path, walker + other) == [(1.0, 1.7, 8.7), (3.8, 4.5, 8.7)]


@pytest.mark.parametrize(("first_frame", "due_s"), [(10, 1.1), (30, None)])
def test_a_small_car_that_passes_a_large_one_does_not_arrive_afterwards(tmp_path, first_frame, due_s):
    truck = [(frame, -1, 200, 100, 200, 200) for frame in range(80)]
    car = [(frame, -1, 8 * (frame - 10), 305, 50, 40) for frame in range(first_frame, 80)]
    assert [visit[1] for visit in visits_of(tmp_path, truck + car)] == [None, due_s]


def test_who_comes_through_a_door_is_in_full_view_at_half_their_size(tmp_path):
    boxes = [(20 + step, 1, 300, 100, min(5 * step + 5, 50), 100) for step in range(30)]
    assert visits_of(tmp_path, [(0, 2, 9, 9, 9, 9), *boxes])[1] == (2.0, 2.4, 4.9)


def test_the_time_in_which_what_was_last_told_is_wrong():
    words = [Happening("go", 1, 2, 2), Happening("stop", 5, 6, 6)]
    told = Told([Start("go", 2.5), Start("no", 4), Start("stop", 5.5)], [], 10, 0)
    tally = judge(Labelled(sample_data.MIC, "audio", 10, words, (0, 10)), told)
    assert tally.wrong_s == pytest.approx(0.5 + 1.5)
    visit = Labelled(sample_data.RADAR, "signal", 10, [Happening("presence", 2, 2, 6)], (0, 10))
    figures = judge(visit, Told([], [(3, ["presence"]), (9, [])], 10, 0)).figures(has_visits=True)
    keys = ("wrong_share", "occupied_told", "empty_told_occupied")
    assert [figures[key] for key in keys] == pytest.approx([0.4, 0.75, 0.5])


def test_labels_follow_a_run_that_starts_late_and_loops():
    played = read_labelled(sample_data.RADAR, SENSORS).as_played(skip_s=10, duration_s=42.5)
    spans_s = [(each.first_s, each.due_s, each.end_s) for each in played.happenings]
    assert spans_s == [pytest.approx(each) for each in [(0, None, 2), (12, 12, 32), (42, None, 42.5)]]
    partly = Labelled(sample_data.CAMERA, "image", 10, [], (4, 8)).as_played(skip_s=5, duration_s=20)
    tally = judge(partly, Told([Start("person", at_s) for at_s in (1, 6, 10, 16)], [], 20, 0))
    assert (tally.labelled_s, tally.false) == pytest.approx((8, 2))


def test_a_clock_that_jumps_is_refused(tmp_path):
    rows = (
        f"{n},{n / 10 + 1.7e9 * (n >= 50):.1f},{n % 7 / 10},2,0,0.5\n" for n in range(100) for _ in range(2)
    )
    (tmp_path / "radar.csv").write_text("frame,time_s,x,y,z,velocity\n" + "".join(rows))
    with pytest.raises(InputError, match=r"its time jumps from 4\.9 to 1,700,000,005\.0 s"):
        read_labelled(tmp_path / "radar.csv", SENSORS, is_empty=True)


def test_a_label_that_the_agent_never_gives_is_named():
    visits = [Happening(label, 1, 1, 2) for label in ("pedestrian", "person", "vehicle", "object")]
    video = Labelled(sample_data.CAMERA, "image", 30, visits, (0, 30))
    [warning] = label_warnings(video, ["go"], Settings())
    assert "camera.mp4: the label 'pedestrian' can never be caught" in warning
    assert list(label_warnings(read_labelled(sample_data.MIC, SENSORS), [], Settings())) == []
