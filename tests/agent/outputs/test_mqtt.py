import gc
import json
import re
import shlex
import shutil
import signal
import ssl
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import hypothesis
import jinja2
import psutil
import pytest
import trustme
from hypothesis import given
from hypothesis import strategies as st

from maoi.agent.outputs import open_sinks
from maoi.agent.outputs.mqtt import publisher
from maoi.agent.outputs.mqtt.topics import node_id
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.types.records import Features, OutputRecord
from maoi.core.types.results import AudioOutput, ImageOutput, Outputs
from support.records import MARKUP, start_record, update_record, whole_run
from support.services.broker import Mosquitto, password_file
from support.waiting import free_port, wait_until

PASSWORD = "p@ss/w#rd: ü"
ONLINE, OFFLINE = ("maoi/gate/status", "online"), ("maoi/gate/status", "offline")


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


def connect(url, name="gate", **settings):
    (sink,) = open_sinks(Settings(name=name, outputs={"mqtt": url, **settings}))
    return closing(sink)


def seqs(messages):
    return [json.loads(text)["seq"] for topic, text in messages if topic.endswith("/update")]


def discovered(messages):
    return {topic.split("/")[3]: json.loads(text) for topic, text in messages if "/config" in topic and text}


def test_a_run_arrives_whole_between_online_and_offline(broker):
    messages = broker.listen()
    start, *records = whole_run(40)
    start = start.model_copy(update={"settings": {"private": "stays here"}})
    answer = OutputRecord(seq=0, modality="audio", output=AudioOutput(text="stop"), age_s=2.2)
    with connect(broker.url, home_assistant=False) as sink:
        for record in [start, answer, *records]:
            sink.publish(record)
    wait_until(lambda: OFFLINE in messages)

    assert (messages[0], messages[-1], sink.missed, sink.problem()) == (ONLINE, OFFLINE, 0, None)
    assert [(topic, json.loads(text)) for topic, text in messages[1:-1]] == [
        (f"maoi/gate/{leaf}", record.model_dump(mode="json"))
        for leaf, record in zip(["audio", *["update"] * 40, "summary"], [answer, *records], strict=True)
    ]
    late = broker.listen()
    assert wait_until(lambda: late) == [OFFLINE]


def test_a_restarted_broker_gets_new_results_and_discovery_again(broker, monkeypatch):
    monkeypatch.setattr(publisher, "_LAST_RETRY_S", 0.05)
    before = broker.listen()
    with connect(broker.url) as sink:
        sink.publish(start_record())
        sink.publish(update_record(0))
        wait_until(lambda: seqs(before) == [0])
        broker.stop()
        assert f"no connection to the broker at 127.0.0.1:{broker.port}" in wait_until(sink.problem)
        missed = sink.missed  # the acknowledgement of update 0 may have died with the broker
        with monkeypatch.context() as patch:
            patch.setattr(publisher, "MAX_WAIT_S", -1.0)
            for seq in 1, 2, 3:
                sink.publish(update_record(seq))
        assert sink.missed == missed + 3

        broker.start()
        after = broker.listen()
        wait_until(lambda: ONLINE in after and sink.problem() is None)
        sink.publish(update_record(4))
        assert wait_until(lambda: seqs(after)) == [4]
    assert discovered(after) == discovered(before) != {}


def test_a_frozen_broker_costs_bounded_memory_and_what_it_missed_is_counted(broker):
    messages = broker.listen()
    with connect(broker.url) as sink:
        wait_until(lambda: ONLINE in messages)
        broker.process.send_signal(signal.SIGSTOP)
        record = update_record(0)
        for seq in range(400):
            sink.publish(record.model_copy(update={"seq": seq}))
        assert sink.missed >= 400 - publisher.MAX_WAITING_RECORDS - 16
        assert "not keeping up" in sink.problem()
        broker.process.send_signal(signal.SIGCONT)
        wait_until(lambda: len(seqs(messages)) + sink.missed == 400)
    assert seqs(messages) == sorted(set(seqs(messages)))


def test_without_a_broker_every_record_is_counted():
    with connect(f"127.0.0.1:{free_port()}") as sink:
        for record in whole_run(5):
            sink.publish(record)
        assert "Connection refused" in wait_until(sink.problem)
    assert sink.missed == 6


def test_the_will_says_that_a_killed_node_is_offline(broker):
    messages = broker.listen()
    script = (
        "import sys, time; from maoi.agent.outputs import open_sinks;"
        "from maoi.core.settings import Settings;"
        "open_sinks(Settings(name='gate', outputs={'mqtt': sys.argv[1]})); time.sleep(300)"
    )
    with subprocess.Popen([sys.executable, "-c", script, broker.url], cwd=Path(__file__).parent) as node:
        try:
            wait_until(lambda: messages)
        finally:
            node.kill()
    wait_until(lambda: messages == [ONLINE, OFFLINE])


def test_a_late_will_of_an_earlier_run_is_overruled(broker):
    messages = broker.listen()
    with connect(broker.url):
        wait_until(lambda: messages)
        broker.retain(*OFFLINE)
        wait_until(lambda: messages == [ONLINE, OFFLINE, ONLINE])


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A broker that wants TLS, a client certificate and a password, and the settings that satisfy it."""
    tmp_path = tmp_path_factory.mktemp("guarded")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for name, holder in ("server", "127.0.0.1"), ("client", "gate.example.org"):
        authority.issue_cert(holder).private_key_and_cert_chain_pem.write_to_path(tmp_path / f"{name}.pem")
    lines = [f"cafile {tmp_path}/ca.pem", f"certfile {tmp_path}/server.pem", f"keyfile {tmp_path}/server.pem"]
    lines += ["require_certificate true", f"password_file {password_file(tmp_path, 'node', PASSWORD)}"]
    with Mosquitto(tmp_path, lines) as running:
        yield running, {"mqtt_ca_file": f"{tmp_path}/ca.pem", "mqtt_cert_file": f"{tmp_path}/client.pem"}


@pytest.mark.parametrize("given_in", ["url", "escaped url", "file", "environment"])
def test_tls_and_a_password(guarded, tmp_path, monkeypatch, given_in):
    broker, settings = guarded
    login = {"url": f"node:{PASSWORD}", "escaped url": "node:p%40ss%2Fw%23rd%3A%20%C3%BC"}.get(
        given_in, "node"
    )
    if given_in == "file":
        (tmp_path / "secret").write_text(PASSWORD + "\r\n", "utf-8-sig")
        settings = settings | {"mqtt_password_file": str(tmp_path / "secret")}
    if given_in == "environment":
        monkeypatch.setenv("MAOI_MQTT_PASSWORD", PASSWORD)
    messages = broker.listen()
    with connect(f"mqtts://{login}@127.0.0.1:{broker.secure_port}", **settings) as sink:
        sink.publish(update_record(7))
        assert wait_until(lambda: seqs(messages)) == [7]


@pytest.mark.parametrize(
    ("url", "dropped", "cause"),
    [
        ("mqtts://node:wrong-secret@127.0.0.1", [], "refused the login"),
        ("mqtts://node:secret@127.0.0.1", ["mqtt_ca_file"], "certificate is not trusted"),
        ("mqtts://node:secret@localhost", [], "Hostname mismatch"),
        ("mqtts://node:secret@127.0.0.1", ["mqtt_cert_file"], "no connection"),
        ("mqtt://node:secret@127.0.0.1", ["mqtt_ca_file", "mqtt_cert_file"], "mqtts://"),
    ],
)
def test_a_failed_login_names_its_cause_but_no_password(guarded, url, dropped, cause):
    broker, settings = guarded
    with connect(f"{url}:{broker.secure_port}", **settings | dict.fromkeys(dropped)) as sink:
        problem = wait_until(sink.problem)
    assert cause in problem
    assert "secret" not in problem


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_an_authority_that_python_3_13_refuses_is_mended_as_the_docs_say(tmp_path, monkeypatch):
    def strict(*, cafile, create=ssl.create_default_context):
        context = create(cafile=cafile)
        context.verify_flags |= ssl.VERIFY_X509_STRICT  # the default from 3.13 on
        return context

    def run(*commands):
        for command in commands:
            subprocess.run(shlex.split(command), cwd=tmp_path, check=True, capture_output=True)

    monkeypatch.setattr(ssl, "create_default_context", strict)
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1\nauthorityKeyIdentifier=keyid\n")
    run(
        f"openssl req -new -x509 -extensions v3_ca {key} -keyout ca.key -out ca.crt -subj /CN=home",
        f"openssl req -new {key} -keyout server.key -out server.csr -subj /CN=broker",
        "openssl x509 -req -in server.csr -CA ca.crt -CAkey ca.key -set_serial 2 "
        "-extfile names -out server.crt",
    )
    lines = [f"certfile {tmp_path}/server.crt", f"keyfile {tmp_path}/server.key", "allow_anonymous true"]
    with Mosquitto(tmp_path, lines) as broker:
        url, messages = f"mqtts://127.0.0.1:{broker.secure_port}", broker.listen()
        with connect(url, mqtt_ca_file=f"{tmp_path}/ca.crt") as sink:
            assert re.search(r"key usage.*Python 3\.13.*docs/outputs\.md", wait_until(sink.problem))
        page = (Path(__file__).parents[3] / "docs" / "outputs.md").read_text().replace("\\\n", "")
        run(*re.findall(r"^openssl .*", page, re.MULTILINE))
        with connect(url, mqtt_ca_file=f"{tmp_path}/ca-new.crt"):
            wait_until(lambda: ONLINE in messages)


@pytest.mark.parametrize(
    ("url", "settings", "message"),
    [
        ("http://127.0.0.1", {}, "must look like"),
        ("mqtt://", {}, "must look like"),
        ("mqtt://node:secret@127.0.0.1:99999", {}, "must look like"),
        ("mqtt://node:secret", {}, "must look like"),
        ("mqtt://127..1", {}, "must look like"),
        ("mqtt://127.0.0.1/topic", {}, "mqtt_prefix"),
        ("mqtt://:secret@127.0.0.1", {}, "no user"),
        ("mqtt://node@127.0.0.1", {"mqtt_password_file": "missing"}, "cannot read missing"),
        ("mqtt://127.0.0.1", {"mqtt_ca_file": __file__}, "does not start with mqtts"),
        ("mqtts://127.0.0.1", {"mqtt_ca_file": __file__}, "expected PEM"),
        ("mqtts://127.0.0.1", {"mqtt_cert_file": "missing"}, "missing: No such file"),
        ("mqtt://127.0.0.1", {"mqtt_prefix": "site/#"}, "outputs.mqtt_prefix"),
        ("mqtt://127.0.0.1", {"home_assistant_prefix": "$SYS"}, "outputs.home_assistant_prefix"),
    ],
)
def test_bad_settings_are_refused_at_once(url, settings, message):
    with pytest.raises(InputError, match=message) as error:
        connect(url, **settings)
    assert "secret" not in str(error.value)


@hypothesis.settings(max_examples=30, derandomize=True)
@given(st.sets(st.text("a/+#$ -\0\nü門", min_size=1, max_size=4), min_size=2))
def test_any_names_give_distinct_plain_topic_levels(names):
    ids = {node_id(name) for name in names}
    assert len(ids) == len(names)
    assert all(re.fullmatch(r"[A-Za-z0-9_-]+", node) for node in ids)


def test_home_assistants_templates_read_the_updates(broker):
    messages = broker.listen()
    unknown = update_record(
        1,
        outputs=Outputs(image=ImageOutput(label="alp", confidence=0.31), audio=AudioOutput(text="go " * 200)),
        features=Features(),
        psi=(None, 0.5, None),
        age_s={},
        power_w=None,
    )
    with connect(broker.url, MARKUP, mqtt_prefix="site 1/") as sink:
        for record in start_record(MARKUP, sources={"image": "a", "audio": "b"}), update_record(0), unknown:
            sink.publish(record)
        wait_until(lambda: len(seqs(messages)) == 2)
    sensors = discovered(messages)
    templates = jinja2.Environment(undefined=jinja2.StrictUndefined)
    first, second = (
        {
            key: templates.from_string(sensor["value_template"]).render(value_json=json.loads(text))
            for key, sensor in sensors.items()
            if sensor["state_topic"] == topic
        }
        for topic, text in messages
        if topic.endswith("/update")
    )

    keys = ["label", "words", "power", "image_age", "image_activity", "audio_health"]
    assert [first[key] for key in keys] == ["park bench", "stop", "0.75", "0.25", "0.6", "ok"]
    assert [second[key] for key in keys] == ["None", "go " * 85, "None", "None", "None", "ok"]
    assert (sensors["power"]["name"], sensors["power"]["device"]["name"]) == ("Power (estimated)", MARKUP)
    assert (sensors["power"]["availability_topic"], "online") in messages
    assert len({sensor["unique_id"] for sensor in sensors.values()}) == len(sensors) == len(first)
    assert (f"homeassistant/sensor/maoi_{node_id(MARKUP)}/signal_age/config", "") in messages


def test_reconnecting_leaves_no_socket_to_the_garbage_collector(broker, monkeypatch, request):
    monkeypatch.setattr(publisher, "_LAST_RETRY_S", 0.05)
    request.addfinalizer(gc.enable)
    gc.disable()
    counts = []
    with connect(broker.url):
        for _ in range(4):
            wait_until(lambda messages=broker.listen(): ONLINE in messages)  # noqa: B008
            counts.append(len(psutil.Process().net_connections("tcp")))
            broker.stop()
            broker.start()
    assert counts[-1] <= counts[0]
