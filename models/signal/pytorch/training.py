"""Training a forecaster on recordings."""

import copy
import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from maoi.core.errors import InputError, MaoiError
from maoi.core.files import check_writable
from maoi.core.types.schema import Data, Typed
from maoi.models.runtime.interface import Feeds
from maoi.models.signal.design import MAX_COLUMNS, QUANTILES, Design, read_design
from maoi.models.signal.forecast_errors import Scores, score, window_frames
from maoi.models.signal.pytorch.batches import Batches, Series
from maoi.models.signal.window_inputs import Grid

if TYPE_CHECKING:
    from maoi.models.signal.pytorch.module import TensorTft

__all__ = ["Series", "Trained", "TrainingOptions", "check_output", "train"]

log = logging.getLogger(__name__)

_VALIDATION_SHARE = 0.1
_CHECKS = 10
_PEAK_LEARNING_RATE = 4e-3
_FURTHER_LEARNING_RATE = 1.5e-3  # for weights that have something to lose
_VALIDATION_WINDOWS = 1500


class TrainingOptions(Typed):
    steps: int = Field(2000, ge=1, le=10_000_000)
    window_s: float = Field(3.0, gt=0, le=1e8)
    horizon_s: float = Field(1.0, ge=0.01, le=1e7)
    hidden_size: int = Field(32, ge=4, le=512)
    synthetic_share: float = Field(0.15, ge=0, le=0.9)
    threads: int = Field(1, ge=1, le=256)
    seed: int = Field(0, ge=0, lt=2**32)
    start_from: Path | None = (
        None  # weights to train further. They fix the width, the horizon and the columns
    )


class Trained(Data):
    weights: str
    parameters: int
    steps: int
    cpu_s: float
    validation: Scores  # on the end of each recording, which picked the weights that were kept
    test: Scores | None  # on recordings that had no part in training


def check_output(path: Path) -> None:
    """Refuse now what would otherwise fail, or destroy another file, after the training."""
    check_writable(path)
    if path.exists() and path.stat().st_size:
        try:
            read_design(path)
        except InputError:
            raise InputError(f"--out: {path} exists and holds no forecaster, so it is left alone") from None


def train(series: Sequence[Series], test: Sequence[Series], out: Path, options: TrainingOptions) -> Trained:
    """Write the weights with the least validation error to `out`, once the training is over."""
    check_output(out)
    design = read_design(options.start_from) if options.start_from else _design(series, options)
    if design.known_columns and not any(one.is_series for one in series):
        design = design.for_radar()
    fitting, validation = _split(series, design, options.window_s)
    if test and not any(len(one.values) >= _span(one, design, options.window_s) for one in test):
        raise InputError("--test: each of these recordings is shorter than a window and its forecast")

    import torch

    from maoi.models.signal.pytorch.module import TensorTft
    from maoi.models.signal.pytorch.reference import as_tensors, save_weights

    torch.set_num_threads(options.threads)
    torch.manual_seed(options.seed)
    module, start_s = TensorTft(design), time.process_time()
    if options.start_from:
        _start_from(module, options.start_from)

    def graph(feeds: Feeds) -> list[np.ndarray]:
        with torch.no_grad():
            return [module(**as_tensors(feeds)).numpy()]

    batches = Batches(fitting, design, options.window_s, options.synthetic_share, options.seed)
    peak_rate = _FURTHER_LEARNING_RATE if options.start_from else _PEAK_LEARNING_RATE
    best: tuple[Scores, dict] | None = None
    for step in _optimise(module, batches, options.steps, peak_rate):
        scores = score(graph, design, validation, options.window_s, _VALIDATION_WINDOWS)
        assert scores
        log.info(
            "Step %d of %d: error %.4g, band covers %.0f%%",
            step,
            options.steps,
            scores.error,
            100 * scores.coverage,
        )
        # An early check can win by luck, while its band is still far off.
        if 2 * step > options.steps and (best is None or scores.error <= best[0].error):
            best = scores, copy.deepcopy(module.state_dict())
    assert best
    module.load_state_dict(best[1])
    save_weights(module, design, out)
    return Trained(
        weights=str(out),
        parameters=sum(parameter.numel() for parameter in module.parameters()),
        steps=options.steps,
        cpu_s=time.process_time() - start_s,
        validation=best[0],
        test=score(graph, design, test, options.window_s),
    )


def _start_from(module: "TensorTft", weights: Path) -> None:
    """Where the weights have one embedding for a column, each range of motion starts from that."""
    import torch

    from maoi.models.signal.pytorch.reference import PlainTft

    earlier = PlainTft(read_design(weights), weights).module
    table, rows = (tft.input_embeddings.embeddings["column"].weight for tft in (earlier.tft, module.tft))
    repeats = (len(rows) - 1) // max(1, len(table) - 1)
    table.data = torch.cat([table[:1], table[1:].repeat(repeats, 1)])
    module.load_state_dict(earlier.state_dict())


def _optimise(module: "TensorTft", batches: Batches, steps: int, peak_rate: float) -> Iterator[int]:
    """Minimise the quantile loss, pausing at each step that is due for a check."""
    import torch

    from maoi.models.signal.pytorch.reference import as_tensors

    optimiser = torch.optim.AdamW(module.parameters(), weight_decay=0.02, fused=True)
    levels = torch.tensor(QUANTILES)
    for step in range(1, steps + 1):
        warm_up, decay = min(1, 20 * step / steps), 1 - (step - 1) / steps
        optimiser.param_groups[0]["lr"] = peak_rate * warm_up * decay
        feeds, targets, varies = batches.draw()
        miss = torch.from_numpy(targets)[..., None] - module(**as_tensors(feeds))
        pinball = torch.maximum(levels * miss, (levels - 1) * miss).mean(dim=(1, 2))
        loss = (pinball * torch.from_numpy(varies)).mean()
        if not loss.isfinite():
            raise MaoiError(f"the training diverged at step {step}. Try another --seed")
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(module.parameters(), 0.5, foreach=True)
        optimiser.step()
        if step == steps or step % max(20, steps // _CHECKS) == 0:
            yield step


def _design(series: Sequence[Series], options: TrainingOptions) -> Design:
    names = tuple(dict.fromkeys(name for one in series for name in one.columns))
    if len(names) > MAX_COLUMNS:
        raise InputError(f"the files have {len(names)} different columns, and the limit is {MAX_COLUMNS}")
    return Design(
        hidden_size=options.hidden_size,
        embedding_size=options.hidden_size,
        known_columns=names,
        horizon_s=options.horizon_s,
    )


def _span(one: Series, design: Design, window_s: float) -> int:
    grid = Grid.of(design, one.rate_hz)
    return window_frames(window_s, one.rate_hz) + grid.ahead * grid.stride


def _split(series: Sequence[Series], design: Design, window_s: float) -> tuple[list[Series], list[Series]]:
    """Keep back the end of each recording. No value that validation forecasts is trained on."""
    fitting, validation, short = [], [], []
    for one in series:
        span, past = _span(one, design, window_s), window_frames(window_s, one.rate_hz)
        cut = len(one.values) - max(span - past, round(len(one.values) * _VALIDATION_SHARE))
        if cut < span:
            short.append(
                f"{one.name} has {len(one.values)} frames, too few for a window of {past} and two forecasts"
            )
            continue
        fitting.append(replace(one, values=one.values[:cut]))
        validation.append(replace(one, values=one.values[cut - past :]))
    if not fitting:
        raise InputError(short[0] if short else "there is no recording to train on")
    for reason in short:
        log.warning("Left out: %s", reason)
    if not any(np.ptp(one.values, axis=0).any() for one in fitting):
        raise InputError(
            f"no value in {fitting[0].name} or any other file changes, so there is nothing to learn"
        )
    return fitting, validation
