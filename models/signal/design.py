"""A forecaster's shape, and the weights file that carries it. No torch."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from maoi.core.errors import InputError
from maoi.core.files import user_path
from maoi.core.types.schema import Data, refuse_newer, validated

__all__ = ["PAPER", "QUANTILES", "SHIPPED_WEIGHTS", "Design", "design_metadata", "read_design"]

QUANTILES = (0.1, 0.5, 0.9)
SHIPPED_WEIGHTS = Path(__file__).parent / "weights" / "radar.safetensors"
# By their names in models.signal. Nodes of earlier releases have the second, and want it of their server.
SHIPPED = {"radar": SHIPPED_WEIGHTS, "radar-v1": SHIPPED_WEIGHTS.with_stem("radar-v1")}
MAX_COLUMNS = 256
STEPS_PER_HORIZON = 10
_RADAR_MOTION_LIMITS = (0.12, 0.24, 0.4)  # in m and m/s
_METADATA_KEY = "maoi.signal"
_MAX_FILE_BYTES = 2**30


class Design(Data):
    version: Literal[1, 2] = 1  # 2 has `motion_limits`
    hidden_size: int = Field(32, ge=4, le=512)
    embedding_size: int = Field(32, ge=2, le=512)
    heads: int = Field(2, ge=1, le=16)
    lstm_layers: int = Field(1, ge=1, le=8)
    # With 1, each column is a sequence of its own, so that any set of columns can be forecast.
    columns_per_sequence: int = Field(1, ge=1, le=16)
    known_columns: Annotated[tuple[str, ...], Field(max_length=MAX_COLUMNS)] = ()
    # A radar's units are known, so how far its columns vary tells a walk from an exercise on the spot. Each
    # known column has an embedding for each range of that motion.
    motion_limits: Annotated[tuple[float, ...], Field(max_length=16)] = ()
    horizon_s: float = Field(1.0, ge=0.01, le=1e7)
    max_steps: int = Field(256, ge=2, le=8192)  # older steps are dropped
    pools_frames: bool = True  # average fast frames into steps of about a tenth of the horizon

    @property
    def step_rate_hz(self) -> float:
        """The frame rate at which each frame is one step."""
        return STEPS_PER_HORIZON / self.horizon_s

    @property
    def embeddings(self) -> int:
        """One more for the names that the training never saw."""
        return 1 + len(self.known_columns) * (1 + len(self.motion_limits))

    def for_radar(self) -> "Design":
        return self.model_copy(update={"version": 2, "motion_limits": _RADAR_MOTION_LIMITS})

    @model_validator(mode="after")
    def _heads_fit(self) -> "Design":
        if self.heads > self.hidden_size:
            raise ValueError("there are more heads than hidden units")
        return self


PAPER = Design(
    hidden_size=160,
    embedding_size=8,
    heads=8,
    lstm_layers=4,
    columns_per_sequence=4,
    max_steps=8192,
    pools_frames=False,
)


def weights_file(name: str) -> Path:
    return SHIPPED.get(name) or user_path(name)


def design_metadata(design: Design) -> dict[str, str]:
    return {_METADATA_KEY: design.model_dump_json()}


def read_design(path: Path) -> Design:
    """The design in a weights file's header."""
    from safetensors import SafetensorError, safe_open

    wrong = f"{path} is not a weights file from `maoi train signal`"
    if not path.is_file():
        raise InputError(f'models.signal: {path} is not a file. Name a weights file, or "radar"')
    if path.stat().st_size > _MAX_FILE_BYTES:
        raise InputError(f"{wrong}: it is larger than 1 GiB")
    try:
        with safe_open(path, framework="numpy") as file:
            stored: Any = json.loads((file.metadata() or {})[_METADATA_KEY])
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except SafetensorError:
        raise InputError(f"{wrong}, or it is cut short") from None
    except (KeyError, ValueError):
        raise InputError(wrong) from None
    version = stored.get("version") if isinstance(stored, dict) else None
    refuse_newer(path, version, 2)
    return validated(Design, stored, str(path))
