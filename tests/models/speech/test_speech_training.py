"""`maoi train speech`, on made-up words: a rising whistle, a falling one and a level one."""

import itertools
import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import safetensors
import safetensors.numpy
import soundfile
import torch

from maoi.cli.main import app
from maoi.cli.train_speech import train_speech
from maoi.core.errors import InputError
from maoi.models.speech.architecture import Architecture
from maoi.models.speech.pytorch.training_features import mel_power, relative_log
from maoi.models.speech.training.batches import Batch
from maoi.models.speech.training.command_accuracy import Tally, score_clips
from maoi.models.speech.training.dataset import (
    list_clips,
    list_unknown_words,
    read_audio,
    read_noise,
    read_running_speech,
)
from maoi.models.speech.training.decoys import Decoys
from maoi.models.speech.training.fitting import Learner
from maoi.models.speech.training.lessons import Lessons, Recordings
from maoi.models.speech.training.muon import Muon
from maoi.models.speech.training.scenes import Composer, Word, babble
from maoi.models.speech.weights import read_weights, save_weights
from support.models.speech import RATE_HZ, export_here, said, white_noise

VERSION_1 = Path(__file__).parents[2] / "formats" / "speech-weights-v1.safetensors"
WHISTLES_HZ = {"rise": (500, 2000), "fall": (5000, 3000), "level": (300, 300)}
SPLITS = ("train", "validation", "test")


def whistle(word, rate_hz=RATE_HZ):
    """One second, with the sound from 0.3 to 0.7 s."""
    phase = 2 * np.pi * np.cumsum(np.linspace(*WHISTLES_HZ[word], int(0.4 * rate_hz))) / rate_hz
    return np.pad(0.3 * np.sin(phase), int(0.3 * rate_hz)).astype(np.float32)


def composer(seed=0):
    words = [Word.locate(label, whistle(word)) for label, word in enumerate(WHISTLES_HZ, 1)]
    return Composer(words, [], [], seed)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("words")
    for word in WHISTLES_HZ:
        (folder / word).mkdir()
        for speaker in range(30):
            for take in range(2):
                soundfile.write(folder / word / f"s{speaker}_nohash_{take}.wav", whistle(word), RATE_HZ)
    (folder / "rise" / "._s0_nohash_0.wav").write_bytes(b"left by macOS")
    (folder / "_background_noise_").mkdir()
    soundfile.write(folder / "_background_noise_" / "hiss.wav", white_noise(0.1, 5), RATE_HZ)
    return folder


def test_the_command_writes_weights_that_run(capsys, folder, tmp_path):
    out = tmp_path / "new" / "whistles.safetensors"
    sizes = ["--channels", 4, "--hidden", 8, "--layers", 1, "--threads", 1, "--minutes", 0.005]
    talk = ["--running-speech", folder / "level"]
    command = ["train", "speech", folder, "--words", "rise,fall", "--out", out, "--json", *sizes, *talk]
    app(list(map(str, command)), standalone_mode=False)  # here, where torch is already imported
    assert json.loads(capsys.readouterr().out)["commands"]["total"] == len(list_clips(folder, "test")) * 2 / 3
    architecture = read_weights(out).architecture
    assert (architecture.hidden, architecture.vocabulary) == (8, ("rise", "fall"))
    assert export_here(out, tmp_path).step_logits(whistle("rise")).shape == (26, 4)


def test_the_network_learns(tmp_path):
    torch.manual_seed(0)
    labels = ("_", *WHISTLES_HZ)
    learner = Learner(Architecture(channels=8, hidden=32, layers=1, labels=labels, vocabulary=labels[1:3]))
    source, to_power, steps = composer(), mel_power(), 300
    batches = []
    for _ in range(12):
        scenes = [source.compose(RATE_HZ) for _ in range(8)]
        power = to_power(torch.from_numpy(np.stack([scene.samples for scene in scenes])))
        batches.append(Batch(relative_log(power), scenes))
    for step in range(steps):
        learner.step(batches[step % len(batches)], step / steps)
    save_weights(tmp_path / "learnt", learner.weights(), {})
    network = export_here(tmp_path / "learnt", tmp_path)
    assert [said(network, whistle(word)) for word in WHISTLES_HZ] == ["rise", "fall", ""]


def test_training_goes_on_from_weights_with_new_words(folder, tmp_path):
    """The old words move to other outputs, and are still known after a few steps."""
    (words := tmp_path / "words").mkdir()
    for name, source in {"beep": "level", "fall": "fall", "rise": "rise", "_unknown_": "level"}.items():
        (words / name).symlink_to(folder / source)
    out, sounds = tmp_path / "out", folder / "_background_noise_"
    train_speech(
        words, out, words="fall,beep", minutes=1e-6, threads=1, sounds=sounds, start_from=str(VERSION_1)
    )
    architecture = read_weights(out).architecture
    assert architecture.labels == ("_", "beep", "fall", "rise")
    assert architecture.hidden == read_weights(VERSION_1).architecture.hidden
    old, new = read_weights(VERSION_1), read_weights(out)
    for word in ("fall", "rise"):
        rows = [w.tensors["output.weight"][w.architecture.labels.index(word)] for w in (old, new)]
        np.testing.assert_allclose(*rows, atol=0.01)
    assert said(export_here(out, tmp_path), whistle("fall")) == "fall"


@pytest.mark.filterwarnings("ignore:This (process|DataLoader)")
def test_processes_that_compose_for_a_gpu_each_give_other_lessons(monkeypatch):
    monkeypatch.setattr("maoi.models.speech.training.lessons._GPU_BATCH_S", 8)
    recordings = Recordings([Word.locate(1, whistle("rise"))], [whistle("level")], [], [])
    lessons = Lessons(recordings, lambda features: np.zeros(len(features), np.float32), seed=0)
    drawn = list(itertools.islice(lessons.for_a_gpu(cores=3), 12))
    assert len({lesson.features.numpy().tobytes() for lesson in drawn}) == 12
    # Each set of scenes makes two lessons. Processes with one seed would make four.
    layouts = Counter(lesson.spoken.numpy().tobytes() for lesson in drawn if lesson.spoken.any())
    assert max(layouts.values()) == 2


def test_babble_holds_each_word_once_with_no_pause():
    word = Word.locate(1, whistle("level"))
    rows = babble([word] * 20, seed=0)
    assert sum(map(len, rows)) == 20 * (word.end - word.start)
    assert min(row.reshape(-1, 320).std(axis=1).min() for row in rows) > 0.4


def test_decoys_that_fool_the_network_come_up_more_often():
    def is_low(samples):
        spectrum = np.abs(np.fft.rfft(np.asarray(samples, np.float32), RATE_HZ))
        return spectrum.argmax() < 700

    decoys = Decoys([], [whistle("fall")], seed=0)
    before = np.mean([is_low(decoys.draw().samples) for _ in range(60)])
    for _ in range(4):
        decoys.mine(lambda windows: np.array([is_low(window) for window in windows], np.float32))
    drawn = [decoys.draw() for _ in range(60)]
    assert np.mean([is_low(decoy.samples) for decoy in drawn]) > before + 0.2
    assert all(decoy.label == 0 and np.isfinite(decoy.samples).all() for decoy in drawn)


def test_a_decoy_is_heard_in_a_scene_and_gets_no_label():
    def unlabelled_high_whistles(decoy):
        source = Composer([Word.locate(1, whistle("level"))], [], [], 0, decoy=decoy)
        scenes = [source.compose(RATE_HZ) for _ in range(400)]
        assert {label for scene in scenes for label, _, _ in scene.words} == {1}
        unlabelled = [np.abs(np.fft.rfft(scene.samples)) ** 2 for scene in scenes if not scene.words]
        return sum(power[2500:6000].sum() > 0.8 * power.sum() for power in unlabelled)

    decoy = Word.locate(0, whistle("fall"))
    assert unlabelled_high_whistles(lambda: decoy) >= unlabelled_high_whistles(None) + 10  # clatter has some


def test_a_word_that_runs_into_talk_gets_no_label(monkeypatch):
    def is_heard(scene, low_hz, high_hz):
        power = np.abs(np.fft.rfft(scene.samples)) ** 2  # a second long, so a bin is 1 Hz
        return power[low_hz:high_hz].sum() > 0.2 * power.sum()

    talk = np.sin(2 * np.pi * 3000 * np.arange(3 * RATE_HZ) / RATE_HZ).astype(np.float32)

    def unlabelled_mixtures():
        source = Composer([Word.locate(1, whistle("level"))], [talk], [], 0)
        blank = [scene for _ in range(1500) if not (scene := source.compose(RATE_HZ)).words]
        return sum(is_heard(scene, 250, 480) and is_heard(scene, 2500, 5400) for scene in blank)

    with_phrases = unlabelled_mixtures()
    monkeypatch.setattr("maoi.models.speech.training.scenes._PHRASE_SHARE", 0)
    assert with_phrases >= unlabelled_mixtures() + 10  # a few are talk over clatter


def test_muon_steps_as_pytorchs_own_does():
    torch.manual_seed(0)
    ours = torch.nn.Parameter(torch.randn(8, 12))
    start, theirs = ours.detach().clone(), torch.nn.Parameter(ours.detach().clone())
    optimizers = [
        Muon([ours], gate_rows=8, weight_decay=0.1),
        torch.optim.Muon([theirs], weight_decay=0.1, adjust_lr_fn="match_rms_adamw"),
    ]
    for gradient in torch.randn(3, 8, 12):
        ours.grad, theirs.grad = gradient.clone(), gradient.clone()
        for optimizer in optimizers:
            optimizer.param_groups[0]["lr"] = 0.1
            optimizer.step()
    assert (ours - theirs).norm() < 0.05 * (theirs - start).norm()  # theirs is in bfloat16


def test_no_speaker_and_no_stretch_of_noise_is_in_two_splits(folder):
    speakers = [{clip.path.name.partition("_")[0] for clip in list_clips(folder, split)} for split in SPLITS]
    assert all(speakers)
    assert sum(map(len, speakers)) == len(set.union(*speakers)) == 30
    noise = np.concatenate([read_noise(folder, split)[0] for split in SPLITS])
    np.testing.assert_array_equal(noise, read_audio(folder / "_background_noise_" / "hiss.wav"))
    assert len(read_running_speech(folder / "level", "test")) == 2 * len(speakers[2])


def test_a_word_is_located_in_its_clip():
    word = Word.locate(1, whistle("rise") + white_noise(0.01, 1))
    assert (word.start / RATE_HZ, word.end / RATE_HZ) == pytest.approx((0.3, 0.7), abs=0.02)


def test_scenes_are_labelled_where_their_words_are(monkeypatch):
    # A clink is a whistle too, so hiss stands in for the clatter.
    monkeypatch.setattr("maoi.models.speech.training.scenes.made_clatter", lambda _: white_noise(0.1, 5))
    source = composer()
    scenes = [source.compose(2 * RATE_HZ) for _ in range(60)]
    assert {len(scene.words) for scene in scenes} >= {1, 2, 3}
    for scene in scenes:
        for label, start, end in scene.words:
            spectrum = np.abs(np.fft.rfft(scene.samples[start:end], RATE_HZ))
            spectrum *= np.minimum(np.arange(len(spectrum)), 500) ** 2  # the noise is strongest below that
            low_hz, high_hz = sorted(list(WHISTLES_HZ.values())[label - 1])
            assert 0.8 * low_hz < spectrum.argmax() < 1.2 * high_hz
            assert end - start > 0.5 * 0.4 * RATE_HZ  # a word that is mostly cut off has no label


def test_scoring_counts_exact_texts(folder):
    each = len(list_clips(folder, "test")) // 3
    score = score_clips(folder, lambda _: "rise", words=("rise", "fall"))
    assert (score.commands, score.other_words) == (Tally(each, 2 * each), Tally(0, each))
    assert score_clips(folder, lambda _: None, words=("rise",)).other_words.right == 0
    assert score_clips(folder, lambda _: "", words=tuple(WHISTLES_HZ)).other_words.share is None


def test_the_unknown_words_are_scored_and_not_trained_on(folder, tmp_path):
    (tmp_path / "rise").symlink_to(folder / "rise")
    (tmp_path / "_unknown_").mkdir()
    for index in range(100):
        (tmp_path / "_unknown_" / f"clip{index}.wav").symlink_to(folder / "level" / "s0_nohash_0.wav")
    trained, tested = (set(list_unknown_words(tmp_path, split)) for split in ("train", "test"))
    assert len(tested) > 4 and len(trained) > 70 and not trained & tested
    assert score_clips(tmp_path, lambda _: "rise", words=("rise",)).other_words == Tally(0, len(tested))


def test_talk_that_fooled_the_network_comes_up_again():
    talk, fooling = (np.resize(whistle(word)[5000:11_000], 3 * RATE_HZ) for word in ("level", "fall"))
    source = Composer([Word.locate(1, whistle("rise"))], [talk], [], 0)
    for _ in range(30):
        source.repeat(fooling[:RATE_HZ])
    scenes = [scene for _ in range(200) if (scene := source.compose(RATE_HZ)).talk is not None]
    assert not any(scene.words for scene in scenes)
    assert 0.1 < np.mean([np.abs(np.fft.rfft(scene.talk, RATE_HZ)).argmax() > 2000 for scene in scenes]) < 0.6


def test_clips_may_have_any_rate_and_channels(tmp_path):
    stereo = np.stack([whistle("rise", 48_000)] * 2, axis=1)
    soundfile.write(tmp_path / "clip.flac", stereo, 48_000, subtype="PCM_24")
    samples = read_audio(tmp_path / "clip.flac")
    assert samples.shape == (RATE_HZ,)
    assert samples.std() == pytest.approx(whistle("rise").std(), rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"words": None}, "no training clips of yes, no, up"),
        ({"words": ","}, "words: "),
        ({"minutes": 0}, "minutes: .* greater than 0"),
        ({"minutes": float("nan")}, "minutes: .* finite"),
        ({"hidden": 10**6}, "hidden: "),
        ({"folder": Path("absent")}, "absent is not a folder"),
        ({"folder": Path()}, "has no clips"),
        ({"running_speech": Path()}, "has no recordings"),
        ({"sounds": Path()}, "has no recordings"),
        ({"start_from": "absent"}, 'absent is not "commands" or a file'),
        ({"start_from": "mine"}, "mine is cut short or damaged"),
        ({"start_from": "commands", "hidden": 64}, "--hidden cannot be changed .* has 128"),
        ({"weights": Path()}, "it is a folder"),
        ({"weights": Path("mine/new")}, "mine is not a folder"),
        ({"weights": Path("mine")}, "mine exists"),
    ],
)
def test_bad_input_is_refused_before_training(folder, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    Path("mine").write_text("kept")
    with pytest.raises(InputError, match=message):
        train_speech(**{"folder": folder, "words": "rise"} | options)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("mine", "kept")]


def test_a_damaged_clip_is_named(tmp_path):
    (tmp_path / "clip.wav").write_text("not sound")
    with pytest.raises(InputError, match=r"cannot read .*clip\.wav as audio"):
        read_audio(tmp_path / "clip.wav")


def test_version_1_weights_still_run(tmp_path):
    assert said(export_here(VERSION_1, tmp_path), whistle("fall")) == "fall"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": "2"}, "has version 2, which needs a newer maoi"),
        ({"format": "pt"}, "some other network"),
        ({"architecture": "{"}, "damaged"),
        ({"architecture": '{"labels": ["_", "a"], "blank": 2}'}, "among the labels"),
    ],
)
def test_other_weights_files_are_refused(tmp_path, change, message):
    with safetensors.safe_open(VERSION_1, "numpy") as file:
        metadata = file.metadata() | change
    safetensors.numpy.save_file(safetensors.numpy.load_file(VERSION_1), tmp_path / "weights", metadata)
    with pytest.raises(InputError, match=message):
        read_weights(tmp_path / "weights")


def test_weights_cut_short_are_refused(tmp_path):
    (tmp_path / "weights").write_bytes(VERSION_1.read_bytes()[:-9])
    with pytest.raises(InputError, match="cut short"):
        read_weights(tmp_path / "weights")
