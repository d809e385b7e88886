"""whisper-tiny as transformers runs it."""

from collections.abc import Mapping
from pathlib import Path

import torch
from safetensors.torch import load_file
from tokenizers import Tokenizer
from transformers import (
    GenerationConfig,
    WhisperConfig,
    WhisperFeatureExtractor,
    WhisperForConditionalGeneration,
)

from maoi.core.types.results import AudioOutput
from maoi.core.types.samples import AUDIO_RATE_HZ, AudioSample
from maoi.models.speech.pieces import pieces
from maoi.models.speech.whisper.transcriber import PIECE_S, token_limit

__all__ = ["PlainWhisper"]


class PlainWhisper:
    """It has no guard against silence, for which it invents a word or two."""

    def __init__(self, files: Mapping[str, Path]) -> None:
        with torch.device("meta"):
            self.module = WhisperForConditionalGeneration(WhisperConfig.from_json_file(files["config.json"]))
        state = load_file(files["model.safetensors"])
        state["proj_out.weight"] = state["model.decoder.embed_tokens.weight"]
        self.module.load_state_dict(state, assign=True)
        self.module.eval()
        self.module.generation_config = GenerationConfig.from_pretrained(
            files["generation_config.json"].parent
        )
        self.extractor = WhisperFeatureExtractor()
        self.tokenizer = Tokenizer.from_file(str(files["tokenizer.json"]))

    def __call__(self, sample: AudioSample) -> AudioOutput:
        texts = []
        for piece in pieces(sample.samples, PIECE_S):
            heard = self.extractor(
                piece, sampling_rate=AUDIO_RATE_HZ, return_tensors="pt", return_attention_mask=True
            )
            with torch.inference_mode():
                tokens = self.module.generate(
                    **heard, language="en", task="transcribe", max_length=token_limit(piece)
                )
            texts.append(self.tokenizer.decode(tokens[0].tolist()).strip())
        return AudioOutput(text=" ".join(texts))
