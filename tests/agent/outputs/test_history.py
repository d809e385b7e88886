import errno
import json
import os
import time
import tracemalloc
from datetime import UTC, datetime, timedelta
from io import FileIO
from pathlib import Path

import cv2
import numpy as np
import pytest
from typer.testing import CliRunner

from maoi.agent.outputs import open_sinks
from maoi.agent.outputs.runlog import folder as log_folder
from maoi.agent.outputs.runlog import index, read_run, read_runs, writer
from maoi.agent.outputs.runlog.history import History, Query
from maoi.cli.main import app
from maoi.core.errors import InputError
from maoi.core.periods import period_s
from maoi.core.settings import Settings
from support.records import MARKUP, PERSON, event, frame, save_log, start_record, update_record, whole_run
from support.waiting import wait_until

EVENING = datetime(2026, 3, 13, 20, tzinfo=UTC)


@pytest.fixture(autouse=True)
def _patient_close(monkeypatch):
    monkeypatch.setattr(writer, "_CLOSE_WAIT_S", 120.0)


def open_log(folder, **settings):
    (log,) = open_sinks(Settings(outputs={"out": str(folder), **settings}))
    log.publish(start_record())
    return log


def dated(hours, number, kind="object", label="person", **more):
    return event(kind, label, number=number, time=(EVENING + timedelta(hours=hours)).isoformat(), **more)


def listed(folder, *options):
    done = CliRunner().invoke(app, ["history", str(folder), "--json", *options], catch_exceptions=False)
    return [json.loads(line) for line in done.stdout.splitlines()]


def ids(folder, *options):
    return [past["id"] for past in listed(folder, *options)]


@pytest.mark.parametrize(("size", "kept"), [((60, 80), (240, 320)), ((1920, 1080), (640, 360))])
def test_a_start_keeps_the_whole_frame_with_its_box(tmp_path, size, kept):
    log = open_log(tmp_path, pictures=True)
    log.tell(dated(0, 1, box=PERSON), frame(1, size=size))
    log.tell(dated(1, 1, phase="end", box=PERSON), frame(2))
    log.tell(dated(2, 2, "command", "stop"), None)
    log.close()
    start, end, command = listed(tmp_path)
    assert (end["picture"], command["picture"], Path(start["picture"]).is_absolute()) == (None, None, True)
    bgr = cv2.imread(start["picture"])
    height, width = kept
    assert bgr.shape[:2] == kept
    # Red where the person is, blue around, and orange, which has green in it, on the box's left side.
    row = bgr[round(0.7 * height)].astype(int)
    assert (row[round(0.4 * width)].argmax(), row[5].argmax()) == (2, 0)
    assert np.flatnonzero(row[:, 1] > 90)[0] == pytest.approx(0.25 * width, abs=3)


def test_pictures_are_off_by_default_and_need_a_folder(tmp_path):
    log = open_log(tmp_path)
    log.tell(dated(0, 1, box=PERSON), frame(1))
    log.close()
    assert [path.name for path in tmp_path.iterdir()] == ["run-0001.jsonl"]
    with pytest.raises(InputError, match="--out"):
        open_sinks(Settings(outputs={"pictures": True}))


def test_pictures_count_against_the_cap_and_the_oldest_go_first(tmp_path):
    for run in range(3):
        log = open_log(tmp_path, pictures=True, log_max_mb=0.2)
        for number in range(30 * run, 30 * run + 30):
            log.tell(dated(number, number, box=PERSON), frame(number))
        log.close()
        if run == 0:  # its pictures must not stay for ever
            next(tmp_path.glob("*.jsonl")).unlink()
    assert 150_000 < sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file()) <= 200_000
    found = listed(tmp_path)
    assert [past["id"] for past in found] == list(range(90 - len(found), 90))
    assert {Path(past["picture"]) for past in found} == set(tmp_path.rglob("*.jpg"))


def test_events_wait_out_a_full_disk(tmp_path, monkeypatch):
    class Full(FileIO):
        is_full = True

        def write(self, content):
            if self.is_full:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return super().write(content)

    monkeypatch.setattr(log_folder, "FileIO", Full)
    log = open_log(tmp_path, pictures=True)
    log.tell(dated(0, 1, box=PERSON), frame(1))
    log.publish(update_record(0))
    wait_until(lambda: log.missed)
    Full.is_full = False
    log.publish(update_record(1))
    log.close()
    (past,) = listed(tmp_path)
    assert (log.missed, cv2.imread(past["picture"]).shape) == (1, (240, 320, 3))


def test_filters_work_across_runs_folders_and_releases(tmp_path):
    first = [dated(1, 1, source="yard"), dated(3, 2, zone=MARKUP, source="gate"), dated(2, 3, label="car")]
    save_log(tmp_path, [start_record(), *first])
    save_log(tmp_path / "shed", [start_record(), dated(7, 4, "command", "stop")], "renamed.jsonl")
    old = event("presence", "presence", at_s=3600, number=5)
    save_log(tmp_path, [start_record(started_at="2026-03-14T09:00:00+02:00"), old], "run-0002.jsonl")

    assert ids(tmp_path) == [1, 3, 2, 4, 5]
    assert datetime.fromisoformat(listed(tmp_path)[-1]["time"]) == EVENING + timedelta(hours=12)
    assert ids(tmp_path, "--since", "2026-03-13T22:00Z", "--until", "2026-03-14T03:00Z") == [3, 2]
    assert ids(tmp_path, "--source", "yard", "--source", "radar") == [1, 5]
    assert ids(tmp_path, "--kind", "object", "--label", "person") == [1, 2]
    assert ids(tmp_path, "--zone", MARKUP) == [2]
    with pytest.raises(InputError, match="--kind must be one of"):
        listed(tmp_path, "--kind", "person")
    (tmp_path / "other.jsonl").write_text('{"type": "event"}\n')
    with pytest.raises(InputError, match="is not a run log"):
        listed(tmp_path / "other.jsonl")
    assert len(ids(tmp_path)) == 5


def test_a_log_names_no_file_but_its_pictures(tmp_path):
    (tmp_path / "private.jpg").write_bytes(b"mine")
    log = save_log(tmp_path / "runs", [start_record()])
    with log.open("a") as file:
        print(json.dumps(dated(0, 1).model_dump() | {"picture": "../private.jpg"}), file=file)
    assert listed(log)[0]["picture"] is None


def test_the_index_spares_reading_and_follows_its_log(tmp_path, monkeypatch):
    monkeypatch.setattr(index, "_CHUNK_BYTES", 5000)
    records = [record for number in range(60) for record in (update_record(number), dated(number, number))]
    log = save_log(tmp_path, [start_record(), *records])
    content, stored = log.read_bytes(), log_folder.index_path(log)
    assert ids(tmp_path) == list(range(60)) and stored.exists()

    with monkeypatch.context() as patch:
        patch.delattr(index, "from_json")
        assert len(History.of(tmp_path).find(Query(until_s=EVENING.timestamp() + 7200))) == 2
    last = dated(60, 60).model_dump_json().encode()
    lines = content.splitlines(keepends=True)
    for changed, expected in [
        (content + last[:50], range(60)),
        (content + last, range(61)),
        (content + last + b"\n", range(61)),
        (content.replace(b"\n", b"\r"), range(60)),
        (b"".join(lines[:21] + lines[23:]), [*range(10), *range(11, 60)]),
        (b"".join(lines[3:]), range(1, 60)),
        (content.decode().encode("utf-16"), range(60)),
    ]:
        log.write_bytes(changed)
        assert ids(tmp_path) == list(expected)
    log.write_bytes(content)
    ids(tmp_path)
    for damaged in b"", stored.read_bytes()[:-16], stored.read_bytes()[:-3] + b"abc":
        stored.write_bytes(damaged)
        assert ids(tmp_path) == list(range(60))


def test_indexing_a_long_log_takes_little_memory_and_keeps_none(tmp_path):
    log = save_log(tmp_path, [start_record(), *(dated(number, number) for number in range(5000))])
    assert log.stat().st_size > 1e6
    tracemalloc.start()
    try:
        assert len(index.index_of(log, None).entries) == 2 * 5000
        kept_bytes, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept_bytes < 1e5 and peak_bytes < 7e5


def test_a_log_that_is_emptied_goes_on_in_a_new_file(tmp_path, caplog):
    log = open_log(tmp_path)
    path = wait_until(lambda: next((path for path in tmp_path.iterdir() if path.stat().st_size), None))
    os.truncate(path, 0)
    log.publish(update_record(1))
    log.close()
    run = read_run(tmp_path)
    assert (run.updates, run.damaged_lines) == ([update_record(1)], 0)
    assert "changed by another program" in caplog.text


def test_a_damaged_log_is_named_and_blocks_no_other(tmp_path, caplog):
    save_log(tmp_path, whole_run(2, "headless")[1:])
    save_log(tmp_path, whole_run(2, "new"), "run-0002.jsonl")
    save_log(tmp_path, [start_record("renamed", started_at="2025-01-01T00:00:00+00:00")], "monday.jsonl")
    save_log(tmp_path / "shed", [start_record("below", started_at="2027-01-01T00:00:00+00:00")])
    assert read_run(tmp_path).start.name == "new"
    assert [run.start.name for run in read_runs(tmp_path)] == ["renamed", "new", "below"]
    assert "run-0001.jsonl is not a run log" in caplog.text


@pytest.fixture
def in_berlin(monkeypatch):
    if not hasattr(time, "tzset"):
        pytest.skip("this system cannot change its time zone")
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    ("day", "since", "until", "first", "last"),
    [
        (None, "22:00", "6:00", "03-28T21:00", "03-29T04:00"),  # the clocks go forward in this night
        ("today", None, None, "03-28T23:00", "03-29T22:00"),
        ("2026-03-01", "23:30", "01:00", "03-01T22:30", "03-02T00:00"),
        (None, "8h", "today 7:00", "03-28T22:00", "03-29T05:00"),
        (None, "yesterday", "2026-03-28 12:00", "03-27T23:00", "03-28T11:00"),
    ],
)
def test_periods_are_local(in_berlin, day, since, until, first, last):
    expected = tuple(datetime.fromisoformat(f"2026-{end}Z").timestamp() for end in (first, last))
    assert period_s(day, since, until, datetime(2026, 3, 29, 8)) == expected


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (("monday", None, None), "--day takes"),
        ((None, "25:00", None), "--since takes"),
        ((None, None, "9" * 30 + "d"), "--until takes"),
        ((None, "today", "yesterday"), "not after its start"),
    ],
)
def test_a_bad_period_names_its_option(given, message):
    with pytest.raises(InputError, match=message):
        period_s(*given, datetime(2026, 3, 29, 8))
