"""DeepSpeech2 in plain PyTorch with librosa, and its export."""

from pathlib import Path

import numpy as np
import torch

from maoi.core.errors import InputError
from maoi.core.types.results import AudioOutput
from maoi.core.types.samples import AUDIO_RATE_HZ, AudioSample, Floats
from maoi.models.speech import front_end
from maoi.models.speech.architecture import MEL_BANDS, Architecture
from maoi.models.speech.export_files import complete_export
from maoi.models.speech.pytorch.deepspeech import DeepSpeech2
from maoi.models.speech.pytorch.training_features import relative_log
from maoi.models.speech.transcriber import GRAPH, Description, transcribe
from maoi.models.speech.weights import Weights
from maoi.models.store.exporting import export_onnx

__all__ = ["PlainDeepSpeech2"]


class PlainDeepSpeech2:
    def __init__(self, module: DeepSpeech2, *, trained: bool) -> None:
        self.module = module.eval()
        self._description = Description(architecture=module.architecture, trained=trained)

    @classmethod
    def untrained(cls, architecture: Architecture) -> "PlainDeepSpeech2":
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(0)
            return cls(DeepSpeech2(architecture), trained=False)

    @classmethod
    def from_weights(cls, weights: Weights, source: Path) -> "PlainDeepSpeech2":
        with torch.device("meta"):  # nothing is allocated until the shapes are known to agree
            module = DeepSpeech2(weights.architecture)
        state = module.state_dict()
        for name in sorted(state.keys() | weights.tensors.keys()):
            if name.endswith("num_batches_tracked"):
                state[name] = torch.tensor(0)
                continue
            tensor = weights.tensors.get(name)
            if tensor is None or name not in state or tensor.shape != state[name].shape:
                raise InputError(f"{source}: {name} is missing, unexpected or of the wrong shape")
            if not np.isfinite(tensor).all():
                raise InputError(f"{source}: {name} holds values that are not numbers")
            state[name] = torch.from_numpy(tensor.astype(np.float32, copy=False))
        module.load_state_dict(state, assign=True)
        return cls(module, trained=True)

    def __call__(self, sample: AudioSample) -> AudioOutput:
        return transcribe(sample, self._description, self.step_logits)

    def step_logits(self, samples: Floats) -> np.ndarray:
        with torch.inference_mode():
            return self.module(self._features(samples))[:, 0].numpy()

    def export(self, folder: Path) -> None:
        path = folder / f"{GRAPH}.onnx"
        self.trace(path)
        complete_export(path, self._description)

    def trace(self, graph: Path, *, weightless: bool = False) -> None:
        export_onnx(
            self.module,
            {"features": torch.zeros(1, self.module.architecture.bands, 31)},
            graph,
            outputs=["logits"],
            dynamic_axes={"features": {2: "frames"}, "logits": {0: "steps"}},
            weightless=weightless,
        )

    def _features(self, samples: Floats) -> torch.Tensor:
        import librosa
        import scipy.signal

        kind = self.module.architecture.front_end
        if kind == "mel":
            power = librosa.feature.melspectrogram(
                y=samples,
                sr=AUDIO_RATE_HZ,
                n_fft=front_end.MEL_WINDOW,
                hop_length=front_end.HOP,
                n_mels=MEL_BANDS,
                fmin=front_end.MEL_RANGE_HZ[0],
                fmax=front_end.MEL_RANGE_HZ[1],
                htk=True,
                norm=None,
            )
            return relative_log(torch.from_numpy(power)[None])
        spectrum = librosa.stft(
            samples,
            n_fft=front_end.SPECTRUM_WINDOW,
            hop_length=front_end.HOP,
            window=scipy.signal.windows.hamming if kind == "spectrum-symmetric" else "hamming",
            pad_mode="reflect",
        )
        level = torch.from_numpy(np.log1p(np.abs(spectrum)))[None]
        return (level - level.mean()) / level.std().clamp(min=front_end.LEAST_DEVIATION)
