"""Training DeepSpeech2 on single words, for a set time."""

import logging
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import torch

from maoi.models.speech.architecture import Architecture
from maoi.models.speech.pytorch.reference import PlainDeepSpeech2
from maoi.models.speech.training import dataset
from maoi.models.speech.training.batches import Lesson
from maoi.models.speech.training.command_accuracy import ClipScore, score_clips
from maoi.models.speech.training.learner import Learner
from maoi.models.speech.training.lessons import Lessons, Recordings
from maoi.models.speech.training.options import TrainingOptions
from maoi.models.speech.training.scenes import Word, babble
from maoi.models.speech.weights import Weights, read_weights, save_weights

__all__ = ["Learner", "train"]

log = logging.getLogger(__name__)

_CHECKPOINT_EVERY_S = 120
_VALIDATIONS, _VALIDATION_CLIPS = 8, 600


def train(folder: Path, out: Path, options: TrainingOptions) -> ClipScore:
    """Returns the score on the test speakers. `out` is written every two minutes, and at the end."""
    device = "cuda" if torch.cuda.is_available() else "cpu"
    cores = options.threads or torch.get_num_threads()
    torch.set_num_threads(cores if device == "cpu" else 1)
    torch.manual_seed(options.seed)
    options.check(folder, out)
    clips = dataset.list_clips(folder, "train")
    start = _read_start(options.start_from) if options.start_from else None
    architecture = _architecture(clips, options, start)
    if not options.running_speech:
        log.warning("Without --running-speech, the network will hear commands in ordinary talk")
    log.info("Reading %d clips of %d words, to train on %s", len(clips), len(architecture.labels) - 1, device)
    recordings = _read_recordings(folder, clips, architecture, options)
    learner = Learner(architecture, start, device)
    lessons = Lessons(recordings, learner.chance_of_word, options.seed)
    source: Iterable[Lesson] = lessons if device == "cpu" else lessons.for_a_gpu(cores)

    start_s = saved_s = time.monotonic()
    losses: list[float] = []
    progress, validations = 0.0, 0
    for lesson in source:
        losses.append(learner.learn(lesson, progress))
        minutes = (time.monotonic() - start_s) / 60
        progress = minutes / options.minutes
        if progress >= 1 or time.monotonic() - saved_s >= _CHECKPOINT_EVERY_S:
            saved_s = time.monotonic()
            record = {"minutes": round(minutes, 1), "steps": len(losses), "clips": len(clips)}
            save_weights(out, learner.weights(), record | {"seed": options.seed, "batch_s": lessons.batch_s})
        if int(progress * _VALIDATIONS) > validations:
            validations = int(progress * _VALIDATIONS)
            score = score_clips(
                folder, learner.transcribe, split="validation", words=options.words, limit=_VALIDATION_CLIPS
            )
            log.info(
                "%.1f min, step %d, loss %.3f. Validation: commands right %s, other words blank %s",
                *(minutes, len(losses), np.mean(losses[-200:]), score.commands, score.other_words),
            )
        if progress >= 1:
            break
    return score_clips(folder, learner.transcribe, words=options.words)


def _read_recordings(
    folder: Path, clips: Sequence[dataset.Clip], architecture: Architecture, options: TrainingOptions
) -> Recordings:
    sounds = dataset.read_sounds(options.sounds) if options.sounds else []
    talk = dataset.read_running_speech(options.running_speech, "train") if options.running_speech else []
    words = [Word.locate(architecture.labels.index(c.word), dataset.read_audio(c.path)) for c in clips]
    words += [Word.locate(0, dataset.read_audio(c.path)) for c in dataset.list_unknown_words(folder, "train")]
    if talk:
        talk += babble([w for w in words if architecture.labels[w.label] not in options.words], options.seed)
    return Recordings(words, talk, dataset.read_noise(folder, "train"), sounds)


def _read_start(path: Path) -> Weights:
    weights = read_weights(path)
    PlainDeepSpeech2.from_weights(weights, path)  # refuses tensors that do not fit the architecture
    return weights


def _architecture(
    clips: Sequence[dataset.Clip], options: TrainingOptions, start: Weights | None
) -> Architecture:
    """Every word in the folder gets an output: telling the others apart sharpens the commands too."""
    found = sorted({clip.word for clip in clips})
    if start:
        return start.architecture.model_copy(update={"labels": ("_", *found), "vocabulary": options.words})
    return Architecture(
        channels=options.channels,
        hidden=options.hidden,
        layers=options.layers,
        labels=("_", *found),
        vocabulary=options.words,
    )
