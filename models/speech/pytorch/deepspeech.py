"""DeepSpeech2 in PyTorch: two convolutions, recurrent layers, and a softmax for CTC."""

import torch
from torch import nn

from maoi.models.speech.architecture import Architecture

__all__ = ["DeepSpeech2"]

_CELLS = {"lstm": nn.LSTM, "gru": nn.GRU, "rnn": nn.RNN}
_RELU_CEILING = 20.0


class DeepSpeech2(nn.Module):
    """Features (batch, bands, frames) to logits (steps, batch, labels)."""

    def __init__(self, architecture: Architecture, dropout: float = 0.0) -> None:
        super().__init__()
        self.architecture = architecture
        channels, hidden, bands = architecture.channels, architecture.hidden, architecture.bands
        self.convolutions = nn.Sequential()
        for inputs, kernel, stride in zip(
            (1, channels), architecture.kernels, architecture.strides, strict=True
        ):
            padding = (kernel[0] // 2, kernel[1] // 2)
            self.convolutions.append(nn.Conv2d(inputs, channels, kernel, stride, padding))
            self.convolutions.append(nn.BatchNorm2d(channels))
            self.convolutions.append(nn.Hardtanh(0.0, _RELU_CEILING))
            bands = (bands + 2 * padding[0] - kernel[0]) // stride[0] + 1
        self.recurrent = nn.ModuleList(
            _CELLS[architecture.cell](inputs, hidden, bidirectional=architecture.lookahead is None)
            for inputs in [channels * bands] + [hidden] * (architecture.layers - 1)
        )
        self.norms = nn.ModuleList(nn.BatchNorm1d(hidden) for _ in self.recurrent)  # each follows its layer
        self.lookahead = architecture.lookahead and nn.Conv1d(
            hidden, hidden, architecture.lookahead, groups=hidden, bias=False
        )
        self.dropout = dropout
        self.output = nn.Linear(hidden, len(architecture.labels))

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        return self.output(self.encode(features))

    def encode(self, features: torch.Tensor) -> torch.Tensor:
        """The last hidden states, (steps, batch, hidden)."""
        hidden = self.architecture.hidden
        states = self.convolutions(features.unsqueeze(1)).flatten(1, 2).permute(2, 0, 1)
        for layer, norm in zip(self.recurrent, self.norms, strict=True):
            states, _ = layer(self._drop(states))
            if layer.bidirectional:
                states = states[..., :hidden] + states[..., hidden:]
            if self.lookahead and layer is self.recurrent[-1]:
                ahead = nn.functional.pad(states.permute(1, 2, 0), (0, self.lookahead.kernel_size[0] - 1))
                states = self.lookahead(ahead).permute(2, 0, 1).clamp(0.0, _RELU_CEILING)
            states = norm(states.flatten(0, 1)).view_as(states)
        return self._drop(states)

    def _drop(self, states: torch.Tensor) -> torch.Tensor:
        """Dropout with one mask for all of a sequence's steps."""
        if not self.training:
            return states
        return states * nn.functional.dropout(torch.ones_like(states[:1]), self.dropout)
