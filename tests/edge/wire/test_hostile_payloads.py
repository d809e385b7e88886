"""Whatever arrives, the decoder gives samples within the limits or a Refusal.

MAOI_FUZZ=100 tries a hundred times as many.
"""

import io
import json
import os
import random
import struct
import tracemalloc
import zlib

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from maoi.core.settings import Settings
from maoi.core.types.samples import AudioSample, ImageSample, Update
from maoi.edge.server.inputs import INPUTS
from maoi.edge.wire.payload import Payload, encode
from maoi.edge.wire.protocol import JSON_LENGTH_HEADER, Refusal
from support.payloads import received, request_for, round_trip, sample_update

EFFORT = int(os.environ.get("MAOI_FUZZ", 1))
LIMITS = {"max_pixels": 10_000, "max_audio_s": 1.0, "max_points": 100}


def small_payload(lossless):
    whole = sample_update()
    image, audio = (
        ImageSample(whole.image.pixels[:24, :40], 0.0),
        AudioSample(whole.audio.samples[4000:8000], 0.0),
    )
    return encode(Update(0, 0.0, image, audio, whole.signal), Settings(edge={"lossless": lossless}), True)


def survives(body, headers):
    try:
        samples = received(body, headers, **LIMITS)
    except Refusal as refusal:
        assert refusal.status in (400, 413) and len(str(refusal).encode()) < 1000
        return False
    for name, sample in samples.items():
        if name == "ds2":
            assert 0 < sample.duration_s <= 1.001 and np.abs(sample.samples).max() <= 1
        elif name == "tft":
            rows, width = sample.descriptors.shape
            assert rows <= 100 and width == len(sample.columns) and np.isfinite(sample.descriptors).all()
        else:
            assert sample.pixels.dtype == np.uint8 and sample.pixels.shape[2] == 3
            assert 0 < sample.pixels.size <= 30_000
    return True


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 8])):
        at = rng.randrange(min(len(data), rng.choice([64, 700, 10**6])) or 1)
        piece = rng.choice([rng.randbytes(1), b"\xff" * 4, b"\0" * 4, b"9", b"-1", b"", data[:at][-30:]])
        data[at : at + rng.choice([len(piece)] * 6 + [0, 16, 10**6])] = piece
    return bytes(data)


def with_ogg_checksums(data):
    """Without this, damaged pages are dropped before the codec sees them."""
    reverse = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
    pages = [bytearray(b"OggS" + page) for page in data.split(b"OggS")[1:]]
    for page in pages:
        page[22:26] = bytes(4)
        crc = zlib.crc32(page.translate(reverse), 0xFFFFFFFF) ^ 0xFFFFFFFF
        page[22:26] = int(f"{crc:032b}"[::-1], 2).to_bytes(4, "little")
    return b"".join(pages)


def sound_file(seconds, kind="FLAC", channels=1, rate_hz=16_000):
    file = io.BytesIO()
    soundfile.write(file, np.zeros((round(seconds * rate_hz), channels), np.int16), rate_hz, format=kind)
    return file.getvalue()


@pytest.mark.parametrize("lossless", [False, True])
def test_damaged_requests(lossless):
    rng, request = random.Random(1), request_for(small_payload(lossless))
    outcomes = {survives(mutated(request.body, rng), request.headers) for _ in range(300 * EFFORT)}
    assert outcomes == {True, False}


@pytest.mark.parametrize("kind", ["jpeg", "png", "opus", "flac", "wav"])
def test_damaged_media_in_a_sound_request(kind):
    name = "image" if kind in ("jpeg", "png") else "audio"
    data = sound_file(0.1, "WAV") if kind == "wav" else small_payload(kind in ("png", "flac")).tensors[name]
    mend = with_ogg_checksums if kind == "opus" else bytes
    assert mend(data) == data
    rng, outcomes = random.Random(2), set()
    for _ in range(300 * EFFORT):
        request = request_for(Payload({name: mend(mutated(data, rng))}))
        outcomes.add(survives(request.body, request.headers))
    assert outcomes == {True, False}


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.integers(0, 4)
anything = st.recursive(scalars, lambda inner: st.lists(inner, max_size=4), max_leaves=8)
entries = st.fixed_dictionaries(
    {
        "name": st.sampled_from([*INPUTS, "other"]),
        "datatype": st.sampled_from(["BYTES", "UINT8", "UINT16", "FP32", "FP64"]),
        "shape": st.lists(st.sampled_from([0, 1, 1, 2, 3, -1, 2**31 - 1]), max_size=4),
    },
    optional={
        "data": st.lists(anything, max_size=4),
        "parameters": st.fixed_dictionaries({"binary_data_size": scalars}),
    },
)
parameters = st.dictionaries(
    st.sampled_from(["detect", "signal_rate_hz", "signal_columns", "timeout"]), scalars
)


@settings(max_examples=150 * EFFORT)
@given(st.lists(entries, max_size=2), parameters, st.binary(max_size=4))
def test_any_envelope(inputs, parameters, tail):
    text = json.dumps({"inputs": inputs, "parameters": parameters}).encode()
    was_accepted = survives(text + tail, {JSON_LENGTH_HEADER: str(len(text))})
    assert not was_accepted or (inputs and all(entry["name"] in INPUTS for entry in inputs))


def huge_png(side):
    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", side, side, 1, 0, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(bytes(1000))) + chunk(b"IEND", b"")


def picture(kind):
    file = io.BytesIO()
    Image.new("RGB", (64, 64)).save(file, kind)
    return file.getvalue()


def long_opus():
    return encode(Update(0, 0.0, audio=AudioSample(np.zeros(60 * 16_000, "f"), 0.0)), Settings()).tensors[
        "audio"
    ]


@pytest.mark.parametrize(
    ("name", "make", "status", "words"),
    [
        ("image", lambda: huge_png(8000), 413, "max_pixels"),
        ("image", lambda: huge_png(60_000), 413, "max_pixels"),
        ("image", lambda: picture("JPEG") + b"\xff\xda" * 200, 413, "scans"),
        ("image", lambda: picture("JPEG")[:-20], 400, "whole JPEG"),
        ("image", lambda: picture("TIFF"), 400, "JPEG or PNG"),
        ("pixels", lambda: np.zeros((101, 100, 3), np.uint8), 413, "max_pixels"),
        ("pixels", lambda: np.zeros((0, 100, 3), np.uint8), 400, "empty"),
        ("audio", lambda: sound_file(200), 413, "max_audio_s"),
        ("audio", long_opus, 413, "max_audio_s"),
        ("audio", lambda: sound_file(0.1, channels=8), 400, "8 channels"),
        ("audio", lambda: sound_file(0, "WAV"), 400, "empty"),
        ("audio", lambda: sound_file(0.1, "OGG"), 400, "Opus"),
        ("samples", lambda: np.zeros(16_001, "f"), 413, "max_audio_s"),
        ("samples", lambda: np.full(10, np.nan, "f"), 400, "finite"),
        ("signal", lambda: np.zeros((101, 4), "f"), 413, "max_points"),
        ("signal", lambda: np.zeros((0, 10**9), "f"), 400, "columns"),
        ("signal", lambda: np.full((5, 4), np.inf, "f"), 400, "finite"),
    ],
)
def test_limits_hold_before_the_memory_is_spent(name, make, status, words):
    payload = Payload({name: make()}, {"signal_rate_hz": 10})
    tracemalloc.start()
    try:
        with pytest.raises(Refusal, match=words) as refusal:
            round_trip(payload, **LIMITS)
        assert refusal.value.status == status and tracemalloc.get_traced_memory()[1] < 3_000_000
    finally:
        tracemalloc.stop()
