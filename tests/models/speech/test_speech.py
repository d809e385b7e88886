"""The shipped command network, its front end and its export."""

import subprocess
import sys
import tarfile

import numpy as np
import onnx
import pytest
import torch

from maoi.core.errors import InputError, MaoiError
from maoi.core.settings import Settings
from maoi.core.settings.models import ModelSettings
from maoi.core.types.results import AudioOutput, EngineChoice
from maoi.core.types.samples import AudioSample
from maoi.models.runtime.accuracy import check_accuracy
from maoi.models.runtime.loading import Networks, available_choices, load_network
from maoi.models.speech.architecture import PAPER, Architecture
from maoi.models.speech.decoding import chance_of_words, decode
from maoi.models.speech.front_end import features
from maoi.models.speech.pieces import pieces
from maoi.models.speech.pytorch.training_features import mel_power, relative_log
from maoi.models.speech.recipe import SHIPPED_WEIGHTS, recipe
from maoi.models.speech.training.command_accuracy import score_clips, score_windows
from maoi.models.store.cache import exported
from maoi.profiling.measure.flops import count_network
from support.models.speech import RATE_HZ, pocketsphinx, said, sample_window, white_noise

SETTINGS = ModelSettings(threads=1)
SAMPLE_COMMANDS = {1: "go", 3: "left", 5: "stop", 23: "yes", 25: "right", 27: "no"}


@pytest.fixture(scope="module")
def network():
    return load_network(recipe(SETTINGS), SETTINGS, EngineChoice())[0]


@pytest.fixture(scope="module")
def quantised():
    return load_network(recipe(SETTINGS), SETTINGS, EngineChoice(precision="int8"))[0]


@pytest.fixture(scope="module")
def recordings(test_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    for name in ("speech-commands", "read-speech"):
        with tarfile.open(test_data / "speech" / f"{name}.tar") as archive:
            archive.extractall(folder, filter="data")
    return folder


@pytest.mark.parametrize(("start_s", "duration_s"), [(1, 2), (7, 0.31), (5, 9), (14, 2)])
def test_the_front_end_equals_torchaudio(start_s, duration_s):
    samples = sample_window(start_s, duration_s)
    expected = relative_log(mel_power()(torch.from_numpy(samples)[None]))[0].numpy()
    found = features(samples, "mel")
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("duration_s", [0.1, 0.73, 2, 8])
def test_the_export_equals_pytorch_with_librosa(network, duration_s):
    samples = sample_window(1.5, duration_s)
    expected = recipe(SETTINGS).reference().step_logits(samples)
    np.testing.assert_allclose(network.step_logits(samples), expected, atol=5e-3)


@pytest.mark.parametrize("gain", [1.0, 0.03])
def test_the_sample_clips_commands_are_heard_at_any_level(network, gain):
    heard = {start_s: said(network, gain * sample_window(start_s)) for start_s in SAMPLE_COMMANDS}
    assert heard == SAMPLE_COMMANDS


def test_a_window_holds_several_commands(network):
    samples = np.concatenate([sample_window(start_s + 0.5, 1) for start_s in (3, 3, 23)])
    assert said(network, samples) == "left left yes"


def test_a_long_recording_loses_no_command_where_it_is_cut(network):
    samples = np.tile(sample_window(3, 4), 17)
    assert said(network, samples) == " ".join(["left stop"] * 17)


@pytest.mark.parametrize(
    "samples",
    [
        np.zeros(0, np.float32),
        np.ones(1, np.float32),
        np.zeros(2 * RATE_HZ, np.float32),
        np.full(2 * RATE_HZ, 0.3, np.float32),
        white_noise(3e-5),
        white_noise(0.3),
        np.sin(np.arange(2 * RATE_HZ, dtype=np.float32) / 10),
        sample_window(9),
    ],
    ids=["nothing", "one sample", "silence", "offset", "hiss", "loud noise", "tone", "ten of clubs"],
)
def test_no_command_gives_an_empty_text(network, samples):
    assert network(AudioSample(samples, 0.0)) == AudioOutput(text="")


def test_a_read_sentence_gives_an_empty_text(network):
    assert said(network, pocketsphinx("librivox/sense_and_sensibility_01_austen_64kb-0870.wav")) == ""


def test_unheard_speakers(network, quantised, recordings):
    folder = recordings / "speech-commands"
    exact = score_clips(folder, lambda samples: said(network, samples))
    rounded = score_clips(folder, lambda samples: said(quantised, samples))
    assert exact.commands.total > 500
    assert exact.commands.share >= 0.95
    assert exact.other_words.share >= 0.95
    assert abs(rounded.commands.share - exact.commands.share) <= 0.01
    assert abs(rounded.other_words.share - exact.other_words.share) <= 0.01


def test_unheard_speakers_in_the_agents_windows(quantised, recordings):
    scores = score_windows(
        recordings / "speech-commands",
        lambda samples: said(quantised, samples),
        running_speech=recordings / "read-speech",
    )
    for name in ("a command, anywhere", "another word, anywhere", "running speech", "noise"):
        assert scores[name].share >= 0.95, name
    assert scores["two commands"].share >= 0.95**2


def test_every_lstm_is_quantised():
    graph = onnx.load(exported(recipe(SETTINGS), SETTINGS) / "deepspeech2.int8.onnx").graph
    assert [node.op_type for node in graph.node if "LSTM" in node.op_type] == ["DynamicQuantizeLSTM"] * 3


def test_every_engine_and_precision_agrees():
    samples = [AudioSample(sample_window(start_s), 0.0) for start_s in SAMPLE_COMMANDS]
    agreements = check_accuracy(SETTINGS, "ds2", available_choices(SETTINGS, "ds2"), samples)
    assert EngineChoice(precision="int8") in agreements
    assert [choice for choice, agreement in agreements.items() if not agreement.passed] == []


def test_a_warm_run_needs_no_heavy_library(network):
    script = """
import sys, numpy
from maoi.core.types.samples import AudioSample
from maoi.core.settings.models import ModelSettings
from maoi.models.runtime.loading import Networks
Networks.load(ModelSettings(), ["ds2"]).run("ds2", AudioSample(numpy.zeros(999, "f4"), 0))
print(sorted({"torch", "librosa", "scipy", "onnx", "transformers"} & sys.modules.keys()))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_the_shipped_weights_are_small_and_their_card_names_them():
    assert SHIPPED_WEIGHTS.stat().st_size <= 8e6
    assert recipe(SETTINGS).weights in SHIPPED_WEIGHTS.with_name("README.md").read_text(encoding="utf-8")


def test_the_paper_preset_runs_but_withholds_its_text():
    settings = ModelSettings(preset="paper", threads=1)
    networks = Networks.load(settings, ["ds2"], {"ds2": EngineChoice(precision="int8")})
    assert networks.run("ds2", AudioSample(sample_window(1, 1), 0.0)) == AudioOutput(
        text=None, untrained=True
    )
    assert not networks.identities["ds2"].trained
    assert networks.identities["ds2"].choice.precision == "fp32"  # a GRU has no int8 form

    steps, gates = 51, 2 * 3 * 800
    convolutions = 32 * (81 * 41 * 11 + 41 * 32 * 21 * 11)
    recurrent = gates * (32 * 41 + 800) + 4 * gates * (800 + 800)
    flops = count_network(Settings(models=settings), "ds2", 1)[1]
    assert flops == 2 * steps * (convolutions + recurrent + 800 * 29)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("whisper", 'not "commands", "whisper-tiny", a file or a URL'),
        (".", "a file or a URL"),
        ("ftp://127.0.0.1/a.pth", "not an http:// or https:// address"),
        ("http://[/a.pth", "not an http:// or https:// address"),
        ("http://127.0.0.1/a.pth#md5=12", "after # comes sha256="),
    ],
)
def test_a_bad_source_is_refused(source, message):
    with pytest.raises(InputError, match=f"models.speech: .*{message}"):
        recipe(ModelSettings(speech=source))


def test_decoding_merges_repeats_and_drops_other_words():
    words = Architecture(labels=("_", "cat", "go"), vocabulary=("go",))
    assert decode(np.eye(3)[[2, 2, 0, 2, 1, 2, 0]], words) == "go go go"
    path = [PAPER.labels.index(label) for label in " _AAL_L_  _ I'M "]
    assert decode(np.eye(29)[path], PAPER) == "all i'm"


@pytest.mark.parametrize("words", [["a"], ["a", "b"], ["a", "a"], ["b", "a", "a", "b"]])
def test_the_score_equals_pytorchs_ctc(words):
    architecture = Architecture(labels=("_", "a", "b", "c"), vocabulary=("a", "b"))
    logits = np.random.default_rng(0).normal(0, 2, (9, 4)).astype(np.float32)
    target = torch.tensor([architecture.labels.index(word) for word in words])
    loss = torch.nn.functional.ctc_loss(
        torch.from_numpy(logits).log_softmax(1), target, (9,), (len(words),), reduction="sum"
    )
    assert chance_of_words(logits, architecture, words) == pytest.approx(np.exp(-loss.item()), rel=1e-4)


def test_a_failed_network_is_not_reported_as_silence():
    with pytest.raises(MaoiError, match="not numbers"):
        decode(np.full((5, 29), np.nan), PAPER)


def test_pieces_are_cut_in_pauses_and_lose_nothing():
    samples = white_noise(0.1, 7)
    samples[40_000:44_000] = samples[80_000:84_000] = 0
    cut = list(pieces(samples, 3))
    np.testing.assert_array_equal(np.concatenate(cut), samples)
    first, second = np.cumsum([len(piece) for piece in cut[:-1]])
    assert 41_000 < first < 43_000
    assert 81_000 < second < 83_000
