import json

import pytest

from maoi.cli.terminal import Terminal
from maoi.core.types.events import Event
from maoi.core.types.records import CalibrationInfo, Health
from maoi.core.types.results import ImageOutput, Outputs
from support.records import PERSON, WATCHED, event, start_record, summary_record, update_record

STOP = event("command", "stop", 2.46)


@pytest.fixture
def printed(capfd, monkeypatch):
    monkeypatch.setattr("maoi.cli.terminal._SAME_MOMENT_WAIT_S", 60.0)  # closing ends the wait

    def print_all(*records, as_json=False, events=False):
        terminal = Terminal(as_json=as_json, events=events, on_closed_pipe=lambda: None)
        for record in records:
            terminal.tell(record, None) if isinstance(record, Event) else terminal.publish(record)
        terminal.close()
        return [text.splitlines() for text in capfd.readouterr()]

    return print_all


def test_json_has_events_only_when_asked(printed):
    records = start_record(watched=WATCHED), STOP, update_record(0)
    plain, asked = ([*map(json.loads, printed(*records, as_json=True, events=on)[0])] for on in (False, True))
    assert asked[1:] == plain == [records[2].model_dump(mode="json")]
    assert asked[0] == {
        **{"type": "event", "kind": "command", "phase": "start", "id": 1, "label": "stop", "score": 0.9},
        **{"at_s": 2.46, "reported_s": 2.96, "box": None, "zone": None, "cause": None},
        **{"source": None, "time": None},
    }


def test_people_get_the_whole_chain_and_a_line_an_event(printed):
    origin = CalibrationInfo(file=None, processor="Cortex-A72", created="2026-01-04T10:00:00", quick=True)
    understood = {"signal": "x, y in m, at 10 Hz"}
    start = start_record(
        watched=WATCHED, understood=understood, o_base={"resnet": 3.63e9}, calibration=origin
    )
    totals = {"events_told": {"command": 1, "object": 3}, "events_withheld": {"object": 3}}
    entered = event("object", "person", 3, 2, zone="a\nb\x1b[2J")
    summary = summary_record(1).model_copy(update=totals)
    out, err = printed(start, update_record(0), STOP, entered, summary)
    assert "signal walk.csv: x, y in m, at 10 Hz" in err and len(err) == 7
    assert err[4:6] == [
        "O_base resnet18 3.63 GFLOP",
        "       from this machine's quick calibration, Cortex-A72, 2026-01-04",
    ]
    assert [" ".join(line.split()) for line in out[:8]] == [
        "#0 at 0.0 s, local, 0.75 W. Plan: next in 2.0 s (local: no edge server is set)",
        "image I^img 6.00 R^img 0.08 Ψ 0.60 age 0.2 s a person; looks like park bench (92%)",
        'audio V^sem 4.50 Ψ 0.50 age 2.2 s "stop"',
        "signal D^sig 0.05 Ψ 1.10 age 3.2 s "
        "in 1 s: x 0.30±0.20, y 2.00±0.20, z 0.10±0.20, velocity 0.18±0.20",
        '2.5 s heard "stop"',
        r'3.0 s a person entered "a\nb\x1b[2J"',
        "",
        "1 command, 2 arrivals, 1 zone entry. Past watch.max_events_per_min, and not told: 3 arrivals",
    ]


def test_arrivals_of_one_moment_share_a_line(printed):
    arrivals = [event("object", label, 1, id_) for id_, label in enumerate(["person", "car", "person"])]
    later = event("object", "dog", 2, 3), event("object", "car", 9, 1, "end")
    departures = [event("object", "person", 12, id_, "end") for id_ in (0, 2)]
    out, _ = printed(start_record(watched=WATCHED), *arrivals, *later, *departures)
    assert [line.strip() for line in out] == [
        "1.0 s  2 people and a car appeared",
        "2.0 s  a dog appeared",
        "9.0 s  a car left, after 8 s",
        "12.0 s  2 people left",
    ]


def test_an_answer_stands_until_it_is_renewed_or_its_source_is_lost(printed):
    down = update_record(0).health | {"audio": Health(state="down")}
    later = [update_record(1, outputs=Outputs()), update_record(2, outputs=Outputs(), health=down)]
    out, _ = printed(start_record(), update_record(0), *later, update_record(3, outputs=Outputs()))
    heard = [line.partition(" s ")[2].strip() for line in out[2::4]]
    assert heard == ['"stop"', '"stop"', "(source down)", "(nothing new)"]


def test_updates_thin_out_to_one_a_minute_but_trouble_shows(printed):
    down = {"health": update_record(0).health | {"image": Health(state="down")}, "outputs": Outputs()}
    updates = [update_record(seq, **down if seq == 290 else {}) for seq in range(300)]
    out, _ = printed(start_record(watched=WATCHED), *updates)
    seqs = [int(line.split()[0][1:]) for line in out[::4]]
    assert seqs[:3] == [0, 1, 2] and seqs[-2:] == [290, 291] and seqs[-3] - seqs[-4] == 30
    assert "(source down)" in out[-7]


@pytest.mark.parametrize("watched", [(), WATCHED])
def test_a_guess_is_not_shown(printed, watched):
    guess = Outputs(image=ImageOutput(label="alp", confidence=0.31))
    out, _ = printed(start_record(watched=watched), update_record(0, outputs=guess, boxes=[PERSON] * 14))
    assert len(out) == 4
    assert "14 people" in "".join(out) and "alp" not in "".join(out)
