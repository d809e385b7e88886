"""The server, seen by NVIDIA's own client and by plain HTTP."""

import base64
import gzip
import json
import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tritonclient.http as triton
from prometheus_client.parser import text_string_to_metric_families
from tritonclient.utils import InferenceServerException, np_to_triton_dtype

from maoi.core.settings import Settings
from maoi.core.types.results import Result
from maoi.edge.wire.messages import INFER_PATH
from maoi.edge.wire.payload import encode
from support.payloads import request_for, sample_update


@pytest.fixture
def client(server):
    with triton.InferenceServerClient(f"127.0.0.1:{server.port}") as client:
        yield client


def tensor(name, values, binary=True):
    values = np.array([values], object) if isinstance(values, bytes) else values
    made = triton.InferInput(name, list(values.shape), np_to_triton_dtype(values.dtype))
    return made.set_data_from_numpy(values, binary_data=binary)


def test_health_and_metadata(client):
    assert client.is_server_live() and client.is_server_ready()
    assert client.is_model_ready("maoi") and client.is_model_ready("maoi", "1")
    assert not client.is_model_ready("other") and not client.is_model_ready("maoi", "2")
    assert "binary_tensor_data" in client.get_server_metadata()["extensions"]
    model = client.get_model_metadata("maoi")
    assert {"name": "pixels", "datatype": "UINT8", "shape": [-1, -1, 3]} in model["inputs"]
    assert [output["name"] for output in model["outputs"]] == ["result", "label", "text", "forecast"]
    with pytest.raises(InferenceServerException, match=r"404.*this server has 'maoi'"):
        client.get_model_metadata("other")


def test_the_model_configuration_is_one_that_triton_could_have_written(client):
    config = client.get_model_config("maoi")
    assert config == client.get_model_config("maoi", "1") and config["max_batch_size"] == 0
    inputs = {one["name"]: (one["data_type"], one["dims"], one["optional"]) for one in config["input"]}
    assert inputs["image"] == ("TYPE_STRING", [1], True) and inputs["pixels"] == (
        "TYPE_UINT8",
        [-1, -1, 3],
        True,
    )
    assert {"name": "forecast", "data_type": "TYPE_FP32", "dims": [3, -1, -1]} in config["output"]
    with pytest.raises(InferenceServerException, match="404"):
        client.get_model_config("other")


@pytest.mark.parametrize("compression", [None, "gzip", "deflate"])
def test_inference_on_raw_tensors(client, compression):
    update = sample_update()
    inputs = [
        tensor("pixels", update.image.pixels),
        tensor("samples", update.audio.samples),
        tensor("signal", update.signal.descriptors),
    ]
    parameters = {"signal_rate_hz": 10, "detect": compression is None}
    reply = client.infer(
        "maoi", inputs, request_id="7", parameters=parameters, request_compression_algorithm=compression
    )
    result = Result.model_validate_json(reply.as_numpy("result")[0])
    assert reply.get_response()["id"] == "7"
    assert reply.as_numpy("label")[0].decode() == result.outputs.image.label
    assert reply.as_numpy("text")[0].decode() == result.outputs.audio.text
    np.testing.assert_allclose(
        reply.as_numpy("forecast")[1], result.outputs.signal.forecast.median, rtol=1e-6
    )
    assert (result.detection is not None) == (compression is None)
    times = reply.get_response()["parameters"]
    assert times["held_s"] > times["queue_s"] + times["compute_s"] > max(result.compute_s.values())


def test_the_networks_run_side_by_side(http):
    request = request_for(encode(sample_update(), Settings(), detect=True))

    def overlap_s():
        reply = http.post(INFER_PATH, content=request.body, headers=request.headers).json()
        each_s, times = json.loads(reply["outputs"][0]["data"][0])["compute_s"], reply["parameters"]
        assert times["compute_s"] == max(each_s.values())
        return sum(each_s.values()) - times["compute_s"] - times["decode_s"]

    assert any(overlap_s() > 0 for _ in range(10))


def test_a_bad_sound_refuses_the_whole_update_although_its_picture_was_under_way(http):
    payload = encode(sample_update(), Settings(), detect=True)
    good = request_for(payload)
    payload.tensors["audio"] = b"OggS and then nothing"
    replies = [
        http.post(INFER_PATH, content=one.body, headers=one.headers) for one in (request_for(payload), good)
    ]
    assert [reply.status_code for reply in replies] == [400, 200]
    assert "sound" in replies[0].json()["error"]


def test_json_and_binary_tensors_mix_and_give_the_same(client):
    jpeg = encode(sample_update(), Settings()).tensors["image"]
    signal = sample_update().signal.descriptors
    answers = []
    for binary in (True, False):
        inputs = [
            tensor("image", jpeg if binary else base64.b64encode(jpeg), binary),
            tensor("signal", signal, not binary),
        ]
        outputs = [
            triton.InferRequestedOutput("label", binary),
            triton.InferRequestedOutput("forecast", not binary),
        ]
        reply = client.infer("maoi", inputs, "1", outputs, parameters={"signal_rate_hz": 10.0})
        assert reply.as_numpy("result") is None
        label = reply.as_numpy("label")[0]
        answers.append((label.decode() if binary else label, reply.as_numpy("forecast").tolist()))
    assert answers[0] == answers[1]


@pytest.mark.parametrize(
    ("name", "values", "options", "words"),
    [
        ("picture", b"", {}, r"400.*unknown input 'picture'"),
        ("image", b"not a picture", {}, r"400.*JPEG or PNG"),
        ("pixels", np.zeros((4, 4), np.uint8), {}, r"400.*must be UINT8 \[-1, -1, 3\]"),
        ("samples", np.zeros(4), {}, r"400.*FP64"),
        ("samples", np.zeros(31 * 16_000, "f"), {}, r"413.*max_audio_s"),
        ("signal", np.zeros((30, 4), "f"), {}, r"400.*signal_rate_hz"),
        (
            "samples",
            np.zeros(4, "f"),
            {"outputs": [triton.InferRequestedOutput("x")]},
            r"400.*unknown output",
        ),
        ("samples", np.zeros(4, "f"), {"model_version": "2"}, r"404.*unknown model"),
    ],
)
def test_errors_reach_the_client_in_words(client, name, values, options, words):
    with pytest.raises(InferenceServerException, match=words):
        client.infer("maoi", [tensor(name, values)], **options)


@pytest.mark.parametrize(
    ("name", "values", "rate_hz"),
    [
        ("pixels", np.zeros((1, 1, 3), np.uint8), 1),
        ("pixels", np.zeros((1, 5000, 3), np.uint8), 1),
        ("samples", np.zeros(1, "f"), 1),
        ("signal", np.zeros((0, 4), "f"), 10),
        ("signal", np.array([[3e38], [-3e38]] * 9, "f"), 1e6),
        ("signal", np.ones((2, 3), "f"), 1e-9),
    ],
)
def test_extreme_inputs_within_the_limits_are_answered(client, name, values, rate_hz):
    reply = client.infer("maoi", [tensor(name, values)], parameters={"signal_rate_hz": rate_hz})
    assert len(Result.model_validate_json(reply.as_numpy("result")[0]).compute_s) == 1


def test_every_error_has_the_protocols_form(http):
    replies = [
        http.get("/nowhere"),
        http.get(INFER_PATH),
        http.post(INFER_PATH),
        http.put("/maoi/agents/a b"),
    ]
    assert [(one.status_code, *one.json()) for one in replies] == [(n, "error") for n in (404, 405, 400, 400)]


def test_a_body_is_limited_when_announced_when_streamed_and_when_inflated(server, http):
    with socket.create_connection(("127.0.0.1", server.port), 60) as raw:
        raw.sendall(
            f"POST {INFER_PATH} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {10**12}\r\n\r\n".encode()
        )
        assert raw.recv(12) == b"HTTP/1.1 413"
    streamed = http.post(INFER_PATH, content=(bytes(100_000) for _ in range(81)))
    inflated = http.post(
        INFER_PATH, content=gzip.compress(bytes(9_000_000)), headers={"content-encoding": "gzip"}
    )
    for reply in (streamed, inflated):
        assert reply.status_code == 413 and "max_body_bytes" in reply.json()["error"]


def test_the_stale_are_shed_and_the_metrics_account_for_every_request(http):
    def counts():
        samples = [
            one
            for family in text_string_to_metric_families(http.get("/metrics").text)
            for one in family.samples
        ]
        found = {
            one.labels["outcome"]: one.value for one in samples if one.name == "maoi_server_updates_total"
        }
        (timed,) = (one.value for one in samples if one.name == "maoi_server_compute_seconds_count")
        return np.array([found["served"], timed, found["shed"], found["refused"], found["failed"]])

    request, before = request_for(encode(sample_update(), Settings(), detect=True), timeout=1000), counts()
    with ThreadPoolExecutor(8) as pool:
        replies = pool.map(
            lambda _: http.post(INFER_PATH, content=request.body, headers=request.headers), range(8)
        )
        statuses = [reply.status_code for reply in replies]
    http.post(INFER_PATH, content=b"{")
    served, shed = statuses.count(200), statuses.count(503)
    assert served and shed and served + shed == 8
    assert (counts() - before).tolist() == [served, served, shed, 1, 0]


def test_the_fleet_page_is_the_front_door(http):
    page = http.get("/", follow_redirects=True)
    assert page.status_code == 200 and page.headers["content-type"].startswith("text/html")
