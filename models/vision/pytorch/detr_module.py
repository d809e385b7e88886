"""DETR with a ResNet-50 backbone (Carion et al., 2020), for inference on one unpadded image.

Layers are named as in the published `facebook/detr-resnet-50` weights. Defining it here spares a first run
the import of transformers, and the download of a backbone that those weights would overwrite.
"""

import math
from collections.abc import Mapping

import torch
from torch import Tensor, nn
from torchvision.models import resnet50

from maoi.models.vision.published import detr_weight_name

_WIDTH, _HEADS, _HIDDEN, _LAYERS, _QUERIES, _CLASSES = 256, 8, 2048, 6, 100, 91


class _Attention(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.q_proj, self.k_proj, self.v_proj, self.out_proj = (nn.Linear(_WIDTH, _WIDTH) for _ in range(4))

    def forward(self, queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
        """Each is (tokens, width)."""
        split = (-1, _HEADS, _WIDTH // _HEADS)
        queries = self.q_proj(queries).view(split).transpose(0, 1) * split[2] ** -0.5
        keys = self.k_proj(keys).view(split).permute(1, 2, 0)
        values = self.v_proj(values).view(split).transpose(0, 1)
        mixed = (queries @ keys).softmax(-1) @ values
        return self.out_proj(mixed.transpose(0, 1).reshape(-1, _WIDTH))


class _Layer(nn.Module):
    def __init__(self, *, decodes: bool) -> None:
        super().__init__()
        self.self_attn, self.self_attn_layer_norm = _Attention(), nn.LayerNorm(_WIDTH)
        if decodes:
            self.encoder_attn, self.encoder_attn_layer_norm = _Attention(), nn.LayerNorm(_WIDTH)
        self.fc1, self.fc2 = nn.Linear(_WIDTH, _HIDDEN), nn.Linear(_HIDDEN, _WIDTH)
        self.final_layer_norm = nn.LayerNorm(_WIDTH)

    def forward(self, tokens: Tensor, places: Tensor, memory: tuple[Tensor, Tensor] | None = None) -> Tensor:
        placed = tokens + places
        tokens = self.self_attn_layer_norm(tokens + self.self_attn(placed, placed, tokens))
        if memory is not None:
            tokens = self.encoder_attn_layer_norm(tokens + self.encoder_attn(tokens + places, *memory))
        return self.final_layer_norm(tokens + self.fc2(self.fc1(tokens).relu()))


def _sine_places(features: Tensor) -> Tensor:
    """(rows * columns, width): for the row and then the column, sines and cosines in turn."""
    ones = torch.ones_like(features[0, 0])
    periods = 10_000 ** (torch.arange(_WIDTH // 4) / (_WIDTH // 4))
    halves = []
    for axis in (0, 1):
        steps = ones.cumsum(axis)
        angles = (steps / (steps.max() + 1e-6) * 2 * math.pi).reshape(-1, 1) / periods
        halves.append(torch.stack((angles.sin(), angles.cos()), 2).reshape(-1, _WIDTH // 2))
    return torch.cat(halves, 1)


class Detr(nn.Module):
    def __init__(self, weights: Mapping[str, Tensor]) -> None:
        super().__init__()
        with torch.device("meta"):  # skips a random initialisation that takes longer than the loading
            self.backbone = nn.Sequential()
            for name, layer in list(resnet50().named_children())[:-2]:
                self.backbone.add_module(name, layer)
            self.input_projection = nn.Conv2d(2048, _WIDTH, 1)
            self.query_position_embeddings = nn.ParameterDict({"weight": torch.empty(_QUERIES, _WIDTH)})
            self.encoder = nn.ModuleList(_Layer(decodes=False) for _ in range(_LAYERS))
            self.decoder = nn.ModuleList(_Layer(decodes=True) for _ in range(_LAYERS))
            self.layernorm = nn.LayerNorm(_WIDTH)
            self.class_labels_classifier = nn.Linear(_WIDTH, _CLASSES + 1)
            self.bbox_predictor = nn.ModuleList(nn.Linear(_WIDTH, size) for size in (_WIDTH, _WIDTH, 4))
        self.load_state_dict({detr_weight_name(name): value for name, value in weights.items()}, assign=True)
        self.eval()

    def forward(self, image: Tensor) -> tuple[Tensor, Tensor]:
        """A normalised (1, 3, height, width) image to scores (100, 91) and corners (100, 4) in 0..1."""
        features = self.input_projection(self.backbone(image))
        places = _sine_places(features)
        memory = features.reshape(_WIDTH, -1).T
        for layer in self.encoder:
            memory = layer(memory, places)
        queries = self.query_position_embeddings["weight"]
        tokens, keys = torch.zeros_like(queries), memory + places
        for layer in self.decoder:
            tokens = layer(tokens, queries, (keys, memory))
        tokens = self.layernorm(tokens)
        first, second, third = self.bbox_predictor
        boxes = third(second(first(tokens).relu()).relu()).sigmoid()
        centres, halves = boxes[:, :2], boxes[:, 2:] / 2
        scores = self.class_labels_classifier(tokens).softmax(-1)[:, :_CLASSES]  # the last means "nothing"
        return scores, torch.cat((centres - halves, centres + halves), 1)
