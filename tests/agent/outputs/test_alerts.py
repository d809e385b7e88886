import base64
import logging
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from maoi.agent.outputs import open_sinks
from maoi.agent.outputs.alerts import sender
from maoi.core.errors import InputError
from maoi.core.settings.load import load_settings, parse_assignments
from support.records import MARKUP, PERSON, WATCHED, event, frame, two_cameras
from support.services.webhook import Webhook
from support.waiting import free_port, wait_until

SECRET = "s3cret-t0ken"


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(sender, "_FIRST_RETRY_S", 0.01)
    monkeypatch.setattr(sender, "_LAST_RETRY_S", 0.01)
    monkeypatch.setattr("maoi.agent.outputs.alerts.sink._CLOSE_WAIT_S", 60.0)


@pytest.fixture
def hook():
    with Webhook() as running:
        yield running


def alerts(*rules):
    (sink,) = open_sinks(load_settings(overrides={"name": "gate", "outputs": {"alerts": list(rules)}}))
    return closing(sink)


def person(number, at_s=1.0, hour="23:00", **more):
    values = {"source": "yard", "time": f"2026-03-13T{hour}:00+01:00", "box": PERSON} | more
    return event(values.pop("kind", "object"), values.pop("label", "person"), at_s, number, **values)


def test_a_webhook_and_an_apprise_service_get_the_event_and_its_picture(hook, tmp_path):
    (tmp_path / "url").write_text(f"json://{hook.address}/phone\r\n", "utf-8-sig")
    with alerts({"url": hook.url}, {"url_file": str(tmp_path / "url")}) as sink:
        sink.publish(two_cameras(watched=WATCHED))
        sink.tell(person(1, zone=MARKUP), frame(1))
        wait_until(lambda: len(hook.received) == 2)
    plain, service = sorted(hook.received, key=lambda content: "message" in content)
    text = f'yard: a person entered "{MARKUP}"'
    assert base64.b64decode(picture := plain.pop("picture")).startswith(b"\xff\xd8")
    assert plain == person(1, zone=MARKUP).model_dump() | {"node": "gate", "text": text}
    assert (service["message"], service["attachments"][0]["base64"]) == (f"gate at 23:00:00: {text}", picture)


@pytest.mark.parametrize(
    ("rule", "sent"),
    [
        ({}, [1, 3, 4, 5, 6]),
        ({"pause_s": 0}, [1, 2, 3, 4, 5, 6]),
        ({"pause_s": 100, "kinds": "object"}, [1, 3, 4]),
        ({"zones": ["door"]}, [2]),
        ({"sources": ["yard"], "labels": ["person"]}, [1, 5]),
        ({"hours": "22:00-06:00", "pause_s": 0}, [1, 2, 3]),
        ({"hours": "6-12:30"}, [4, 5]),
    ],
)
def test_rules_choose_and_pause(hook, rule, sent):
    with alerts({"url": hook.url, "picture": False, **rule}) as sink:
        for told in [
            person(1),
            person(2, zone="door"),
            person(1, 2, phase="end"),
            person(3, 3, "05:59", source="gate"),
            person(4, 4, "06:00", label="car"),
            person(5, 62, "12:29"),
            person(6, 63, "12:30", kind="command", label="stop", source="microphone"),
        ]:
            sink.tell(told, frame(1))
        wait_until(lambda: len(hook.received) >= len(sent))
    assert [(alert["id"], alert["picture"]) for alert in hook.received] == [(number, None) for number in sent]
    assert sink.missed == 0


def test_a_passing_fault_is_retried_and_a_refusal_is_not(hook):
    hook.statuses = [503, 429, 200, 404]
    with alerts({"url": hook.url, "pause_s": 0}) as sink:
        sink.tell(person(1), None)
        sink.tell(person(2), None)
        wait_until(lambda: sink.missed)
        assert "it answered 404" in sink.problem()
        sink.tell(person(3), None)
        wait_until(lambda: sink.problem() is None)
    assert ([alert["id"] for alert in hook.received], hook.tries, sink.missed) == ([1, 3], 5, 1)


def test_a_stuck_receiver_holds_up_nobody_and_loses_a_counted_number(hook, monkeypatch):
    monkeypatch.setattr(sender, "MAX_WAITING", 5)
    with Webhook() as other, alerts({"url": hook.url, "pause_s": 0}, {"url": other.url}) as sink:
        hook.is_awake.clear()
        for number in range(20):
            sink.tell(person(number), None)
        wait_until(lambda: other.received)
        assert sink.missed == 15
        hook.is_awake.set()
        wait_until(lambda: len(hook.received) == 5)
    assert [alert["id"] for alert in hook.received] == [0, 16, 17, 18, 19]


@pytest.mark.parametrize("scheme", ["http", "json"])
def test_retries_end_and_no_log_has_the_secret(hook, scheme, monkeypatch, caplog):
    skipped_s = 0.0
    monkeypatch.setattr(sender, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + skipped_s))
    caplog.set_level(logging.INFO)
    rules = [{"url": f"{scheme}://{to}/{SECRET}"} for to in (f"127.0.0.1:{free_port()}", hook.address)]
    with alerts(*rules) as sink:
        sink.tell(person(1), None)
        wait_until(lambda: sink.problem() and hook.received)
        assert not sink.missed
        skipped_s = sender.MAX_WAIT_S
        wait_until(lambda: sink.missed)
        assert "outputs.alerts.0" in sink.problem()
    settings = load_settings(overrides={"outputs": {"alerts": rules}})
    assert SECRET not in f"{caplog.text} {sink.problem()} {settings} {settings.model_dump(mode='json')}"


def test_a_misspelt_name_is_warned_of(hook, caplog):
    with alerts({"url": hook.url, "sources": ["yrad"], "zones": ["door"], "labels": ["people"]}) as sink:
        sink.publish(two_cameras(watched=("object",), settings={"objects": {"classes": ["person"]}}))
    assert [message.split("'")[1] for message in caplog.messages] == ["yrad", "people"]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({}, "either url or url_file"),
        ({"url": f"pigeon://{SECRET}"}, "neither a webhook"),
        ({"url": f"http://127.0.0.1:{SECRET}/"}, "neither a webhook"),
        ({"url_file": "missing"}, "cannot read missing"),
        ({"url": SECRET, "hours": "22:00-25:00"}, "times of day"),
        ({"url": SECRET, "label": "person"}, "did you mean 'labels'"),
    ],
)
def test_a_bad_rule_is_refused_at_once(rule, message):
    with pytest.raises(InputError, match=message) as error:
        alerts(rule)
    assert SECRET not in str(error.value)


def test_set_takes_inline_tables():
    given = [
        'outputs.alerts=[{url="json://127.0.0.1", hours="1-2"}]',
        "objects.zones={a=[[0,0],[1,0],[1,1]]}",
    ]
    settings = load_settings(overrides=parse_assignments(given))
    assert (settings.outputs.alerts[0].hours, list(settings.objects.zones)) == ("1-2", ["a"])
