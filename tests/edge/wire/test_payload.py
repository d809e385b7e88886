import io
from pathlib import Path

import numpy as np
import pytest
import soundfile
from PIL import Image

from maoi.core.settings import Settings
from maoi.core.types.samples import POINT_COLUMNS, AudioSample, ImageSample, SignalSample, Update
from maoi.edge.wire.messages import PictureSizes
from maoi.edge.wire.payload import Payload, encode
from maoi.edge.wire.protocol import JSON_LENGTH_HEADER
from maoi.models.vision.pixels import resize
from maoi.profiling.measure.inputs import radar_window
from support.payloads import received, request_for, round_trip, sample_update

PAPER_RAW_BITS = 1_869_824
LOSSLESS = Settings(edge={"lossless": True})


def test_the_default_is_eight_times_smaller_than_the_papers_raw_update(test_data):
    """The whole request counts, with its JSON."""
    sizes = []
    for photo in sorted((test_data / "images" / "val").glob("*.jpg")):
        pixels = np.asarray(Image.open(photo).convert("RGB").resize((224, 224)))
        update = Update(0, 0.0, ImageSample(pixels, 0.0), sample_update().audio, radar_window(240, 80.0))
        sizes.append(len(request_for(encode(update, Settings(), detect=True)).body))
    assert PAPER_RAW_BITS / (8 * np.mean(sizes)) >= 8


@pytest.mark.parametrize(("detect", "side_px"), [(False, 224), (True, 320)])
def test_the_picture_goes_at_the_size_that_the_networks_need(detect, side_px):
    samples = round_trip(encode(sample_update(), Settings(), detect))
    expected = resize(sample_update().image.pixels, side_px, side_px)
    assert np.abs(samples["resnet"].pixels.astype(int) - expected).mean() < 5
    assert ("detector" in samples) == detect


def test_a_detector_that_pads_gets_the_picture_in_its_own_shape():
    wide = Update(0, 0.0, ImageSample(np.zeros((500, 2000, 3), np.uint8), 0.0))
    sizes = PictureSizes(classifier_px=224, detector_px=400, keeps_shape=True)
    assert round_trip(encode(wide, Settings(), True, sizes))["detector"].pixels.shape == (200, 800, 3)


def test_a_small_picture_is_not_blown_up_and_keeps_its_colours():
    red = np.full((3, 5, 3), (255, 0, 0), np.uint8)
    pixels = round_trip(encode(Update(0, 0.0, ImageSample(red, 0.0)), Settings(), True))["detector"].pixels
    np.testing.assert_allclose(pixels, red, atol=3)


@pytest.mark.parametrize("length", [4000, 16_001, 32_000])
def test_opus_keeps_length_level_and_timing_for_our_decoder_and_another(length):
    sound = sample_update().audio.samples[-length:] + np.float32(0.2) * np.sin(
        np.arange(length, dtype="f") ** 2 / 1e5
    )
    payload = encode(Update(0, 0.0, audio=AudioSample(sound, 0.0)), Settings())
    for decoded in (
        round_trip(payload)["ds2"].samples,
        soundfile.read(io.BytesIO(payload.tensors["audio"]))[0],
    ):
        assert len(decoded) == length
        assert np.std(decoded - sound) < 0.3 * np.std(sound)


def test_lossless_gives_each_network_exactly_what_it_would_get_locally():
    update = sample_update()
    samples = round_trip(encode(update, LOSSLESS, detect=True))
    np.testing.assert_array_equal(samples["resnet"].pixels, resize(update.image.pixels, 224, 224))
    np.testing.assert_array_equal(samples["detector"].pixels, resize(update.image.pixels, 320, 320))
    np.testing.assert_array_equal(samples["ds2"].samples, update.audio.samples)
    np.testing.assert_array_equal(samples["tft"].descriptors, update.signal.descriptors)


def test_lossless_keeps_resampled_sound_to_24_bits_and_clips_it_without_wrapping():
    sound = np.random.default_rng(0).uniform(-1.2, 1.2, 8000).astype(np.float32)
    decoded = round_trip(encode(Update(0, 0.0, audio=AudioSample(sound, 0.0)), LOSSLESS))["ds2"].samples
    np.testing.assert_allclose(decoded, sound.clip(-1, 1), atol=2**-23, rtol=0)


def test_each_signal_column_keeps_16_bits_of_its_own_range():
    rows = np.random.default_rng(0).uniform(0, 1, (50, 4)) * (1e-6, 1, 0, 3e38) + (0, 101_325, 7, -1e38)
    signal = SignalSample(rows.astype(np.float32), ('a,"b"', "Druck/Pa", "温度", "wild"), 0.5, 0.0)
    got = round_trip(encode(Update(0, 0.0, signal=signal), Settings()))["tft"]
    assert (got.columns, got.rate_hz) == (signal.columns, 0.5)
    assert (np.abs(got.descriptors - signal.descriptors) <= np.ptp(rows, axis=0) / 65_535).all()


def test_an_empty_room_arrives_as_a_signal_with_no_rows():
    signal = SignalSample(np.zeros((0, 4), np.float32), POINT_COLUMNS, 10.0, 0.0)
    assert round_trip(encode(Update(0, 0.0, signal=signal), Settings()))["tft"].descriptors.shape == (0, 4)


def saved(image, kind, **options):
    file = io.BytesIO()
    image.save(file, kind, **options)
    return round_trip(Payload({"image": file.getvalue()}))["resnet"].pixels


def test_other_clients_pictures_are_read_upright_and_at_their_true_depth():
    left_lit = np.zeros((16, 32), np.uint8)
    left_lit[:, :16] = 200
    exif = Image.Exif()
    exif[274] = 6  # turn a quarter clockwise
    upright = saved(Image.fromarray(left_lit), "JPEG", exif=exif, progressive=True)
    assert upright.shape == (32, 16, 3) and upright[:14].min() > 190 and upright[18:].max() < 10
    for image in (
        Image.fromarray(left_lit.astype(np.uint16) << 8),
        Image.fromarray(left_lit).convert("RGBA"),
    ):
        np.testing.assert_array_equal(saved(image, "PNG"), np.dstack([left_lit] * 3))


@pytest.mark.parametrize(("kind", "subtype"), [("WAVEX", "PCM_24"), ("WAV", "FLOAT"), ("OGG", "OPUS")])
def test_other_clients_sound_is_mixed_down_and_resampled(kind, subtype):
    file = io.BytesIO()
    left = 0.8 * np.sin(2 * np.pi * 440 * np.arange(48_000) / 48_000)
    soundfile.write(file, np.stack([left, 0 * left], axis=1), 48_000, subtype, format=kind)
    got = round_trip(Payload({"audio": file.getvalue()}))["ds2"].samples
    np.testing.assert_allclose(got[1000:-1000], left[::3][1000:-1000] / 2, atol=0.05)


def test_a_version_1_request_still_decodes():
    body = (Path(__file__).parents[2] / "formats" / "edge-request-v1.bin").read_bytes()
    samples = received(body, {JSON_LENGTH_HEADER: str(body.index(b"}]}") + 3)})
    np.testing.assert_allclose(samples["detector"].pixels, np.full((16, 16, 3), (200, 100, 0)), atol=3)
    assert samples["ds2"].duration_s == 0.25
    np.testing.assert_allclose(samples["tft"].descriptors, [[0, 1], [2, 3], [4, 5]], atol=1e-4)


@pytest.mark.parametrize(
    ("shape", "sent"), [((1080, 1920), (234, 416)), ((800, 600), (416, 312)), ((90, 60), (90, 60))]
)
def test_a_letterboxing_detector_is_sent_the_pixels_that_it_uses_and_no_more(shape, sent):
    sizes = PictureSizes(classifier_px=224, detector_px=416, keeps_shape=True, letterbox_px=(416, 416))
    update = Update(0, 0.0, ImageSample(np.zeros((*shape, 3), np.uint8), 0.0))
    assert round_trip(encode(update, Settings(), True, sizes))["detector"].pixels.shape[:2] == sent
