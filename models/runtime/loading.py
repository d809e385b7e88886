"""The networks that the settings ask for, loaded and ready to run."""

import functools
import logging
import threading
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from maoi.core.errors import InputError, MaoiError, one_line
from maoi.core.settings.models import ModelSettings
from maoi.core.types import calibration
from maoi.core.types.names import NetworkName
from maoi.core.types.results import Device, EngineChoice, NetworkIdentity, Output
from maoi.core.types.samples import Sample
from maoi.models.runtime import engines
from maoi.models.runtime.catalog import recipe_for, runner
from maoi.models.runtime.interface import Graph, Network, Recipe
from maoi.models.store.cache import export_folder, exported

__all__ = ["Networks", "available_choices", "graph_path", "identities", "load_network"]

log = logging.getLogger(__name__)

Choices = Mapping[NetworkName, EngineChoice]


class Networks:
    """Different networks may run at once, on different threads. Calls to the same one take turns."""

    def __init__(
        self, networks: Mapping[NetworkName, Network], identities: Mapping[NetworkName, NetworkIdentity]
    ) -> None:
        self.identities = dict(identities)
        self._networks = dict(networks)
        self._locks = {name: threading.Lock() for name in networks}
        self._load_on_processor: dict[NetworkName, Callable[[], tuple[Network, NetworkIdentity]]] = {}

    @classmethod
    def load(
        cls, settings: ModelSettings, names: Iterable[NetworkName], choices: Choices | None = None
    ) -> "Networks":
        """Export on first use, then load. What `settings` state beats `choices`."""
        networks, found, on_processor = {}, {}, {}
        for name, recipe in _recipes(settings, names).items():
            threaded, preferred = with_picked_threads(settings, name, choices), (choices or {}).get(name)
            pinned = threaded.model_copy(update={"device": "cpu"})
            on_processor[name] = functools.partial(load_network, recipe, pinned, preferred)
            try:
                networks[name], found[name] = load_network(recipe, threaded, preferred)
            except engines.DeviceFailure as failure:
                networks[name], found[name] = on_processor[name]()
                _tell_of_fallback(name, failure)
        loaded = cls(networks, found)
        loaded._load_on_processor.update(on_processor)
        return loaded

    def run(self, name: NetworkName, sample: Sample) -> Output:
        with self._locks[name]:
            try:
                return self._networks[name](sample)
            except engines.DeviceFailure as failure:
                network, identity = self._load_on_processor[name]()
                output = network(sample)  # if this fails too, the sample is at fault, and the device stays
                self._networks[name], self.identities[name] = network, identity
                _tell_of_fallback(name, failure)
                return output

    def network(self, name: NetworkName) -> Network:
        """For reading its description. Calls go through `run`."""
        return self._networks[name]

    def labels(self, name: NetworkName) -> tuple[str, ...] | None:
        """The classes that an image network can name. None for the other networks."""
        labels = getattr(self._networks[name], "labels", None)
        return None if labels is None else tuple(labels)

    def size_of(self, name: NetworkName, sample: Sample) -> float:
        """The pixels, seconds or frames that the graph gets for this sample."""
        return self._networks[name].size_of(sample)


def _tell_of_fallback(name: NetworkName, failure: engines.DeviceFailure) -> None:
    log.warning("%s runs on the processor, as %s", name, failure)


def identities(
    settings: ModelSettings, names: Iterable[NetworkName], choices: Choices | None = None
) -> dict[NetworkName, NetworkIdentity]:
    """What `Networks.load` would report, without exporting or loading anything."""
    return {
        name: _identity(recipe, with_picked_threads(settings, name, choices), (choices or {}).get(name))
        for name, recipe in _recipes(settings, names).items()
    }


def available_choices(settings: ModelSettings, name: NetworkName) -> list[EngineChoice]:
    """The ways to run a network here that the settings allow, plainest first. Exports it if need be."""
    recipe = recipe_for(name, settings)
    if recipe is None:
        return []
    exported(recipe, settings)
    candidates = [
        EngineChoice.model_validate({"engine": engine, "precision": precision})
        for engine in engines.installed_engines()
        for precision in ("fp32", "bf16", "int8")
    ] + [
        EngineChoice.model_validate({"engine": engine, "precision": precision, "device": device})
        for engine in engines.installed_engines()
        if settings.device == "auto" and settings.engine in ("auto", engine)
        for device in engines.offered_accelerators(engine)
        for precision in ("fp32", "int8")
    ]
    return list(dict.fromkeys(_settle(recipe, settings, each) for each in candidates))


def graph_path(folder: Path, stem: str, precision: str) -> Path:
    """A graph with no int8 form stays in float."""
    int8 = folder / f"{stem}.int8.onnx"
    return int8 if precision == "int8" and int8.exists() else folder / f"{stem}.onnx"


def _recipes(settings: ModelSettings, names: Iterable[NetworkName]) -> dict[NetworkName, Recipe]:
    return {name: recipe for name in names if (recipe := recipe_for(name, settings))}


def with_picked_threads(settings: ModelSettings, name: NetworkName, choices: Choices | None) -> ModelSettings:
    if (
        settings.threads is None
        and isinstance(choices, calibration.Choices)
        and name in choices.on_one_thread
    ):
        return settings.model_copy(update={"threads": 1})
    return settings


def _identity(recipe: Recipe, settings: ModelSettings, preferred: EngineChoice | None) -> NetworkIdentity:
    return NetworkIdentity(
        model=recipe.model,
        weights=recipe.weights,
        trained=recipe.trained,
        choice=_settle(recipe, settings, preferred or EngineChoice()),
        threads=settings.threads or engines.default_threads(),
    )


def _settle(recipe: Recipe, settings: ModelSettings, preferred: EngineChoice) -> EngineChoice:
    """The nearest choice to `preferred` that the settings allow and this machine can run."""
    _refuse_impossible(settings)
    engine = preferred.engine if settings.engine == "auto" else settings.engine
    precision = preferred.precision if settings.precision == "auto" else settings.precision
    if settings.precision == "bf16":
        engine = "openvino"
    if engine not in engines.installed_engines():
        engine = "onnxruntime"
    device: Device = preferred.device if settings.device == "auto" else settings.device
    if settings.device in engines.ENGINE_OF:
        engine = engines.ENGINE_OF[device]
    elif engines.ENGINE_OF.get(device) != engine or settings.precision == "bf16":
        device = "cpu"
    if precision == "bf16" and not (device == "cpu" and engine == "openvino" and engines.has_bf16()):
        precision = "fp32"
    folder = export_folder(recipe)
    if precision == "int8" and folder.is_dir() and not any(folder.glob("*.int8.onnx")):
        precision = "fp32"
    return EngineChoice(engine=engine, precision=precision, device=device)


def _refuse_impossible(settings: ModelSettings) -> None:
    if settings.engine == "openvino" and "openvino" not in engines.installed_engines():
        raise InputError("models.engine: OpenVINO is not installed. Run `pip install openvino`")
    if settings.precision == "bf16" and (settings.engine == "onnxruntime" or not engines.has_bf16()):
        raise InputError("models.precision: bf16 needs the OpenVINO engine and a processor with bfloat16")
    if engine := engines.ENGINE_OF.get(settings.device):  # type: ignore[arg-type]
        if settings.engine not in ("auto", engine):
            raise InputError(f"models.device: {settings.device} runs in {engine}, not in {settings.engine}")
        if settings.precision == "bf16":
            raise InputError(f"models.precision: bf16 runs on the processor, not on {settings.device}")


def load_network(
    recipe: Recipe, settings: ModelSettings, wish: EngineChoice | None
) -> tuple[Network, NetworkIdentity]:
    folder = exported(recipe, settings)
    identity = _identity(recipe, settings, wish)
    try:
        return _open(recipe, folder, settings, identity), identity
    except (ImportError, engines.DeviceFailure):  # a missing library or device is no damage to the files
        raise
    except Exception as error:  # each engine and file reader has exceptions of its own
        log.debug("%s did not load, so its files are checked: %s", recipe.model, error)
    exported(recipe, settings, thorough=True)
    try:
        return _open(recipe, folder, settings, identity), identity
    except MaoiError:
        raise
    except Exception as error:
        engine, precision = identity.choice.engine, identity.choice.precision
        raise MaoiError(f"{engine} cannot load {recipe.model} in {precision}: {one_line(error)}") from error


def _open(recipe: Recipe, folder: Path, settings: ModelSettings, identity: NetworkIdentity) -> Network:
    def open_graph(stem: str, side_px: int | None = None) -> Graph:
        path = graph_path(folder, stem, identity.choice.precision)
        return engines.open_graph(path, identity.choice, identity.threads, side_px)

    return runner(recipe.kind).load(folder, open_graph, settings)
