"""What each step cost in real-time runs, for the simulated clock to replay."""

import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from maoi.agent.accounting.energy import BACKGROUND
from maoi.comparison.policies import Policy
from maoi.comparison.real_runs import run_in_real_time
from maoi.core.errors import MaoiError
from maoi.core.settings import Settings
from maoi.core.types.names import NETWORKS
from maoi.core.types.records import LinkState, UpdateRecord

_PACE_S = 1.5  # long enough for the processor's caches to go cold, as they do between real updates
_WARM_UP_UPDATES = 2
_PATIENCE_S = 10.0  # a slow answer is a cost to measure, and no reason to fall back


class Cost(NamedTuple):
    time_s: float
    energy_j: float


class Offload(NamedTuple):
    encode: Cost  # with the CPU time of the request and the reply
    payload_bytes: int
    server_s: float


@dataclass(frozen=True)
class StepCosts:
    """Every measured instance of each step, so that a replay has their spread as well as their mean."""

    steps: dict[str, list[Cost]]
    background_w: float


@dataclass(frozen=True)
class MeasuredCosts:
    plain_pytorch: StepCosts
    local: StepCosts
    connected: StepCosts  # the local networks, with the planning and probing of a node that has a server
    offloads: dict[bool, list[Offload]]  # by whether the detector ran
    loopback: LinkState


def measure_costs(settings: Settings, url: str, updates: int) -> MeasuredCosts:
    """The detector runs in every second update, so that both kinds are seen."""
    features = settings.features.model_copy(
        update={"boxes_min_age_s": 2 * _PACE_S, "boxes_max_age_s": 2 * _PACE_S}
    )
    # The sensors' energy is a setting, which the replay adds by itself.
    power = settings.power.model_copy(update={"camera_j": 0, "mic_w": 0, "radar_w": 0, "include_idle": False})
    watch = settings.watch.model_copy(
        update={"reuse_max_age_s": 0}
    )  # inputs are compared, and always computed
    patient = settings.edge.model_copy(update={"deadline_s": _PATIENCE_S})
    settings = settings.model_copy(
        update={"features": features, "power": power, "edge": patient, "watch": watch}
    )
    plain, local, edge = (
        run_in_real_time(policy, settings, url, updates=updates + _WARM_UP_UPDATES)[_WARM_UP_UPDATES:]
        for policy in (
            Policy("local", _PACE_S, plain_pytorch=True),
            Policy("local", _PACE_S, reuse=True),
            Policy("edge", _PACE_S, reuse=True),
        )
    )
    offloaded = [record for record in edge if record.place == "edge"]
    if len(offloaded) < 2 or offloaded[-1].link is None:
        raise MaoiError(f"the comparison's edge server took too few updates: {edge[-1].fallback}")
    networks = {name: costs for name, costs in _step_costs(local).steps.items() if name in NETWORKS}
    connected = _step_costs(offloaded)
    return MeasuredCosts(
        _step_costs(plain),
        _step_costs(local),
        StepCosts(connected.steps | networks, connected.background_w),
        _offloads(offloaded),
        offloaded[-1].link,
    )


def _step_costs(records: Sequence[UpdateRecord]) -> StepCosts:
    """Background power is that of the quietest gap between updates. The rest of it comes with each update."""
    steps = defaultdict(list)
    background_w = min(record.spent_j[BACKGROUND] for record in records) / _PACE_S
    for record in records:
        for name, time_s in record.spent_s.items():
            extra_j = record.spent_j[BACKGROUND] - background_w * _PACE_S if name == "planning" else 0.0
            steps[name].append(Cost(time_s, record.spent_j[name] + extra_j))
    return StepCosts(dict(steps), background_w)


def _offloads(records: Sequence[UpdateRecord]) -> dict[bool, list[Offload]]:
    offloads: dict[bool, list[Offload]] = {False: [], True: []}
    for record in records:
        encode = Cost(record.spent_s["encode"], record.spent_j["encode"])
        offloads[record.boxes_age_s == 0].append(
            Offload(encode, record.payload_bytes or 0, record.spent_s["server"])
        )
    return {detect: offloads[detect] or offloads[not detect] for detect in offloads}


def mean_cost(costs: Sequence[Cost]) -> Cost:
    return Cost(*(statistics.fmean(values) for values in zip(*costs, strict=True)))
