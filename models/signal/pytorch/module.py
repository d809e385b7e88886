"""pytorch-forecasting's Temporal Fusion Transformer, behind a wrapper that takes and gives tensors only.

The library's `forward` turns the window's length into a Python integer, which a traced export would fix for
good. So the wrapper calls its layers itself, and tests hold the export to that `forward`.
"""

import warnings

import torch
from pytorch_forecasting import QuantileLoss, TemporalFusionTransformer
from torch import Tensor, nn

from maoi.models.signal.design import QUANTILES, Design
from maoi.models.signal.window_inputs import STATIC_FEATURES

__all__ = ["TensorTft"]


class TensorTft(nn.Module):
    """Inputs are those of `frontend.encode`. The output is (sequences, ahead, quantiles)."""

    def __init__(self, design: Design) -> None:
        super().__init__()
        self.variables = [f"value{index}" for index in range(design.columns_per_sequence)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Lightning's advice on checkpoints, which are not used
            self.tft = TemporalFusionTransformer(
                hidden_size=design.hidden_size,
                hidden_continuous_size=design.embedding_size,
                attention_head_size=design.heads,
                lstm_layers=design.lstm_layers,
                dropout=0.0,
                output_size=len(QUANTILES) * len(self.variables),
                loss=QuantileLoss(list(QUANTILES)),
                logging_metrics=nn.ModuleList(),
                max_encoder_length=design.max_steps,
                x_reals=[*self.variables, "lead", *STATIC_FEATURES],
                static_reals=list(STATIC_FEATURES),
                time_varying_reals_encoder=self.variables,
                time_varying_reals_decoder=["lead"],
                x_categoricals=["column"],
                static_categoricals=["column"],
                embedding_sizes={"column": (design.embeddings, design.hidden_size)},
            )

    def forward(self, past: Tensor, future: Tensor, static: Tensor, column: Tensor) -> Tensor:
        """The library's layers in the library's order, for sequences of one length.

        Its own `forward` turns the window's length into a Python int, which a trace would fix for good.
        """
        tft = self.tft
        statics = {name: static[:, index : index + 1] for index, name in enumerate(STATIC_FEATURES)}
        statics["column"] = tft.input_embeddings.embeddings["column"](column)
        context = tft.static_variable_selection(statics)[0]
        selection = tft.static_context_variable_selection(context)[:, None]
        values = {name: past[..., index : index + 1] for index, name in enumerate(self.variables)}
        known = tft.encoder_variable_selection(values, selection)[0]
        ahead = tft.decoder_variable_selection({"lead": future}, selection)[0]

        state = tuple(
            layer(context)[None].repeat(tft.hparams.lstm_layers, 1, 1)
            for layer in (tft.static_context_initial_hidden_lstm, tft.static_context_initial_cell_lstm)
        )
        encoded, state = tft.lstm_encoder(known, state)
        decoded = tft.lstm_decoder(ahead, state)[0]
        encoded = tft.post_lstm_add_norm_encoder(tft.post_lstm_gate_encoder(encoded), known)
        decoded = tft.post_lstm_add_norm_decoder(tft.post_lstm_gate_decoder(decoded), ahead)
        enrichment = tft.static_context_enrichment(context)[:, None]
        enriched = tft.static_enrichment(torch.cat([encoded, decoded], dim=1), enrichment)

        queries = enriched[:, past.shape[1] :]
        position = torch.arange(enriched.shape[1])
        not_yet = position[None, None, :] >= position[None, past.shape[1] :, None]
        attended = tft.multihead_attn(q=queries, k=enriched, v=enriched, mask=not_yet)[0]
        output = tft.pos_wise_ff(tft.post_attn_gate_norm(attended, queries))
        return tft.output_layer(tft.pre_output_gate_norm(output, decoded))

    def library_forward(self, past: Tensor, future: Tensor, static: Tensor, column: Tensor) -> Tensor:
        """The same answer from the library's own `forward`."""
        sequences, steps, ahead = len(past), past.shape[1], future.shape[1]
        varying = [
            nn.functional.pad(past, (0, 0, 0, ahead)),
            nn.functional.pad(future, (0, 0, steps, 0)),
            static[:, None].expand(-1, steps + ahead, -1),
        ]
        reals = torch.cat(varying, dim=2)
        categories = column[:, None, None].expand(-1, steps + ahead, 1)
        batch = {
            "encoder_cont": reals[:, :steps],
            "decoder_cont": reals[:, steps:],
            "encoder_cat": categories[:, :steps],
            "decoder_cat": categories[:, steps:],
            "encoder_lengths": torch.full((sequences,), steps),
            "decoder_lengths": torch.full((sequences,), ahead),
            "target_scale": None,
        }
        # The front end undoes the scaling, so the library has none to undo.
        self.tft.transform_output = lambda prediction, target_scale: prediction
        return self.tft(batch)["prediction"]
