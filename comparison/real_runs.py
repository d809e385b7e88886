"""Runs in real time with the real networks, each in a process of its own, and a real server for them."""

import contextlib
import json
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tomli_w

from maoi.agent.loop import Loop
from maoi.agent.node import Node, open_node
from maoi.comparison.policies import Policy
from maoi.core.child_process import last_line, run_apart
from maoi.core.errors import MaoiError
from maoi.core.settings import Settings
from maoi.core.settings.outputs import OutputSettings
from maoi.core.types.names import NetworkName
from maoi.core.types.records import UpdateRecord
from maoi.core.types.samples import Sample
from maoi.models.runtime.catalog import recipe_for
from maoi.models.runtime.interface import Network, Reference
from maoi.models.runtime.loading import Networks
from maoi.profiling.measure.inputs import typical_sample

_SERVER_START_S = 600.0


def run_in_real_time(policy: Policy, settings: Settings, url: str, **limits: float) -> list[UpdateRecord]:
    """`limits` are those of `Loop.run`."""
    edge = settings.edge.model_copy(update={"url": url, "token_file": None, "ca_file": None})
    settings = policy.applied_to(settings).model_copy(update={"edge": edge, "outputs": OutputSettings()})
    arguments = {
        "values": settings.model_dump(mode="json"),
        "plain_pytorch": policy.plain_pytorch,
        "limits": limits,
    }
    records = run_apart(f"{__name__}:_run", arguments, "running in real time")
    return [UpdateRecord.model_validate(record) for record in records]


def _run(values: dict[str, Any], plain_pytorch: bool, limits: dict[str, Any]) -> list[dict[str, Any]]:
    with open_node(Settings.model_validate(values), loop=True) as node:
        node = replace(node, networks=_plain_networks(node)) if plain_pytorch else node
        for name in node.networks.identities:  # a first call compiles and allocates
            node.networks.run(name, typical_sample(node.settings, name))
        records = Loop(node).run(threading.Event(), **limits)
        return [record.model_dump(mode="json") for record in records]


@dataclass(frozen=True)
class _PlainNetwork:
    name: NetworkName
    reference: Reference
    ours: Networks

    def __call__(self, sample: Sample) -> Any:
        return self.reference(sample)

    def size_of(self, sample: Sample) -> float:
        return self.ours.size_of(self.name, sample)


def _plain_networks(node: Node) -> Networks:
    plain: dict[NetworkName, Network] = {}
    for name in node.networks.identities:
        recipe = recipe_for(name, node.settings.models)
        if recipe is None or recipe.kind == "yolo":  # an ONNX file has no PyTorch form
            plain[name] = node.networks.network(name)
        else:
            plain[name] = _PlainNetwork(name, recipe.reference(), node.networks)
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
