import json

import pytest

from maoi.cli.terminal import Terminal
from maoi.core.types.events import Event
from maoi.core.types.records import Health
from maoi.core.types.results import ImageOutput, Outputs
from support.records import PERSON, WATCHED, event, scene, start_record, summary_record, update_record

STOP = event("command", "stop", 2.46)


@pytest.fixture
def printed(capfd):
    def print_all(*records, as_json=False, events=False, present=None):
        terminal = Terminal(as_json=as_json, events=events, on_closed_pipe=lambda: None)
        terminal.see(scene(0, present=present), None)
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
    }


def test_people_get_a_line_an_event_and_brief_updates(printed):
    start = start_record(watched=WATCHED, understood={"signal": "x, y in m, at 10 Hz"})
    totals = {"events_told": {"command": 1, "object": 2}, "events_withheld": {"object": 3}}
    entered = event("object", "person", 3, 2, zone="a\nb\x1b[2J")
    summary = summary_record(1).model_copy(update=totals)
    out, err = printed(start, update_record(0), STOP, entered, summary, present=False)
    assert "signal walk.csv: x, y in m, at 10 Hz" in err and len(err) == 5
    assert out[:5] == [
        '#0 at 0.0 s, local: a person; looks like park bench (92%); "stop"; '
        "Ψ 0.60 0.50 1.10; 0.75 W; next in 2.0 s",
        '     2.5 s  heard "stop"',
        r'     3.0 s  a person entered "a\nb\x1b[2J"',
        "",
        "1 command, 2 arrivals. Past watch.max_events_per_min, and not told: 3 arrivals",
    ]


def test_updates_thin_out_to_one_a_minute_but_trouble_shows(printed):
    down = {"health": {"image": Health(state="down")}, "outputs": Outputs()}
    updates = [update_record(seq, **down if seq == 290 else {}) for seq in range(300)]
    out, _ = printed(start_record(watched=WATCHED), *updates)
    seqs = [int(line.split()[0][1:]) for line in out]
    assert seqs[:3] == [0, 1, 2] and seqs[-2:] == [290, 291] and seqs[-3] - seqs[-4] == 30
    assert "image (source down)" in out[-2]


@pytest.mark.parametrize("watched", [(), WATCHED])
def test_a_guess_is_not_shown(printed, watched):
    guess = Outputs(image=ImageOutput(label="alp", confidence=0.31))
    out, _ = printed(start_record(watched=watched), update_record(0, outputs=guess, boxes=[PERSON] * 14))
    assert len(out) == (1 if watched else 4)
    assert "14 people" in "".join(out) and "alp" not in "".join(out)
