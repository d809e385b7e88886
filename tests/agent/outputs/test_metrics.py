import httpx
import pytest
from prometheus_client.openmetrics.parser import text_string_to_metric_families as parse_openmetrics
from prometheus_client.parser import text_string_to_metric_families as parse_text

from maoi.agent.outputs import open_sinks
from maoi.core.settings import Settings
from maoi.core.types.records import Features, Health, LinkState
from support.records import (
    MARKUP,
    WATCHED,
    camera_updates,
    event,
    scene,
    start_record,
    two_cameras,
    update_record,
)
from support.waiting import free_port, wait_until


@pytest.fixture
def metrics():
    (sink,) = open_sinks(Settings(outputs={"metrics_port": 0}))
    yield sink
    sink.close()


def scrape(sink, parse=parse_text, **headers):
    """Values by (name, label values...)."""
    text = httpx.get(sink.url, headers=headers, timeout=60).raise_for_status().text
    return {
        (
            sample.name.removeprefix("maoi_agent_"),
            *(value for _, value in sorted(sample.labels.items())),
        ): sample.value
        for family in parse(text)
        for sample in family.samples
    }


@pytest.mark.parametrize(
    ("parse", "accept"),
    [(parse_text, "*/*"), (parse_openmetrics, "application/openmetrics-text;version=1.0.0")],
)
def test_totals_and_latest_values(metrics, parse, accept):
    assert ("updates_total", "local") not in scrape(metrics)
    link = LinkState(round_trip_s=0.02, throughput_bps=8e6)
    down = {"image": Health(state="down", faults=2), "edge": Health(state="ok")}
    metrics.publish(start_record(MARKUP + "\n\\"))
    metrics.publish(update_record(0))
    metrics.publish(update_record(1, fallback="timed out", errors={"tft": "failed"}, events={"audio": True}))
    metrics.publish(update_record(2, place="edge", payload_bytes=20_000, link=link, health=down, teeth={}))

    expected = {
        ("info", "cpu-time", MARKUP + "\n\\"): 1,
        ("updates_total", "local"): 2,
        ("updates_total", "edge"): 1,
        ("fallbacks_total",): 1,
        ("payload_bytes_total",): 20_000,
        ("answers_total", "image"): 2,
        ("events_total", "audio"): 1,
        ("network_errors_total", "tft"): 1,
        ("step_joules_total", "true", "resnet"): 2.25,
        ("mean_power_watts", "true"): 0.75,
        ("mean_maoi", "measured"): 12.825,
        ("up", "image"): 0,
        ("up", "edge"): 1,
        ("faults_total", "image"): 2,
        ("link_bytes_per_second",): 1e6,
    }
    assert expected.items() <= scrape(metrics, parse, accept=accept).items()


def test_several_cameras_are_told_apart(metrics):
    metrics.publish(two_cameras(watched=WATCHED, settings={"power": {"battery_wh": 7.5}}))
    metrics.publish(update_record(0, cameras=camera_updates()))
    metrics.see(scene(0, source="gate"), None)
    metrics.see(scene(2, source="yard"), None)
    metrics.tell(event("object", "person", source="yard"), None)
    metrics.health_changed({"yard": Health(state="down")})
    found = scrape(metrics)
    for name, values in ("gate", [0, 0]), ("yard", [2, 1]):
        assert [found["objects", "person", name, ""], found["events_told_total", "object", name]] == values
    assert (found["up", "image"], found["up", "yard"], found["camera_age_seconds", "yard"] > 7) == (
        1,
        0,
        True,
    )
    assert found["battery_left_seconds",] == pytest.approx(10 * 3600, rel=0.01)


def test_ages_grow_between_updates(metrics):
    metrics.publish(start_record())
    metrics.publish(update_record(0))
    assert 2.25 < scrape(metrics)["age_seconds", "audio"] < scrape(metrics)["age_seconds", "audio"]


def test_unknown_values_have_no_sample(metrics):
    metrics.publish(start_record())
    metrics.publish(
        update_record(0, power_w=None, maoi_measured=None, psi=(None, 0.0, None), features=Features())
    )
    values = scrape(metrics)
    assert [key for key in values if key[0] in ("psi", "feature", "mean_power_watts", "mean_maoi")] == [
        ("mean_maoi", "predicted"),
        ("psi", "audio"),
    ]
    assert ("link_round_trip_seconds",) not in values


def test_what_other_consumers_missed_is_reported():
    mqtt, metrics = open_sinks(Settings(outputs={"mqtt": f"127.0.0.1:{free_port()}", "metrics_port": 0}))
    mqtt.publish(update_record(0))
    wait_until(mqtt.problem)
    mqtt.close()
    assert scrape(metrics)["missed_records_total", "mqtt"] == 1
    metrics.close()


def test_events_and_the_scene(metrics):
    metrics.publish(start_record(watched=WATCHED))
    metrics.publish(update_record(0, reused=("image",)))
    metrics.see(scene(2, 1, MARKUP, present=False, states={"gate": "open", "bin": None}), None)
    for phase in "start", "end":
        metrics.tell(event("object", "person", phase=phase), None)
    metrics.withheld("command")
    expected = {
        ("events_told_total", "object"): 1,
        ("events_told_total", "command"): 0,
        ("events_withheld_total", "command"): 1,
        ("reused_answers_total", "image"): 1,
        ("objects", "person", ""): 2,
        ("objects", "person", MARKUP): 1,
        ("objects", "car", ""): 0,
        ("present",): 0,
    }
    values = scrape(metrics)
    assert expected.items() <= values.items()
    assert [key for key in values if key[0] == "state"] == [("state", "gate", "open")]

    metrics.see(scene(None, states={"gate": None}), None)
    assert [key for key in scrape(metrics) if key[0] in ("objects", "present", "state")] == []
