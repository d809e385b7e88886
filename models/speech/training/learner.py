"""One step of learning, and the average of the last steps' weights."""

import copy

import torch
from torch.nn import functional

from maoi.core.errors import MaoiError
from maoi.core.types.samples import Floats
from maoi.models.speech.architecture import Architecture
from maoi.models.speech.decoding import decode
from maoi.models.speech.front_end import features
from maoi.models.speech.pytorch.deepspeech import DeepSpeech2
from maoi.models.speech.training.batches import Batch, Lesson
from maoi.models.speech.training.muon import Muon
from maoi.models.speech.weights import Weights

_PEAK_RATE = 3e-3
_PEAK_RATE_FROM_WEIGHTS = 1.3e-3
_WEIGHT_DECAY = 0.1
_DROPOUT = 0.1
_AVERAGE_DECAY = 0.995
_PUBLISH_EVERY_STEPS = 16


class Learner:
    """Muon for the recurrent matrices and AdamW for the rest, in bfloat16 where the processor has it."""

    def __init__(self, architecture: Architecture, start: Weights | None = None, device: str = "cpu") -> None:
        self._network = DeepSpeech2(architecture, _DROPOUT).to(memory_format=torch.channels_last)
        # Naming the word at every step gets CTC past its long start of all blanks. This head is not kept.
        self._step_head = torch.nn.Linear(architecture.hidden, len(architecture.labels))
        self._peak_rate = _PEAK_RATE_FROM_WEIGHTS if start else _PEAK_RATE
        if start:
            self._take_over(start)
        # The average, on the processor and in shared memory, where the processes that compose can ask it.
        self._published = copy.deepcopy(self._network).eval().requires_grad_(False).share_memory()
        self._device = device
        self._network.to(device)
        self._step_head.to(device)
        self._average = copy.deepcopy(self._network.state_dict())
        self._steps = 0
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
        architecture = self._published.architecture
        reported = [architecture.labels.index(word) for word in architecture.vocabulary or ()]
        return self._published(features).softmax(2)[..., reported].amax((0, 2)).numpy()

    def weights(self) -> Weights:
        """A moving average over the last few hundred steps, which is steadier than the last step."""
        self._published.load_state_dict(self._average)
        tensors = {name: tensor.numpy().copy() for name, tensor in self._published.state_dict().items()}
        return Weights(self._published.architecture, tensors)

    def transcribe(self, samples: Floats) -> str:
        logits = self._published(torch.from_numpy(features(samples, "mel"))[None])
        return decode(logits[:, 0].numpy(), self._published.architecture)

    def step(self, batch: Batch, progress: float) -> float:
        return self.learn(batch.lesson(), progress)

    def learn(self, lesson: Lesson, progress: float) -> float:
        """Returns CTC's loss. `progress` runs from 0 to 1, and sets the learning rate."""
        with torch.autocast("cpu", torch.bfloat16, enabled=self._bf16):
            states = self._network.encode(lesson.features.to(self._device)).float()
        steps, scenes, _ = states.shape
        ctc = functional.ctc_loss(
            self._network.output(states).log_softmax(2),
            lesson.labels.to(self._device),
            torch.full((scenes,), steps),
            lesson.counts,
            reduction="sum",
            zero_infinity=True,
        ) / (steps * scenes / 25)
        spoken = lesson.spoken[torch.linspace(0, len(lesson.spoken) - 1, steps).long()].to(self._device)
        naming = functional.cross_entropy(
            self._step_head(states).flatten(0, 1), spoken.flatten(), label_smoothing=0.05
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
        self._follow_with_the_average()
        return ctc.item()

    def _follow_with_the_average(self) -> None:
        """Early on the average forgets faster, so that a short run does not keep its random start."""
        decay = min(_AVERAGE_DECAY, self._steps / (self._steps + 10))
        for name, newest in self._network.state_dict().items():
            if newest.is_floating_point():
                self._average[name].lerp_(newest, 1 - decay)
        if self._steps % _PUBLISH_EVERY_STEPS == 0:
            self._published.load_state_dict(self._average)
        self._steps += 1
