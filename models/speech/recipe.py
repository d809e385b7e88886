"""The speech networks on offer, and where their weights come from."""

import contextlib
import dataclasses
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from maoi.core.errors import InputError, MaoiError
from maoi.core.files import cache_dir, user_path, write_atomically
from maoi.core.redact import redact
from maoi.core.settings.models import ModelSettings
from maoi.models.runtime.engines import CANNOT_SATURATE
from maoi.models.runtime.interface import Recipe
from maoi.models.speech import transcriber
from maoi.models.speech.architecture import PAPER
from maoi.models.store.downloads import file_digest, pinned_address, url_file

__all__ = ["SHIPPED_WEIGHTS", "recipe"]

SHIPPED_WEIGHTS = Path(__file__).parent / "trained" / "commands.safetensors"

_WEIGHTLESS_GRAPH = SHIPPED_WEIGHTS.with_suffix(".weightless.onnx")
_DIGEST_DIGITS = 16
_QUICK_TO_HASH_BYTES = 32 * 2**20


def recipe(settings: ModelSettings) -> Recipe:
    """A network named in `settings.speech` is used under either preset."""
    source = settings.speech
    if source == "whisper-tiny":
        from maoi.models.speech.whisper.recipe import whisper_recipe

        return whisper_recipe()
    if source == "commands" and settings.preset == "paper":
        untrained = _deepspeech2("deepspeech2-paper", "untrained", _untrained)
        return dataclasses.replace(untrained, trained=False, variant=PAPER.model_dump_json())
    if source in ("commands", "commands-v1"):
        return _shipped(SHIPPED_WEIGHTS.with_stem(source))
    if "://" in source:
        return _from_url(source)
    path = user_path(source)
    if not path.is_file():
        raise InputError(f'models.speech: {source} is not "commands", "whisper-tiny", a file or a URL')
    return _deepspeech2("deepspeech2", _digest(path), lambda: _read(path))


def _deepspeech2(model: str, weights: str, reference: Callable[[], Any]) -> Recipe:
    return Recipe(
        name="ds2",
        model=model,
        weights=weights[:_DIGEST_DIGITS],
        trained=True,
        kind="deepspeech2",
        export_version=transcriber.EXPORT_VERSION,
        export=lambda folder: reference().export(folder),
        reference=reference,
        variant=CANNOT_SATURATE,
    )


def _shipped(path: Path) -> Recipe:
    def export(folder: Path) -> None:
        from maoi.models.speech.export_files import complete_export
        from maoi.models.speech.weights import read_weights
        from maoi.models.store.weightless import bind

        weights = read_weights(path)
        graph = bind(_WEIGHTLESS_GRAPH, weights.tensors, folder / f"{transcriber.GRAPH}.onnx")
        complete_export(graph, transcriber.Description(architecture=weights.architecture, trained=True))

    traced = _deepspeech2("deepspeech2-commands", _digest(path), lambda: _read(path))
    return dataclasses.replace(traced, export=export, needs_torch=False, weightless_graph=_WEIGHTLESS_GRAPH)


def _from_url(source: str) -> Recipe:
    """The address stands for the weights, unless it ends in `#sha256=DIGEST`."""
    url, sha256 = pinned_address(source, "models.speech")
    weights = sha256 or hashlib.sha256(url.encode()).hexdigest()

    def reference() -> Any:
        path = url_file(url, sha256=sha256)
        try:
            return _read(path)
        except InputError as error:
            raise InputError(f"{error}. It came from {redact(url)}: delete it to download it again") from None

    return _deepspeech2("deepspeech2", weights, reference)


def _untrained() -> Any:
    from maoi.models.speech.pytorch.reference import PlainDeepSpeech2

    return PlainDeepSpeech2.untrained(PAPER)


def _read(path: Path) -> Any:
    from maoi.models.speech.pytorch.checkpoint import read_checkpoint
    from maoi.models.speech.weights import is_safetensors, read_weights

    weights = read_weights(path) if is_safetensors(path) else read_checkpoint(path)

    from maoi.models.speech.pytorch.reference import (
        PlainDeepSpeech2,  # after the reading, so bad files fail quickly
    )

    return PlainDeepSpeech2.from_weights(weights, path)


def _digest(path: Path) -> str:
    """A checkpoint can be a gigabyte, so its digest is remembered for as long as the file is unchanged."""
    status = path.stat()
    if status.st_size <= _QUICK_TO_HASH_BYTES:
        return file_digest(path)
    key = repr((path.resolve(), status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    note = cache_dir() / "digests" / hashlib.sha256(key.encode()).hexdigest()
    with contextlib.suppress(OSError, ValueError):
        if re.fullmatch(r"[0-9a-f]{64}", digest := note.read_text()):
            return digest
    digest = file_digest(path)
    with contextlib.suppress(MaoiError):
        write_atomically(note, digest.encode())
    return digest
