import contextlib
import gc
import http.server
import json
import threading
import time
import weakref

import httpx
import pytest

from maoi.core.clock import ManualClock
from maoi.core.settings import Settings
from maoi.core.types.names import NETWORKS
from maoi.core.types.results import EngineChoice, NetworkIdentity, Result
from maoi.core.types.samples import AudioSample, ImageSample, Update
from maoi.edge.client.offloading import EdgeUnavailable
from maoi.edge.client.session import PROBE_BYTES
from maoi.edge.wire.messages import INFER_PATH, SERVER_PATH
from maoi.edge.wire.protocol import pack, unpack
from maoi.edge.wire.releases import REVISION, REVISION_HEADER
from maoi.models.runtime.loading import Networks, identities
from maoi.models.vision.classifier import LogitsWanted
from support.payloads import sample_update
from support.services.proxy import Proxy
from support.waiting import free_port, wait_until

SIZES = {"resnet": 224**2, "ds2": 2.0, "tft": 30, "detector": 320**2}


def test_a_lossless_update_gets_the_answers_that_it_would_get_at_home(server, connect, http):
    # Without this header, the server describes the first release's networks.
    theirs = http.get(SERVER_PATH, headers={REVISION_HEADER: str(REVISION)}).json()["capability"]["networks"]
    choices = {name: NetworkIdentity(**identity).choice for name, identity in theirs.items()}
    networks, update = Networks.load(Settings().models, NETWORKS, choices), sample_update()
    client = connect(server.url, lossless=True)
    result = client.infer(update, detect=True).result
    assert result.outputs.image == networks.run("resnet", update.image)
    assert result.outputs.audio == networks.run("ds2", update.audio)
    assert result.outputs.signal == networks.run("tft", update.signal)
    assert result.detection == networks.run("detector", update.image)
    crop = ImageSample(update.image.pixels[40:190, 100:220], 0.0)
    word = AudioSample(update.audio.samples[:6000], 0.0)
    for name, sample in (("detector", update.image), ("detector", crop), ("resnet", crop), ("ds2", word)):
        reply = client.look(name, sample)
        assert reply.output_of(name) == networks.run(name, sample) and list(reply.result.compute_s) == [name]
    described = LogitsWanted(crop.pixels, 0.0)
    there = connect(server.url, jpeg_quality=10).look("resnet", described).output_of("resnet")
    assert (
        there.logits == networks.run("resnet", described).logits and "logits" not in there.model_dump_json()
    )


def test_ticks_that_send_only_what_changed_are_priced_by_their_shares(server, connect):
    client, whole = connect(server.url), sample_update()
    size = {
        name: client.infer(Update(0, 0.0, **{name: sample}), False).payload_bytes
        for name, sample in whole.samples.items()
    }
    detecting = client.infer(Update(0, 0.0, whole.image), True).payload_bytes
    shares = {"image": 0.5, "audio": 0.1, "signal": 0.0}
    for update in (whole, Update(1, 0.0, audio=whole.audio), Update(2, 0.0)):
        costs = client.costs(update, SIZES, 0.2, 5, shares)
        assert costs.payload_bits / 8 == pytest.approx(
            0.3 * size["image"] + 0.2 * detecting + 0.1 * size["audio"]
        )
    assert 0 < costs.service_s < client.costs(whole, SIZES, 1.0, 5).service_s
    assert client.infer(Update(3, 0.0), True).result == Result()


def test_the_solver_gets_the_real_bytes_and_the_measured_link(server, connect):
    with Proxy(server.port) as proxy:
        proxy.throttle(800_000)
        proxy.delay(0.02)
        client = connect(proxy.url)
        plain, detected = (client.infer(sample_update(), detect) for detect in (False, True))
        costs = client.costs(sample_update(), SIZES, detector_share=0.25, core_w=5)
    assert plain.result.detection is None and detected.result.detection is not None
    assert costs.payload_bits == 8 * (0.75 * plain.payload_bytes + 0.25 * detected.payload_bytes)
    predicted_s = costs.round_trip_s + costs.payload_bits / costs.throughput_bps
    assert costs.round_trip_s >= 0.04 and predicted_s > costs.payload_bits / 800_000
    assert plain.link_s > 8 * plain.payload_bytes / 800_000
    assert min(costs.encode_s, costs.encode_j, costs.service_s, plain.server_s) > 0


def test_a_server_too_slow_for_the_deadline_is_no_option(server, connect):
    update = Update(0, 0.0, audio=sample_update().audio)
    client = connect(server.url)
    assert client.costs(update, SIZES, 0.0, 1.0).service_s < 60
    assert client.costs(update, {"ds2": 1e9}, 0.0, 1.0) is None


def test_the_estimate_follows_a_link_down_and_up_again_on_probes_alone(server, connect):
    with Proxy(server.port) as proxy:
        client = connect(proxy.url, probe_interval_s=0.1)
        proxy.throttle(400_000)
        wait_until(lambda: client.link().throughput_bps < 500_000)
        proxy.restore()
        wait_until(lambda: client.link().throughput_bps > 4_000_000)


def test_a_steady_link_is_probed_seldom(server, connect):
    clock = ManualClock()
    with Proxy(server.port) as proxy:
        client = connect(proxy.url, clock=clock)
        before = proxy.sent_bytes
        clock.advance(0.4)
        assert client.costs(sample_update(), SIZES, 0.0, 1.0) is not None
        time.sleep(0.2)
        assert proxy.sent_bytes == before < 1.1 * PROBE_BYTES
        clock.advance(15)
        wait_until(lambda: client.usable() and proxy.sent_bytes > before + PROBE_BYTES)


@pytest.mark.parametrize("fault", ["stall", "cut"])
def test_a_broken_link_fails_the_update_and_the_client_returns_by_itself(server, connect, fault):
    update = Update(0, 0.0, signal=sample_update().signal)
    with Proxy(server.port) as proxy:
        client = connect(proxy.url, deadline_s=1.0)
        wait_until(client.link)
        getattr(proxy, fault)()
        with pytest.raises(EdgeUnavailable):
            client.infer(update, False)
        assert not client.usable() and client.costs(update, SIZES, 0.0, 1.0) is None and client.link() is None
        proxy.restore()
        wait_until(client.usable)
        assert client.health().state == "ok" and client.health().faults >= 1


@pytest.mark.parametrize("fault", ["stall", "cut"])
def test_a_failed_update_is_freed_without_the_garbage_collector(server, connect, fault, request):
    with Proxy(server.port) as proxy:
        client = connect(proxy.url, clock=ManualClock(), deadline_s=0.7)
        wait_until(client.usable)
        gc.disable()
        request.addfinalizer(gc.enable)
        getattr(proxy, fault)()
        update = Update(0, 0.0, signal=sample_update().signal)
        with contextlib.suppress(EdgeUnavailable):
            client.infer(update, False)
        left = weakref.ref(update)
        del update
        assert not client.usable()
        wait_until(lambda: left() is None)


def test_nobody_listening_is_said_plainly_and_backed_off_from(connect):
    client = connect(f"http://127.0.0.1:{free_port()}")
    assert (client.health().state, client.health().detail) == ("down", "connection refused")
    with pytest.raises(EdgeUnavailable, match="connection refused"):
        client.infer(sample_update(), False)


def test_models_that_differ_are_named_and_engines_may_differ(server, connect):
    ours = identities(Settings().models, NETWORKS)
    ours["resnet"] = ours["resnet"].model_copy(
        update={"threads": 99, "choice": EngineChoice(precision="bf16")}
    )
    ours["ds2"] = ours["ds2"].model_copy(update={"model": "whisper-tiny", "weights": "abc"})
    strict, willing = connect(server.url, ours), connect(server.url, ours, allow_other_models=True)
    for client in (strict, willing):
        assert "ds2 is whisper-tiny (abc) here" in client.health().detail
        assert "resnet" not in client.health().detail
    assert not strict.usable() and willing.infer(sample_update(), False).result.outputs.audio


@contextlib.contextmanager
def go_between(server, path, answer):
    """Passes everything on to the real server, but lets `answer` deal with the replies for one path."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            reply = upstream.request(self.command, self.path, content=body, headers=dict(self.headers))
            with contextlib.suppress(OSError):
                (answer if self.path == path else Handler.say_the_same)(self, reply)

        do_GET = do_POST = relay

        def say_the_same(self, reply):
            self.say(reply.status_code, reply.content, reply.headers)

        def say(self, status, body, headers=()):
            self.send_response_only(status)
            for name, value in dict(headers).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    with (
        httpx.Client(base_url=server.url, trust_env=False, timeout=60) as upstream,
        http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as front,
    ):
        threading.Thread(target=front.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{front.server_port}"
        front.shutdown()


def altered(result=None, request_id=None, **parameters):
    def answer(handler, reply):
        envelope, tensors = unpack(reply.content, reply.headers, "outputs")
        fields = {"id": request_id or envelope.id, "parameters": envelope.parameters | parameters}
        packed = pack(fields, "outputs", {"result": result or tensors["result"]})
        handler.say(200, packed.body, packed.headers)

    return answer


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda to, _: to.say(503, b"<html>busy</html>"), "503: Service Unavailable"),
        (lambda to, _: to.say(500, b'{"error": "a\\u001b[2Jb"}'), r"500: a \[2Jb"),
        (lambda to, _: to.say(307, b"", {"location": "/elsewhere"}), "307"),
        (lambda to, _: to.say(200, b"<html>Sign in to the Wi-Fi</html>"), "bad reply"),
        (lambda to, _: to.say(200, bytes(3_000_000)), "longer than"),
        (lambda to, reply: to.say(200, reply.content[:-5], reply.headers), "without sending complete"),
        (lambda to, _: to.wfile.write(b"SSH-2.0\r\n\r\n"), "illegal status line"),
        (altered(request_id="earlier"), "another update"),
        (altered(result=Result().model_dump_json().encode()), "no answer from tft"),
        (altered(result=b'{"outputs": 7}'), "bad reply"),
        (altered(queue_s=-1.0), "bad reply"),
        (altered(models="others"), "models have changed"),
    ],
)
def test_a_bad_reply_is_a_failure_and_never_an_empty_scene(server, connect, answer, words):
    with go_between(server, INFER_PATH, answer) as url:
        client = connect(url, clock=ManualClock())
        with pytest.raises(EdgeUnavailable, match=words):
            client.infer(Update(0, 0.0, signal=sample_update().signal), False)
        assert not client.usable()


@pytest.mark.parametrize("opening", [b"HTTP/1.1 200 OK\r\nx-slow: ", b"HTTP/1.1 200 OK\r\n\r\n"])
def test_the_deadline_holds_against_a_server_that_trickles_for_ever(server, connect, opening):
    def trickle(handler, _):
        handler.wfile.write(opening)
        while True:
            handler.wfile.write(b"x")
            time.sleep(0.05)

    with go_between(server, INFER_PATH, trickle) as url:
        client = connect(url, deadline_s=0.7)
        wait_until(client.link)
        with pytest.raises(EdgeUnavailable, match="deadline"):
            client.infer(Update(0, 0.0, signal=sample_update().signal), False)


def test_a_newer_server_is_refused_clearly(server, connect):
    with go_between(
        server, SERVER_PATH, lambda to, _: to.say(200, json.dumps({"version": 2}).encode())
    ) as url:
        assert "version 2" in connect(url).health().detail
