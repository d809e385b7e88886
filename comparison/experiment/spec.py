"""What an experiment file may say."""

from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from maoi.core.errors import InputError
from maoi.core.text import read_toml
from maoi.core.types.schema import Typed, refuse_newer, validated

FORMAT_VERSION = 1
MAX_NODES = 200
SAMPLE, NO_LINK = "sample", "none"
_QUICK = {"seeds": 2, "duration_s": 60}

T = TypeVar("T")


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _named(entries: Any) -> Any:
    """A list is a table whose names are the entries' own: a file's stem, or a policy's class."""
    if isinstance(entries, Mapping):
        return entries
    table = {}
    for entry in _listed(entries):
        if not isinstance(entry, str | int | float):
            raise ValueError("give each entry a name, as in NAME = { ... } under a heading of its own")
        name = PurePath(entry.rpartition(":")[2]).stem if isinstance(entry, str) else str(entry)
        if name in table:
            raise ValueError(f"two entries are called {name!r:.60}")
        table[name] = entry
    return table


Several = Annotated[tuple[T, ...], BeforeValidator(_listed), Field(min_length=1)]
Named = Annotated[dict[str, T], BeforeValidator(_named), Field(min_length=1)]
Budget = Annotated[float, Field(ge=1e-6, le=1e9, strict=True)]
Seconds = Annotated[float, Field(ge=0, le=86_400, strict=True)]


class RecordingSpec(Typed):
    files: Several[str]  # or one folder, or "sample"
    spans_s: tuple[tuple[Seconds, Seconds], ...] = ()  # played one after the other
    empty: bool = False  # nothing happens, so it needs no labels
    settings: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _from_files(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping) else {"files": value}

    @model_validator(mode="after")
    def _check_spans(self) -> "RecordingSpec":
        if any(end_s <= start_s for start_s, end_s in self.spans_s):
            raise ValueError("each of spans_s is [start, end], and must end after it starts")
        return self


class LinkSpec(Typed):
    """With neither a trace nor a rate, there is no server."""

    trace: str | None = None
    mbit_per_s: float | None = Field(None, gt=0, le=100_000, strict=True)
    round_trip_s: float = Field(0.04, ge=0, le=60, strict=True)

    @model_validator(mode="before")
    @classmethod
    def _from_trace_or_rate(cls, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return {} if value == NO_LINK else {"trace" if isinstance(value, str) else "mbit_per_s": value}
        if ("trace" in value) == ("mbit_per_s" in value):
            raise ValueError("give either trace or mbit_per_s")
        return value


class NodeSpec(Typed):
    """What it leaves out, the run gives."""

    count: int = Field(1, ge=1, le=MAX_NODES, strict=True)
    recording: str | None = None  # a name under [recordings]
    budget_w: Budget | None = None
    calibration: str | None = None
    slowdown: float | None = None
    settings: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _from_count(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping) else {"count": value}


class PolicySpec(Typed):
    policy: str = "maoi"
    settings: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping) else {"policy": value}


class ExperimentSpec(Typed):
    version: Literal[1] = 1
    recordings: Named[RecordingSpec] = Field({SAMPLE: RecordingSpec(files=(SAMPLE,))})
    budgets_w: Several[Budget]
    links: Named[LinkSpec] = Field({NO_LINK: LinkSpec.model_validate(NO_LINK)})
    fleets: Named[Several[NodeSpec]] = Field({"alone": (NodeSpec(),)})
    policies: Named[PolicySpec]
    seeds: int = Field(1, ge=1, le=1000, strict=True)  # how many, from 0
    duration_s: float | None = Field(None, ge=5, le=86_400, strict=True)  # None: once through the recording
    calibration: str | None = None
    edge_calibration: str | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    quick: dict[str, Any] = Field(default_factory=lambda: dict(_QUICK))  # keys that `--quick` replaces

    @model_validator(mode="after")
    def _check_fleets(self) -> "ExperimentSpec":
        for name, nodes in self.fleets.items():
            if sum(node.count for node in nodes) > MAX_NODES:
                raise ValueError(f"the fleet {name!r:.60} has more than the limit of {MAX_NODES} nodes")
            for node in nodes:
                if node.recording is not None and node.recording not in self.recordings:
                    raise ValueError(
                        f"the fleet {name!r:.60} plays {node.recording!r:.60}, which is no recording"
                    )
        return self


def read_spec(path: Path, *, quick: bool = False) -> ExperimentSpec:
    stored = read_toml(path)
    refuse_newer(path, stored.get("version"), FORMAT_VERSION)
    spec = validated(ExperimentSpec, stored, str(path))
    if "quick" in spec.quick:
        raise InputError(f"{path}: [quick] cannot hold another 'quick'")
    quickened = validated(ExperimentSpec, stored | spec.quick, f"{path}, with [quick]")
    return quickened if quick else spec
