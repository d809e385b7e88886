"""whisper-tiny, exported, against transformers and on real recordings."""

import re

import numpy as np
import pytest
import torch

from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import EngineChoice
from maoi.core.types.samples import AudioSample
from maoi.models.runtime.loading import load_network
from maoi.models.speech.recipe import recipe
from maoi.models.speech.whisper import encoder
from maoi.models.speech.whisper.transcriber import without_loop
from maoi.models.store.bundle import bundled_recipe, write_bundle
from maoi.models.store.cache import exported, exported_files
from maoi.models.taught.sounds.matching import unit
from support.models.speech import RATE_HZ, pocketsphinx, said, sample_window, white_noise

SETTINGS = ModelSettings(speech="whisper-tiny")


@pytest.fixture(scope="module")
def exact():
    return load_network(recipe(SETTINGS), SETTINGS, EngineChoice())[0]


@pytest.fixture(scope="module")
def quantised():
    return load_network(recipe(SETTINGS), SETTINGS, EngineChoice(precision="int8"))[0]


def words(text):
    return " ".join(re.findall(r"\w+", text.lower())).replace("10", "ten")


def test_the_export_equals_transformers(exact):
    reference = recipe(SETTINGS).reference()
    samples = sample_window(7, 4)
    expected = reference.extractor(samples, sampling_rate=RATE_HZ).input_features[0]
    np.testing.assert_allclose(exact.features(samples), expected, atol=1e-3)
    text = said(exact, samples)
    assert text == said(reference, samples)
    assert words(text).startswith("go forward ten meters")


def test_a_real_recording(exact, quantised):
    samples = pocketsphinx("librivox/sense_and_sensibility_01_austen_64kb-0930.wav")
    assert words(said(exact, samples)) == "he might even have been made amiable himself"
    # Int8 may misspell the one rare word.
    assert re.fullmatch("he might even have been made .+ himself", words(said(quantised, samples)))


def test_it_runs_from_a_bundle(tmp_path, monkeypatch):
    folder, path = exported(recipe(SETTINGS), SETTINGS), tmp_path / "whisper.maoi"
    write_bundle(path, [(recipe(SETTINGS), folder, exported_files(folder))])
    monkeypatch.setenv("MAOI_CACHE_DIR", str(tmp_path))
    network, _ = load_network(bundled_recipe(path, "ds2"), SETTINGS, EngineChoice(precision="int8"))
    assert words(said(network, sample_window(7))) == "go forward ten meters"


def test_openvino_agrees():
    pytest.importorskip("openvino")
    network, _ = load_network(recipe(SETTINGS), SETTINGS, EngineChoice(engine="openvino"))
    assert words(said(network, sample_window(7))) == "go forward ten meters"


@pytest.mark.parametrize(
    "samples",
    [np.zeros(2 * RATE_HZ, np.float32), np.zeros(0, np.float32), sample_window(14), white_noise(0.1)],
    ids=["silence", "nothing", "faint noise", "loud noise"],
)
def test_no_words_are_invented(quantised, samples):
    assert said(quantised, samples) == ""


def test_it_hears_past_thirty_seconds(quantised):
    sample = AudioSample(np.concatenate([white_noise(1e-3, 31), sample_window(7)]), 0.0)
    assert words(quantised(sample).text) == "go forward ten meters"
    assert quantised.size_of(sample) == 60


@pytest.mark.parametrize(
    ("tokens", "kept"),
    [
        ([9, 1, 2, 1, 2, 1, 2, 1], [9, 1, 2]),
        ([4, 4, 4, 4], [4]),
        ([1, 2, 1, 2], [1, 2, 1, 2]),
        ([1, 1, 1, 2], [1, 1, 1, 2]),
    ],
)
def test_a_looping_phrase_is_kept_once(tokens, kept):
    assert without_loop(tokens) == kept


def test_the_encoder_of_taught_sounds_equals_that_of_transformers():
    reference = recipe(SETTINGS).reference()
    np.testing.assert_allclose(encoder.mel_filters(), reference.extractor.mel_filters, atol=1e-6)
    samples, plain = sample_window(7, 2), reference.module.model.encoder
    plain.config.max_source_positions = 100
    plain.embed_positions = torch.nn.Embedding.from_pretrained(plain.embed_positions.weight[:100])
    with torch.no_grad():
        states = plain(torch.from_numpy(encoder.features(samples))[None]).last_hidden_state[0].numpy()
    expected, found = unit(unit(states).reshape(50, 2, -1).mean(axis=1)), unit(encoder.describe(samples))
    centre = expected.mean(axis=0)
    assert (unit(expected - centre) * unit(found - centre)).sum(axis=1).mean() > 0.97  # int8
