"""Whisper as two ONNX graphs: the encoder, and one step of the decoder with its keys and values kept."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from maoi.models.speech.whisper import transcriber
from maoi.models.speech.whisper.reference import PlainWhisper
from maoi.models.store.exporting import export_onnx, quantize_dynamic

__all__ = ["export"]


def export(reference: PlainWhisper, folder: Path) -> None:
    model = reference.module.model
    config = reference.module.config
    memory_names = [f"memory_{index}" for index in range(2 * config.decoder_layers)]
    encoder = _Encoder(model)
    features = torch.zeros(1, config.num_mel_bins, 20)
    export_onnx(
        encoder,
        {"features": features},
        folder / "encoder.onnx",
        outputs=memory_names,
        dynamic_axes={"features": {2: "frames"}} | {name: {1: "positions"} for name in memory_names},
    )
    heads = config.decoder_attention_heads
    past = torch.zeros(len(memory_names), heads, 2, config.d_model // heads)
    with torch.no_grad():
        memory = dict(zip(memory_names, encoder(features), strict=True))
    export_onnx(
        _DecoderStep(model.decoder),
        {"embedded": torch.zeros(1, config.d_model), "past": past, **memory},
        folder / "decoder.onnx",
        outputs=["logits", "present"],
        dynamic_axes={"past": {2: "before"}, "present": {2: "after"}}
        | {name: {1: "positions"} for name in memory_names},
    )
    for stem in ("encoder", "decoder"):
        quantize_dynamic(folder / f"{stem}.onnx")
    _write_tables(reference, folder, past_shape=(*past.shape[:2], 1, past.shape[3]))


def _write_tables(reference: PlainWhisper, folder: Path, past_shape: tuple[int, ...]) -> None:
    decoder, generation = reference.module.model.decoder, reference.module.generation_config
    # The published weights were half precision, so this loses nothing.
    np.save(folder / "tokens.npy", decoder.embed_tokens.weight.detach().half().numpy())
    np.save(folder / "positions.npy", decoder.embed_positions.weight.detach().numpy())
    np.save(folder / "mel_filters.npy", reference.extractor.mel_filters.astype(np.float32))
    description = transcriber.Description(
        prompt=(
            generation.decoder_start_token_id,
            generation.lang_to_id["<|en|>"],
            generation.task_to_id["transcribe"],
            generation.no_timestamps_token_id,
        ),
        no_speech=generation.no_timestamps_token_id - 1,
        suppressed=[token for token in generation.suppress_tokens if token < generation.eos_token_id],
        suppressed_first=generation.begin_suppress_tokens,
        spellings=[_spelling(reference, token) for token in range(generation.eos_token_id)],
        past_shape=past_shape,
    )
    (folder / transcriber.DESCRIPTION_FILE).write_text(description.model_dump_json(), encoding="utf-8")


# Byte-level BPE writes a printable byte as itself, and the others as the characters from U+0100 on.
_UNPRINTABLE = [byte for byte in range(256) if not chr(byte).isprintable() or byte == ord(" ")]
_TO_BYTES = {256 + index: byte for index, byte in enumerate(_UNPRINTABLE)}


def _spelling(reference: PlainWhisper, token: int) -> str:
    return (reference.tokenizer.id_to_token(token) or "").translate(_TO_BYTES)


def _by_head(states: torch.Tensor, attention: Any) -> torch.Tensor:
    """(positions, width) to (heads, positions, head width)."""
    return states.view(-1, attention.num_heads, attention.head_dim).transpose(0, 1)


def _keys_and_values(attention: Any, states: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    return _by_head(attention.k_proj(states), attention), _by_head(attention.v_proj(states), attention)


def _attend(attention: Any, states: torch.Tensor, keys: torch.Tensor, values: torch.Tensor) -> torch.Tensor:
    queries = _by_head(attention.q_proj(states) * attention.head_dim**-0.5, attention)
    mixed = (queries @ keys.transpose(1, 2)).softmax(dim=2) @ values
    return attention.out_proj(mixed.transpose(0, 1).reshape(-1, attention.embed_dim))


def _feed_forward(layer: Any, states: torch.Tensor) -> torch.Tensor:
    return layer.fc2(nn.functional.gelu(layer.fc1(layer.final_layer_norm(states))))


class _Encoder(nn.Module):
    """Features to the keys and values that each decoder layer attends to."""

    def __init__(self, model: Any) -> None:
        super().__init__()
        self.encoder = model.encoder
        self.readers = nn.ModuleList(layer.encoder_attn for layer in model.decoder.layers)

    def forward(self, features: torch.Tensor) -> list[torch.Tensor]:
        encoder = self.encoder
        states = nn.functional.gelu(encoder.conv2(nn.functional.gelu(encoder.conv1(features))))[0].T
        states = states + encoder.embed_positions.weight[: states.shape[0]]
        for layer in encoder.layers:
            normal = layer.self_attn_layer_norm(states)
            states = states + _attend(layer.self_attn, normal, *_keys_and_values(layer.self_attn, normal))
            states = states + _feed_forward(layer, states)
        states = encoder.layer_norm(states)
        return [tensor for reader in self.readers for tensor in _keys_and_values(reader, states)]


class _DecoderStep(nn.Module):
    """One token. The first position of `past` is a placeholder, so that no engine meets an empty tensor."""

    def __init__(self, decoder: Any) -> None:
        super().__init__()
        self.decoder = decoder

    def forward(
        self, states: torch.Tensor, past: torch.Tensor, *memory: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        present = []
        for index, layer in enumerate(self.decoder.layers):
            normal = layer.self_attn_layer_norm(states)
            key, value = _keys_and_values(layer.self_attn, normal)
            present += [torch.cat([past[2 * index], key], 1), torch.cat([past[2 * index + 1], value], 1)]
            states = states + _attend(layer.self_attn, normal, present[-2][:, 1:], present[-1][:, 1:])
            normal = layer.encoder_attn_layer_norm(states)
            states = states + _attend(layer.encoder_attn, normal, *memory[2 * index : 2 * index + 2])
            states = states + _feed_forward(layer, states)
        return self.decoder.layer_norm(states) @ self.decoder.embed_tokens.weight.T, torch.stack(present)
