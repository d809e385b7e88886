"""Muon in single precision. PyTorch's own is in bfloat16, which takes seconds a step on most processors."""

import torch

_MOMENTUM = 0.95
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)  # Keller Jordan's coefficients
_ITERATIONS = 5
_ADAMW_RMS = 0.2  # the size of a typical AdamW update, so that one learning rate serves both


class Muon(torch.optim.Optimizer):
    """For matrices that are stacks of gates, each `gate_rows` high. Each gate's update is orthogonalised."""

    def __init__(self, matrices: list[torch.nn.Parameter], gate_rows: int, weight_decay: float) -> None:
        super().__init__(matrices, {"lr": 0.0})
        self._gate_rows = gate_rows
        self._weight_decay = weight_decay

    @torch.no_grad()
    def step(self, closure: None = None) -> None:
        rate = self.param_groups[0]["lr"]
        for matrix in self.param_groups[0]["params"]:
            momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix))
            momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
            gates = matrix.grad.lerp(momentum, _MOMENTUM).unflatten(0, (-1, self._gate_rows))
            update = orthogonalised(gates).flatten(0, 1) * _ADAMW_RMS * max(gates.shape[1:]) ** 0.5
            matrix.mul_(1 - rate * self._weight_decay).sub_(update, alpha=rate)


def orthogonalised(matrices: torch.Tensor) -> torch.Tensor:
    """(count, rows, columns) with the same singular vectors, and singular values near 1."""
    a, b, c = _NEWTON_SCHULZ
    matrices = matrices / matrices.norm(dim=(1, 2), keepdim=True).clamp(min=1e-7)
    for _ in range(_ITERATIONS):
        gram = matrices @ matrices.mT
        matrices = torch.baddbmm(matrices, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), matrices, beta=a)
    return matrices
