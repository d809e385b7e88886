"""How pixels enter a PyTorch image network: inside an export, and the plain way."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torchvision.transforms.v2 import functional

from maoi.core.types.samples import ImageSample
from maoi.models.vision.pixels import IMAGENET

ANY_SIZE = {"pixels": {1: "height", 2: "width"}}


class FromBytes(nn.Module):
    """Takes (1, height, width, 4) bytes, so that converting and normalising happen inside the engine."""

    def __init__(self, network: nn.Module, statistics: Sequence[Sequence[float]] = IMAGENET) -> None:
        super().__init__()
        self.network = network
        self.mean, self.deviation = (255 * torch.tensor(values).view(1, 3, 1, 1) for values in statistics)

    def forward(self, pixels: Tensor) -> Any:
        return self.network((pixels.permute(0, 3, 1, 2)[:, :3].float() - self.mean) / self.deviation)


def example_pixels(side_px: int) -> dict[str, Tensor]:
    return {"pixels": torch.zeros(1, side_px, side_px, 4, dtype=torch.uint8)}


def plain_input(sample: ImageSample, width_px: int, height_px: int) -> Tensor:
    """torchvision's own resizing and normalising."""
    image = functional.resize(torch.tensor(sample.pixels).permute(2, 0, 1), [height_px, width_px])
    return functional.normalize(image / 255, *IMAGENET)[None]
