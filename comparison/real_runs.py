"""Runs in real time with the real networks, each in a process of its own, and a real server for them."""

import contextlib
import json
import statistics
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tomli_w

from maoi.agent.assembly import open_node
from maoi.agent.loop import Loop
from maoi.agent.node import Node
from maoi.comparison.policies import Entrant, changed
from maoi.core.child_process import last_line, run_apart
from maoi.core.errors import MaoiError
from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration, Law
from maoi.core.types.names import NetworkName
from maoi.core.types.records import SummaryRecord, UpdateRecord
from maoi.core.types.samples import Sample
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.interface import Network, Recipe, Reference
from maoi.models.runtime.loading import Networks
from maoi.profiling.measure.inputs import typical_sample

_SERVER_START_S = 600.0
_PACE_S = 1.5  # long enough for the processor's caches to go cold, as they do between real updates


def in_plain_pytorch(calibration: Calibration, settings: Settings, updates: int) -> Calibration:
    """The calibration, with what each network takes in plain PyTorch on the recording of `settings`."""
    quick = changed(settings, {"plan": {"min_interval_s": _PACE_S}, "features": {"boxes_max_age_s": 0}})
    entrant = Entrant("fixed", "local", plain_pytorch=True)
    records, _ = run_in_real_time(entrant, quick, None, updates=updates + 1)
    networks = dict(calibration.networks)
    for name, cost in calibration.networks.items():
        runs = [each for each in records[1:] if name in each.spent_s]
        if runs and _pytorch_recipe(name, settings):
            time_s = statistics.median(each.spent_s[name] for each in runs)
            cpu_s = statistics.median(each.spent_j[name] for each in runs) / calibration.power.core_w
            networks[name] = cost.model_copy(update={"time_s": Law(fixed=time_s), "cpu_s": Law(fixed=cpu_s)})
    return calibration.model_copy(update={"networks": networks})


def run_in_real_time(
    entrant: Entrant, settings: Settings, url: str | None, **limits: float
) -> tuple[list[UpdateRecord], SummaryRecord]:
    """`limits` are those of `Loop.run`."""
    settings = changed(
        entrant.applied_to(settings), {"edge": {"url": url, "token_file": None, "ca_file": None}}
    )
    arguments = {
        "values": settings.model_dump(mode="json"),
        "plain_pytorch": entrant.plain_pytorch,
        "limits": limits,
    }
    *records, summary = run_apart(f"{__name__}:_run", arguments, "running in real time")
    return [UpdateRecord.model_validate(record) for record in records], SummaryRecord.model_validate(summary)


def _run(values: dict[str, Any], plain_pytorch: bool, limits: dict[str, Any]) -> list[dict[str, Any]]:
    with open_node(Settings.model_validate(values), loop=True) as node:
        node = replace(node, networks=_plain_networks(node)) if plain_pytorch else node
        for name in node.networks.identities:  # a first call compiles and allocates
            node.networks.run(name, typical_sample(node.settings, name))
        loop = Loop(node)
        records = [*loop.run(threading.Event(), **limits), loop.summary]
        return [record.model_dump(mode="json") for record in records if record]


@dataclass(frozen=True)
class _PlainNetwork:
    name: NetworkName
    reference: Reference
    ours: Networks

    def __call__(self, sample: Sample) -> Any:
        return self.reference(sample)

    def size_of(self, sample: Sample) -> float:
        return self.ours.size_of(self.name, sample)


def _pytorch_recipe(name: NetworkName, settings: Settings) -> Recipe | None:
    """None for a network that has no PyTorch form, and so runs the same way for every entrant."""
    recipe = recipe_for(name, settings.models)
    return recipe if recipe and recipe.has_reference else None


def _plain_networks(node: Node) -> Networks:
    plain: dict[NetworkName, Network] = {}
    for name in node.networks.identities:
        if recipe := _pytorch_recipe(name, node.settings):
            plain[name] = _PlainNetwork(name, recipe.reference(), node.networks)
        else:
            plain[name] = node.networks.network(name)
    return Networks(plain, node.networks.identities)


@contextlib.contextmanager
def loopback_server(settings: Settings) -> Iterator[str]:
    """Yields the address of a `maoi serve` with the same networks."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as noise:
        config = Path(folder) / "server.toml"
        config.write_text(
            tomli_w.dumps(settings.model_dump(include={"models"}, exclude_defaults=True)), "utf-8"
        )
        command = [sys.executable, "-P", "-m", "maoi", "serve", "--json", "--port=0", f"--config={config}"]
        with subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=noise
        ) as server:
            assert server.stdout
            give_up = threading.Timer(_SERVER_START_S, server.terminate)
            give_up.start()
            try:
                ready = server.stdout.readline()
                give_up.cancel()
                if not ready:
                    raise MaoiError(f"the comparison's edge server did not start. {last_line(noise)}")
                yield json.loads(ready)["url"]
            finally:
                give_up.cancel()
                server.terminate()
