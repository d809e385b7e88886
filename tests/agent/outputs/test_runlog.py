import errno
import json
import os
import signal
import subprocess
import sys
import threading
from io import FileIO
from pathlib import Path

import pytest

from maoi.agent.outputs import open_sinks
from maoi.agent.outputs.runlog import folder as log_folder
from maoi.agent.outputs.runlog import read_run, read_runs, writer
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.records import NoticeRecord, OutputRecord
from support.records import (
    MARKUP,
    PERSON,
    WATCHED,
    event,
    save_log,
    start_record,
    summary_record,
    update_record,
    whole_run,
)
from support.waiting import wait_until

TESTS = Path(__file__).parents[2]


def open_log(folder, **settings):
    (log,) = open_sinks(Settings(outputs={"out": str(folder), **settings}))
    return log


def write(folder, records, **settings):
    log = open_log(folder, **settings)
    for record in records:
        log.publish(record)
    log.close()
    return log


@pytest.fixture(autouse=True)
def _patient_close(monkeypatch):
    """On a busy machine, hundreds of records published at once outlast the usual wait."""
    monkeypatch.setattr(writer, "_CLOSE_WAIT_S", 120.0)


def seqs(run):
    return [update.seq for update in run.updates]


def bytes_in(folder):
    return sum(path.stat().st_size for path in folder.glob("*.jsonl"))


def test_records_come_back_as_they_were(tmp_path):
    records = whole_run(3, name=MARKUP + "\n\u2028")
    answer = OutputRecord(seq=0, modality="image", output=records[1].outputs.image, age_s=0.1)
    assert write(tmp_path / "new" / "folder", [*records[:2], answer, *records[2:]]).missed == 0

    run = read_run(tmp_path / "new" / "folder")
    assert [run.start, *run.updates, run.summary] == records
    lines = [json.loads(line) for line in run.files[0].read_text().splitlines()]
    assert [line["type"] for line in lines] == ["start", "update", "update", "update", "summary"]
    assert lines[0]["version"] == 1


def test_a_file_name_that_is_not_unicode_is_logged(tmp_path):
    source = os.fsdecode(b"caf\xe9.mp4")
    write(tmp_path, [start_record(sources={"image": source}), update_record(0, reason=source)])
    run = read_run(tmp_path)
    assert (seqs(run), run.damaged_lines) == ([0], 0)


def test_the_version_1_example_opens():
    run = read_run(TESTS / "formats" / "run-log-v1.jsonl")
    assert (run.start.version, len(run.updates), run.summary.updates, run.damaged_lines) == (1, 3, 3, 0)


def test_events_are_logged_and_stay_out_of_the_records(tmp_path):
    events = [event("object", "person", box=PERSON, zone=MARKUP), event("command", "go", number=2)]
    log = open_log(tmp_path)
    log.publish(start_record(watched=WATCHED))
    log.tell(events[0], None)
    log.publish(update_record(0))
    log.tell(events[1], None)
    log.close()
    run = read_run(tmp_path)
    assert (run.start.version, run.events, list(run.records())) == (1, events, [update_record(0)])
    assert [entry.type for entry in run.entries()] == ["event", "update", "event"]


def test_the_example_with_events_opens():
    run = read_run(TESTS / "formats" / "run-log-v1-events.jsonl")
    assert (run.start.version, len(run.updates), run.summary.updates, run.damaged_lines) == (1, 2, 2, 0)
    assert {told.kind for told in run.events} == set(WATCHED)
    assert (run.events[1].box, run.events[-1].cause) == (PERSON, "run ended")


@pytest.mark.parametrize("filler", [b"", b"\0" * 5000])
def test_a_cut_anywhere_costs_only_the_last_line(tmp_path, filler):
    write(tmp_path, whole_run(4))
    (path,) = tmp_path.iterdir()
    content = path.read_bytes()
    for cut in range(content.index(b"\n") + 1, len(content), 97):
        path.write_bytes(content[:cut] + filler)
        run = read_run(tmp_path)
        assert seqs(run) == list(range(min(4, content[: cut + 1].count(b"\n") - 1)))
        assert run.damaged_lines <= 1


def test_a_killed_agent_leaves_what_it_published(tmp_path):
    script = (
        "import sys, time; from pathlib import Path; from maoi.agent.outputs.runlog import RunLog;"
        "from support.records import whole_run;"
        "log = RunLog(Path(sys.argv[1]), max_bytes=10**9, sync_s=3600);"
        "[log.publish(record) for record in whole_run(5)[:-1]]; time.sleep(300)"
    )
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], cwd=TESTS) as agent:
        try:
            wait_until(lambda: sum(path.read_bytes().count(b"\n") for path in tmp_path.iterdir()) == 6)
        finally:
            agent.kill()
    run = read_run(tmp_path)
    assert (seqs(run), run.summary) == ([0, 1, 2, 3, 4], None)


def test_reusing_a_folder_loses_nothing(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write(tmp_path, whole_run(2, "first"))
    first = read_run(tmp_path).files[0]
    first.write_bytes(cut := first.read_bytes()[:-20])
    (tmp_path / "run-0002.jsonl").write_text('{"type":"sta')
    write(tmp_path, whole_run(3, "second"))

    assert [(run.start.name, seqs(run)) for run in read_runs(tmp_path)] == [
        ("first", [0, 1]),
        ("second", [0, 1, 2]),
    ]
    assert read_run(tmp_path).start.name == "second"
    assert read_run(first).start.name == "first"
    assert first.read_bytes() == cut
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_agents_sharing_a_folder_keep_their_runs_apart(tmp_path):
    together = threading.Barrier(4)

    def agent(name):
        together.wait()
        write(tmp_path, whole_run(60, name), log_max_mb=1.0)

    threads = [threading.Thread(target=agent, args=[name]) for name in "abcd"]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    runs = read_runs(tmp_path)
    assert sorted(run.start.name for run in runs) == list("abcd")
    assert all(seqs(run) == list(range(60)) and len(run.files) > 1 for run in runs)


def test_the_cap_keeps_the_newest_updates_and_spares_other_files(tmp_path, caplog):
    (tmp_path / "mine.jsonl").write_bytes(b"")
    quiet = open_log(tmp_path)
    quiet.publish(start_record("quiet"))
    wait_until(lambda: bytes_in(tmp_path))
    write(tmp_path, whole_run(300, "busy"), log_max_mb=0.1)

    assert 70_000 < bytes_in(tmp_path) <= 100_000
    still_open, busy = read_runs(tmp_path)
    quiet.close()
    assert still_open.start.name == "quiet"
    assert seqs(busy) == list(range(seqs(busy)[0], 300))
    assert busy.summary.updates == 300
    assert (tmp_path / "mine.jsonl").exists()
    assert caplog.text.count("outputs.log_max_mb") == 1


def test_the_cap_holds_over_many_restarts(tmp_path):
    for attempt in range(40):
        write(tmp_path, whole_run(2, f"attempt {attempt}"), log_max_mb=0.1)
    assert bytes_in(tmp_path) <= 100_000
    assert read_run(tmp_path).start.name == "attempt 39"


class Disk:
    """Stands in for the kernel, which writes what fits and refuses the next write."""

    def __init__(self, monkeypatch):
        disk = self
        self.free_bytes = 10**9
        self.moving = threading.Event()
        self.moving.set()

        class File(FileIO):
            def write(self, content):
                disk.moving.wait()
                if not disk.free_bytes:
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                written = super().write(content[: min(len(content), disk.free_bytes)])
                disk.free_bytes -= written
                return written

        monkeypatch.setattr(log_folder, "FileIO", File)


@pytest.mark.parametrize("full_from", [0, 2])
def test_a_full_disk_is_counted_reported_and_outlived(tmp_path, monkeypatch, full_from):
    disk = Disk(monkeypatch)
    disk.free_bytes = 100 + sum(len(r.model_dump_json()) for r in whole_run(2)[:-1]) * bool(full_from)
    log = open_log(tmp_path)
    for record in whole_run(5)[:-1]:
        log.publish(record)
    wait_until(lambda: log.missed == 5 - full_from)
    assert "No space left on device" in log.problem()

    disk.free_bytes = 10**9
    log.publish(update_record(5))
    log.close()
    run = read_run(tmp_path)
    assert (seqs(run), run.damaged_lines, log.problem()) == ([*range(full_from), 5], 0, None)
    assert [notice.message for notice in run.notices] == [
        f"{5 - full_from} records could not be written to this log"
    ]


def test_a_write_that_the_kernel_cuts_short_is_taken_back(tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
    try:
        log = write(tmp_path, whole_run(10)[:-1])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    run = read_run(tmp_path)
    assert 0 < log.missed == 10 - len(run.updates)
    assert run.damaged_lines == 0


def test_a_notice_that_just_fits_on_a_full_disk_is_no_recovery(tmp_path, monkeypatch):
    class NearlyFull(FileIO):
        def write(self, content):
            if b'"type":"update"' in content:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(content)

    monkeypatch.setattr(log_folder, "FileIO", NearlyFull)
    notice = NoticeRecord(time_s=0, level="warning", subject="log", message="full")
    log = write(tmp_path, [start_record(), update_record(0), notice])
    assert notice in read_run(tmp_path).notices
    assert "No space left" in log.problem()


def test_a_stuck_disk_holds_up_nobody(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MAX_WAITING_RECORDS", 10)
    disk = Disk(monkeypatch)
    disk.moving.clear()
    log = open_log(tmp_path)
    for record in whole_run(50):
        log.publish(record)
    assert "not keeping up" in log.problem()
    disk.moving.set()
    log.close()
    run = read_run(tmp_path)
    assert 40 <= log.missed == 50 - len(run.updates)
    assert run.summary == summary_record(50)


def test_logging_goes_on_after_the_open_file_is_deleted(tmp_path):
    log = open_log(tmp_path / "runs")
    log.publish(start_record())
    wait_until(lambda: bytes_in(tmp_path / "runs"))
    read_run(tmp_path / "runs").files[0].unlink()
    (tmp_path / "runs").rmdir()
    log.publish(update_record(7))
    log.close()
    assert seqs(read_run(tmp_path / "runs")) == [7]


@pytest.mark.parametrize(("sync_s", "syncs"), [(0, 6), (3600, 2)])
def test_flushes_follow_the_setting(tmp_path, monkeypatch, sync_s, syncs):
    log = open_log(tmp_path, log_sync_s=sync_s)
    calls = []
    monkeypatch.setattr(os, "fsync", calls.append)
    for record in whole_run(3):
        log.publish(record)
    log.close()
    assert len(calls) == syncs


def test_a_run_that_never_started_leaves_no_file(tmp_path):
    open_log(tmp_path).close()
    assert not list(tmp_path.iterdir())


def test_a_file_is_refused_as_the_folder(tmp_path):
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(InputError, match="taken: it is a file, not a folder"):
        open_log(tmp_path / "taken")
    assert (tmp_path / "taken").read_text() == "mine"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_renamed_and_resaved_log_is_read_too(tmp_path, encoding):
    path = save_log(tmp_path, whole_run(2, "Tür"), "saved.jsonl")
    path.write_text(path.read_text("utf-8") + '{"type": "Update"}', encoding, newline="\r\n")
    for run in read_run(path), read_run(tmp_path):
        assert (run.start.name, seqs(run), run.damaged_lines) == ("Tür", [0, 1], 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0", "is not a run log"),
        (b"[" * 100_000, "is not a run log"),
        (b'{"type": "start", "version": 2}\n', "version 2, which needs a newer maoi"),
        (b'{"type": "start", "version": 1}\n', "line 1: name: Field required"),
        (f"{start_record('a').model_dump_json()}\n{start_record('b').model_dump_json()}".encode(), "one run"),
    ],
    ids=["empty", "picture", "nested", "newer", "incomplete", "joined"],
)
def test_other_files_are_refused_with_the_cause(tmp_path, content, message):
    (tmp_path / "some.jsonl").write_bytes(content)
    with pytest.raises(InputError, match=rf"some\.jsonl.*{message}"):
        list(read_run(tmp_path / "some.jsonl").records())


def test_a_folder_without_logs_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no run log"):
        read_run(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        read_run(tmp_path / "typo")
