"""deepspeech.pytorch's checkpoints, from files of their layout."""

import functools
import hashlib
import http.server
import os
import pickle
import threading
import zipfile

import numpy as np
import pytest
import scipy.signal
import torch

from maoi.core.errors import InputError, MaoiError
from maoi.core.settings.models import ModelSettings
from maoi.models.speech.pytorch.checkpoint import read_checkpoint
from maoi.models.speech.pytorch.torch_file import open_torch_file
from maoi.models.speech.recipe import recipe
from support.models.deepspeech_files import LABELS, Window, expected_logits, random_state, save_v2, save_v3
from support.models.speech import export_here, said, sample_window

SYMMETRIC = scipy.signal.windows.hamming


def load(source):
    return recipe(ModelSettings(speech=str(source))).reference()


@pytest.fixture(scope="module")
def state():
    return random_state()


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The address of `tmp_path` on loopback, with a cache of its own."""
    monkeypatch.setenv("MAOI_CACHE_DIR", str(tmp_path / "cache"))
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize(
    ("save", "window", "cell", "bidirectional", "dtype"),
    [
        (save_v2, SYMMETRIC, torch.nn.LSTM, True, torch.float16),
        (save_v2, SYMMETRIC, torch.nn.GRU, True, torch.float32),
        (save_v3, "hamming", torch.nn.LSTM, True, torch.float32),
        (save_v3, "hamming", torch.nn.RNN, False, torch.bfloat16),
    ],
)
def test_a_checkpoint_computes_what_its_tensors_say(tmp_path, save, window, cell, bidirectional, dtype):
    state = {name: tensor.to(dtype) for name, tensor in random_state(cell, bidirectional).items()}
    path = save(tmp_path / "checkpoint", state)
    samples = sample_window(7.3, 1.17)
    expected = expected_logits(state, samples, window, cell)
    network = export_here(path, tmp_path)
    np.testing.assert_allclose(network.step_logits(samples), expected, atol=1e-3)
    np.testing.assert_allclose(load(path).step_logits(samples), expected, atol=1e-3)
    assert said(network, samples) == said(load(path), samples)
    assert said(network, np.zeros(8000, np.float32)) == ""
    assert (tmp_path / "deepspeech2.int8.onnx").exists() == (cell is torch.nn.LSTM)


@pytest.mark.parametrize("save", [save_v2, save_v3])
def test_labels_and_their_blank_come_from_the_file(tmp_path, save):
    state = {f"module.{name}": tensor for name, tensor in random_state(labels="ÄÖ _").items()}
    architecture = read_checkpoint(save(tmp_path / "german", state, labels="ÄÖ _")).architecture
    assert (architecture.labels, architecture.blank) == (("Ä", "Ö", " ", "_"), 3)


def test_a_bare_state_dict_has_the_english_labels(tmp_path, state):
    torch.save(state, tmp_path / "bare.pt")
    assert load(tmp_path / "bare.pt").module.architecture.labels == tuple(LABELS)


@pytest.mark.parametrize("zipped", [True, False])
def test_pickled_code_is_not_run(tmp_path, state, zipped):
    marker = tmp_path / "marker"

    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(marker),)

    path = save_v3(tmp_path / "v3.ckpt", state, extra=MakesFolder(), zipped=zipped)
    assert read_checkpoint(path).architecture.layers == 3
    assert not marker.exists()
    torch.load(path, weights_only=False)
    assert marker.exists()  # so the file did hold code


@pytest.mark.parametrize("zipped", [True, False])
def test_views_of_one_storage_are_read_as_torch_reads_them(tmp_path, zipped):
    whole = torch.arange(24.0).reshape(4, 6)
    tensors = [whole.T, whole[1:, 2::2], torch.nn.Parameter(whole[2]), torch.tensor(5)]
    torch.save(tensors, tmp_path / "views", _use_new_zipfile_serialization=zipped)
    with open_torch_file(tmp_path / "views") as (stored, read):
        assert [read(tensor).tolist() for tensor in stored] == [tensor.tolist() for tensor in tensors]
        with pytest.raises(InputError, match="damaged"):
            read(stored[0]._replace(offset=20))


@pytest.mark.parametrize("save", [save_v2, save_v3])
@pytest.mark.parametrize("share", [0, 1e-5, 0.001, 0.5, 0.9])
def test_a_file_cut_short_is_refused(tmp_path, state, save, share):
    path = save(tmp_path / "cut.pth", state)
    os.truncate(path, int(path.stat().st_size * share))
    with pytest.raises(InputError, match=r"cut\.pth is (cut short|neither)"):
        load(path)


def _without(state, name):
    return {key: tensor for key, tensor in state.items() if key != name}


def _zip_of_text(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("notes.txt", "hello")


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path, _: path.write_text("<html>Not found</html>"), "neither a PyTorch checkpoint"),
        (lambda path, _: path.write_bytes(pickle.dumps([1])), "torch.save did not write it"),
        (lambda path, _: _zip_of_text(path), "not a PyTorch checkpoint"),
        (lambda path, _: torch.save(torch.nn.Linear(2, 2).state_dict(), path), "some other network"),
        (lambda path, _: torch.save(torch.ones(2), path), "some other network"),
        (lambda path, s: save_v2(path, {k.replace("seq_module.", ""): v for k, v in s.items()}), "v1"),
        (lambda path, s: save_v2(path, s, sample_rate=8000), "sample_rate 8000"),
        (lambda path, s: save_v3(path, s, window_size=0.025), "window_size 0.025"),
        (lambda path, s: save_v3(path, s, window=Window.hann), "window 'hann'"),
        (lambda path, s: save_v3(path, s, labels="_AB"), "output.weight .* wrong shape"),
        (lambda path, s: save_v3(path, _without(s, "rnns.1.rnn.bias_ih_l0")), "bias_ih_l0 is missing"),
        (lambda path, s: save_v3(path, s | {"fc.0.module.0.bias": torch.zeros(12) / 0}), "not numbers"),
    ],
)
def test_what_cannot_run_is_refused_with_its_cause(tmp_path, state, write, message):
    write(tmp_path / "model.pth", state)
    with pytest.raises(InputError, match=rf"model\.pth.*{message}"):
        load(tmp_path / "model.pth")


def test_a_url_is_fetched_once(tmp_path, served, state):
    path = save_v3(tmp_path / "v3.ckpt", state)
    samples = sample_window(7, 0.5)
    expected = load(path).step_logits(samples)
    np.testing.assert_array_equal(load(f"{served}/v3.ckpt").step_logits(samples), expected)
    path.unlink()
    np.testing.assert_array_equal(load(f"{served}/v3.ckpt").step_logits(samples), expected)


def test_a_urls_checksum_is_checked_and_names_the_weights(tmp_path, served, state):
    path = save_v3(tmp_path / "v3.ckpt", state)
    with pytest.raises(MaoiError, match="checksum is wrong"):
        load(f"{served}/v3.ckpt#sha256={'0' * 64}")
    pinned = recipe(
        ModelSettings(speech=f"{served}/v3.ckpt#sha256={hashlib.sha256(path.read_bytes()).hexdigest()}")
    )
    assert pinned.reference().module.architecture.hidden == 12
    assert pinned.weights == recipe(ModelSettings(speech=str(path))).weights


def test_a_large_files_remembered_digest_follows_its_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("MAOI_CACHE_DIR", str(tmp_path / "cache"))
    path = tmp_path / "large.ckpt"
    for filler in (b"a", b"b"):
        path.write_bytes(content := filler * 34_000_000)
        for _ in ("computed", "remembered"):
            assert recipe(ModelSettings(speech=str(path))).weights == hashlib.sha256(content).hexdigest()[:16]
