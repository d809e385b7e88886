"""Training DeepSpeech2 on single words, for a set time."""

import logging
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional
from torch.optim.swa_utils import AveragedModel

from maoi.core.errors import MaoiError
from maoi.core.types.samples import Floats
from maoi.models.speech.architecture import Architecture
from maoi.models.speech.decoding import decode
from maoi.models.speech.front_end import features
from maoi.models.speech.pytorch.deepspeech import DeepSpeech2
from maoi.models.speech.pytorch.reference import PlainDeepSpeech2
from maoi.models.speech.training import dataset
from maoi.models.speech.training.batches import Batch, Batches
from maoi.models.speech.training.command_accuracy import ClipScore, score_clips
from maoi.models.speech.training.decoys import Decoys
from maoi.models.speech.training.muon import Muon
from maoi.models.speech.training.options import TrainingOptions
from maoi.models.speech.training.scenes import Composer, Word
from maoi.models.speech.weights import Weights, read_weights, save_weights

__all__ = ["Learner", "train"]

log = logging.getLogger(__name__)

_PEAK_RATE = 3e-3
_PEAK_RATE_FROM_WEIGHTS = 1.3e-3
_MINE_EVERY_STEPS = 16
_WEIGHT_DECAY = 0.1
_DROPOUT = 0.1
_AVERAGE_DECAY = 0.995
_CHECKPOINT_EVERY_S = 120
_VALIDATIONS, _VALIDATION_CLIPS = 8, 600
_FOOLED_CHANCE = 0.2


def train(folder: Path, out: Path, options: TrainingOptions) -> ClipScore:
    """Returns the score on the test speakers. `out` is written every two minutes, and at the end."""
    if options.threads:
        torch.set_num_threads(options.threads)
    torch.manual_seed(options.seed)
    options.check(folder, out)
    clips = dataset.list_clips(folder, "train")
    start = _read_start(options.start_from) if options.start_from else None
    architecture = _architecture(clips, options, start)
    if not options.running_speech:
        log.warning("Without --running-speech, the network will hear commands in ordinary talk")
    log.info("Reading %d clips of %d words", len(clips), len(architecture.labels) - 1)
    sounds = dataset.read_sounds(options.sounds) if options.sounds else []
    talk = dataset.read_running_speech(options.running_speech, "train") if options.running_speech else []
    words = [Word.locate(architecture.labels.index(c.word), dataset.read_audio(c.path)) for c in clips]
    words += [Word.locate(0, dataset.read_audio(c.path)) for c in dataset.list_unknown_words(folder, "train")]
    decoys = Decoys(talk, sounds, options.seed)
    composer = Composer(words, talk, dataset.read_noise(folder, "train"), options.seed, sounds, decoys.draw)
    batches = Batches(composer, options.seed)
    learner = Learner(architecture, start)

    start_s = saved_s = time.monotonic()
    losses: list[float] = []
    fooled: list[float] = []
    progress, validations = 0.0, 0
    while progress < 1:
        if len(losses) % _MINE_EVERY_STEPS == 0:
            fooled.append(decoys.mine(lambda windows: learner.chance_of_word(batches.plain(windows))))
        batch = batches.draw()
        losses.append(learner.step(batch, progress))
        for scene, chance in zip(batch.scenes, learner.last_chances, strict=True):
            if scene.talk is not None and chance > _FOOLED_CHANCE:
                composer.repeat(scene.talk)
        minutes = (time.monotonic() - start_s) / 60
        progress = minutes / options.minutes
        if progress >= 1 or time.monotonic() - saved_s >= _CHECKPOINT_EVERY_S:
            saved_s = time.monotonic()
            record = {"minutes": round(minutes, 1), "steps": len(losses), "clips": len(clips)}
            save_weights(out, learner.weights(), record | {"seed": options.seed})
        if int(progress * _VALIDATIONS) > validations:
            validations = int(progress * _VALIDATIONS)
            score = score_clips(
                folder, learner.transcribe, split="validation", words=options.words, limit=_VALIDATION_CLIPS
            )
            log.info(
                "%.1f min, step %d, loss %.3f, decoys taken for words %.1f%%. "
                "Validation: commands right %s, other words blank %s",
                *(minutes, len(losses), np.mean(losses[-200:]), 100 * np.mean(fooled[-20:])),
                *(score.commands, score.other_words),
            )
    return score_clips(folder, learner.transcribe, words=options.words)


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


class Learner:
    """Muon for the recurrent matrices and AdamW for the rest, in bfloat16 where the processor has it."""

    def __init__(self, architecture: Architecture, start: Weights | None = None) -> None:
        self._network = DeepSpeech2(architecture, _DROPOUT).to(memory_format=torch.channels_last)
        # Naming the word at every step gets CTC past its long start of all blanks. This head is not kept.
        self._step_head = torch.nn.Linear(architecture.hidden, len(architecture.labels))
        self._peak_rate = _PEAK_RATE_FROM_WEIGHTS if start else _PEAK_RATE
        if start:
            self._take_over(start)
        self._average = AveragedModel(self._network, avg_fn=_blend, use_buffers=True)
        self._parameters = [*self._network.parameters(), *self._step_head.parameters()]
        matrices = {weight for weight in self._network.recurrent.parameters() if weight.ndim == 2}
        self._optimizers = [
            Muon(
                [weight for weight in self._parameters if weight in matrices],
                architecture.hidden,
                _WEIGHT_DECAY,
            ),
            torch.optim.AdamW([weight for weight in self._parameters if weight not in matrices], fused=True),
        ]
        self.last_chances: Floats = np.empty(0, np.float32)  # `chance_of_word` in the last step's scenes
        self._bf16 = torch.cpu._is_avx512_bf16_supported()

    def _take_over(self, start: Weights) -> None:
        """Words that `start` does not know keep their random outputs."""
        state = {name: torch.tensor(tensor) for name, tensor in start.tensors.items()}
        for name, fresh in self._network.output.state_dict().items():
            known = dict(zip(start.architecture.labels, state[f"output.{name}"].float(), strict=True))
            rows = zip(self._network.architecture.labels, fresh, strict=True)
            state[f"output.{name}"] = torch.stack([known.get(label, row) for label, row in rows])
        self._network.load_state_dict(state)
        self._step_head.load_state_dict(self._network.output.state_dict())

    def chance_of_word(self, features: torch.Tensor) -> Floats:
        """For each window, the highest chance that any step gives to a word of the vocabulary."""
        with torch.no_grad():
            return self._chance_of_word(self._average.eval()(features))

    def _chance_of_word(self, logits: torch.Tensor) -> Floats:
        architecture = self._network.architecture
        reported = [architecture.labels.index(word) for word in architecture.vocabulary or ()]
        return logits.detach().softmax(2)[..., reported].amax((0, 2)).numpy()

    def weights(self) -> Weights:
        """A moving average over the last few hundred steps, which is steadier than the last step."""
        state = self._average.module.state_dict()
        return Weights(self._network.architecture, {name: tensor.numpy() for name, tensor in state.items()})

    def transcribe(self, samples: Floats) -> str:
        with torch.no_grad():
            logits = self._average.eval()(torch.from_numpy(features(samples, "mel"))[None])
        return decode(logits[:, 0].numpy(), self._network.architecture)

    def step(self, batch: Batch, progress: float) -> float:
        with torch.autocast("cpu", torch.bfloat16, enabled=self._bf16):
            states = self._network.encode(batch.features).float()
        steps, scenes, _ = states.shape
        labels, counts = batch.targets()
        logits = self._network.output(states)
        ctc = functional.ctc_loss(
            logits.log_softmax(2),
            labels,
            torch.full((scenes,), steps),
            counts,
            reduction="sum",
            zero_infinity=True,
        ) / (steps * scenes / 25)
        naming = functional.cross_entropy(
            self._step_head(states).flatten(0, 1), batch.spoken_at(steps).flatten(), label_smoothing=0.05
        )
        if not torch.isfinite(loss := ctc + naming):
            raise MaoiError("training diverged. Try another --seed, or a smaller network")
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self._parameters, 2.0)
        for optimizer in self._optimizers:
            optimizer.param_groups[0]["lr"] = self._peak_rate * min(
                0.05 + progress / 0.02, 1, (1 - progress) / 0.7
            )
            optimizer.step()
            optimizer.zero_grad()
        self._average.update_parameters(self._network)
        self.last_chances = self._chance_of_word(logits)
        return ctc.item()


def _blend(average: torch.Tensor, newest: torch.Tensor, steps: torch.Tensor) -> torch.Tensor:
    """Early on the average forgets faster, so that a short run does not keep its random start."""
    decay = min(_AVERAGE_DECAY, int(steps) / (int(steps) + 10))
    return average.lerp(newest, 1 - decay) if newest.is_floating_point() else newest
