"""Nodes and servers of 86cdb83 with today's. The exchanges were recorded from that commit."""

import asyncio
import base64
import contextlib
import hashlib
import http.server
import json
import threading
from pathlib import Path

import httpx
import pytest

from maoi.core.settings import Settings
from maoi.core.types.names import NETWORK_OF, NETWORKS
from maoi.core.types.plan import NodeReport
from maoi.core.types.results import Result
from maoi.edge.client.interface import EdgeUnavailable
from maoi.edge.server import first_release
from maoi.edge.server.routes import make_app
from maoi.edge.server.worker import Worker
from maoi.edge.wire.messages import INFER_PATH, SERVER_PATH
from maoi.edge.wire.protocol import pack, unpack
from maoi.edge.wire.releases import REVISION_HEADER
from maoi.models.runtime.loading import Networks, identities
from maoi.models.vision.classifier import LogitsWanted
from maoi.profiling.store import current_calibration
from support.payloads import received, sample_update
from support.waiting import wait_until

RECORDED = json.loads((Path(__file__).parents[1] / "formats" / "edge-session-86cdb83.json").read_text())
OLD_SERVER = json.loads(RECORDED["handshake"]["reply"])


def request(name):
    one = RECORDED[name]
    content = base64.b64decode(one["body"])
    return {"method": one["method"], "url": one["path"], "headers": one["headers"], "content": content}


def models_of(info):
    return sorted(
        (name, one["model"], one["weights"]) for name, one in info["capability"]["networks"].items()
    )


def digest_as_that_commit_computes_it(info):
    sizes = {key: info["capability"]["pictures"][key] for key in OLD_SERVER["capability"]["pictures"]}
    return hashlib.sha256(repr((models_of(info), sizes)).encode()).hexdigest()[:16]


def keys_of(value, above=()):
    inner = value.items() if isinstance(value, dict) else ()
    return {above}.union(*(keys_of(one, (*above, key)) for key, one in inner))


def result_of(body, headers):
    envelope, tensors = unpack(body, headers, "outputs")
    return envelope, Result.model_validate_json(tensors["result"])


def recorded_result():
    return result_of(RECORDED["infer"]["reply"].encode("latin-1"), RECORDED["infer"]["reply_headers"])


def test_the_digest_in_these_tests_is_that_commits():
    assert digest_as_that_commit_computes_it(OLD_SERVER) == json.loads(RECORDED["probe"]["reply"])["models"]


def test_an_old_node_finds_its_models_and_every_key_that_it_reads(http):
    replies = {name: http.request(**request(name)).raise_for_status() for name in RECORDED}
    info = replies["handshake"].json()
    assert info["version"] == 1 and models_of(info) == models_of(OLD_SERVER)
    for one in info["capability"]["networks"].values():
        assert one["choice"]["engine"] in ("onnxruntime", "openvino")
        assert one["choice"]["precision"] in ("fp32", "bf16", "int8")
    for name in ("handshake", "probe", "report"):
        assert keys_of(json.loads(RECORDED[name]["reply"])) <= keys_of(replies[name].json())
    (envelope, result), (old_envelope, old) = (
        result_of(replies["infer"].content, replies["infer"].headers),
        recorded_result(),
    )
    receipts = [replies["probe"].json(), replies["report"].json(), envelope.parameters]
    assert {one["models"] for one in receipts} == {digest_as_that_commit_computes_it(info)}
    assert envelope.id == old_envelope.id and old_envelope.parameters.keys() <= envelope.parameters.keys()
    assert result.outputs.audio.text == old.outputs.audio.text
    assert result.outputs.signal.forecast.median[0] == pytest.approx(
        old.outputs.signal.forecast.median[0], abs=0.02
    )
    assert result.outputs.image.label and "person" in {box.label for box in result.detection.boxes}


def test_each_node_is_answered_by_the_speech_weights_that_it_was_told_of(http):
    asked = request("infer")
    sound = received(asked["content"], asked["headers"])["ds2"]
    for speech, headers in (("commands-v1", {}), ("commands", {REVISION_HEADER: "2"})):
        told = http.get(SERVER_PATH, headers=headers).json()["capability"]["networks"]["ds2"]
        here = Networks.load(Settings(models={"speech": speech, **told["choice"]}).models, ["ds2"])
        reply = http.request(**asked | {"headers": asked["headers"] | headers})
        assert told["weights"] == here.identities["ds2"].weights
        assert result_of(reply.content, reply.headers)[1].outputs.audio == here.run("ds2", sound)


@pytest.mark.parametrize(("revision", "weights"), [("2", "radar-v1"), ("3", "radar"), ("4", "radar")])
def test_each_node_is_answered_by_the_forecaster_that_its_release_ships(http, revision, weights):
    asked, headers = request("infer"), {REVISION_HEADER: revision}
    told = http.get(SERVER_PATH, headers=headers).json()["capability"]["networks"]["tft"]
    here = Networks.load(Settings(models={"signal": weights, **told["choice"]}).models, ["tft"])
    reply = http.request(**asked | {"headers": asked["headers"] | headers})
    assert told["weights"] == here.identities["tft"].weights
    expected = here.run("tft", received(asked["content"], asked["headers"])["tft"])
    assert result_of(reply.content, reply.headers)[1].outputs.signal == expected


def test_a_server_with_yolox_loads_detr_when_an_old_node_calls(server, test_data, monkeypatch, tmp_path):
    """`server` has filled the cache."""
    settings = Settings(models={"detector": str(test_data / "models" / "yolox_nano.onnx")})
    calibration = current_calibration(Settings(), NETWORKS)
    monkeypatch.setattr(first_release, "export_folder", lambda _: tmp_path / "not yet downloaded")
    app = make_app(settings, Worker(settings, lambda *_: calibration))

    def ask(name, **headers):
        async def send():
            async with httpx.AsyncClient(
                transport=httpx.ASGITransport(app), base_url="http://localhost"
            ) as to:
                return await to.request(**request(name) | {"headers": request(name)["headers"] | headers})

        return asyncio.run(send())

    assert "loading DETR" in ask("handshake").json()["error"]
    wait_until(lambda: ask("handshake").status_code == 200, 120)
    assert models_of(ask("handshake").json()) == models_of(OLD_SERVER)
    todays = ask("handshake", **{REVISION_HEADER: "2"}).json()["capability"]
    assert todays["networks"]["detector"]["model"] == "yolo" and todays["detects_coco"]
    old, new = (
        result_of(one.content, one.headers)[1]
        for one in (ask("infer"), ask("infer", **{REVISION_HEADER: "2"}))
    )
    assert old.detection.boxes and new.detection.boxes and old.detection != new.detection


@contextlib.contextmanager
def old_server(has_detector=True):
    """Gives the recorded answer of each network that 86cdb83 would run for the request."""
    info = json.loads(RECORDED["handshake"]["reply"])
    if not has_detector:
        del info["capability"]["networks"]["detector"]
        info["capability"]["pictures"]["detector_px"] = None
    receipt = {"models": digest_as_that_commit_computes_it(info)}

    class Handler(http.server.BaseHTTPRequestHandler):
        def answer(self):
            body, headers = self.rfile.read(int(self.headers.get("content-length", 0))), {}
            if self.path == SERVER_PATH:
                reply = json.dumps(info).encode()
            elif self.path == INFER_PATH:
                (envelope, old), asked = recorded_result(), received(body, self.headers)
                outputs = {one: output for one, output in old.outputs if NETWORK_OF[one] in asked}
                result = Result(outputs=outputs, detection=old.detection if "detector" in asked else None)
                fields = {
                    "id": unpack(body, self.headers, "inputs")[0].id,
                    "parameters": envelope.parameters | receipt,
                }
                packed = pack(fields, "outputs", {"result": result.model_dump_json().encode()})
                reply, headers = packed.body, packed.headers
            else:
                recorded = RECORDED["report" if self.command == "PUT" else "probe"]["reply"]
                reply = json.dumps(json.loads(recorded) | receipt).encode()
            self.send_response_only(200)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(reply)
            if self.command == "PUT":
                front.reports.append(json.loads(body))

        do_GET = do_POST = do_PUT = do_DELETE = answer

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as front:
        front.url, front.reports = f"http://127.0.0.1:{front.server_port}", []
        threading.Thread(target=front.serve_forever, args=(0.01,), daemon=True).start()
        yield front
        front.shutdown()


def newer_node():
    ours = identities(Settings(models={"detector": "yolox-nano"}).models, NETWORKS)
    return ours | {"ds2": ours["ds2"].model_copy(update={"weights": "retrained"})}


def test_a_new_node_offloads_to_an_old_server_all_that_it_can_rightly_answer(connect):
    update, old_report = sample_update(), json.loads(request("report")["content"])
    with old_server() as front:
        client = connect(front.url, newer_node())
        result, seen = client.infer(update, True).result, client.look("detector", update.image).result
        client.report(NodeReport.model_validate(old_report))
        wait_until(lambda: front.reports)
        with pytest.raises(EdgeUnavailable, match="does not run"):
            client.look("resnet", LogitsWanted(update.image.pixels, 0.0))
        assert client.health().state == "ok" and "command events are computed here" in client.health().detail
    old = recorded_result()[1]
    assert result.outputs == old.outputs and keys_of(old_report) <= keys_of(front.reports[0])
    assert client.offers("ds2") and not client.offers("ds2", update.audio)
    assert any(box.label == "person" and box.score < 0.9 for box in old.detection.boxes)
    for detection in (result.detection, seen.detection):
        assert min(box.score for box in detection.boxes if box.label == "person") >= 0.9


def test_an_old_server_without_a_detector_gives_no_boxes_rather_than_an_empty_scene(connect):
    with old_server(has_detector=False) as front:
        client = connect(front.url, newer_node())
        result = client.infer(sample_update(), True).result
    assert result.outputs.image and result.detection is None
    assert not client.offers("detector") and "so it runs here" in client.health().detail
