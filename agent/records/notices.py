"""What the user is told about, once: a notice goes out when a subject's state changes, not while it lasts."""

from collections.abc import Iterator, Mapping

from maoi.agent.accounting.costs import CostTable
from maoi.agent.node import Node
from maoi.core.types.names import NETWORK_OF, NetworkName
from maoi.core.types.records import Health, NoticeRecord, UpdateRecord

_State = tuple[str, str | None, str | None]  # a subject, its problem if any, and what to say when that ends

# A warning starts at the first value and ends at the second, so that a value on the line is told once.
_SLOW_DRIFT = (2.5, 1.5)
_BACKGROUND_SHARE = (0.9, 0.7)
_OVERSPENT_SHARE = (1.05, 1.0)
# A network's first runs cost more. So the first update and this many seconds of the budget are excused.
_STARTING_S = 5.0
_SETTLED_UPDATES = 10


class Notices:
    def __init__(self, node: Node, costs: CostTable) -> None:
        self._node, self._costs, self._budget_w = node, costs, node.settings.plan.power_budget_w
        self._troubled: set[str] = set()
        self._starting_j = 0.0

    def after(self, record: UpdateRecord, health: Mapping[str, Health]) -> Iterator[NoticeRecord]:
        """`health` is by stream."""
        for state in (
            *self._health_states(health, record.health.get("edge")),
            *_network_states(record),
            *((sink.name, sink.problem(), f"{sink.name} works again") for sink in self._node.sinks),
            *(self._drift_states() if record.seq >= _SETTLED_UPDATES else ()),
            *self._budget_states(record),
        ):
            yield from self.on_change(record.done_s, *state)

    def on_change(
        self, time_s: float, subject: str, problem: str | None, recovery: str | None
    ) -> Iterator[NoticeRecord]:
        """A problem with no recovery is news, and no fault."""
        if (problem is not None) != (subject in self._troubled):
            self._troubled ^= {subject}
            is_fault = problem is not None and recovery is not None
            if message := problem or recovery:
                yield NoticeRecord(
                    time_s=time_s, level="warning" if is_fault else "info", subject=subject, message=message
                )

    def _health_states(self, health: Mapping[str, Health], edge: Health | None) -> Iterator[_State]:
        for stream in self._node.streams:
            key, title = stream.modality if stream.is_first else stream.name, stream.title
            state, detail = health[stream.name].state, health[stream.name].detail
            if state == "ended":
                if any(other.state != "ended" for other in health.values()):
                    yield f"{key} recording", f"The {title}'s recording has ended", None
            elif state != "waiting":
                yield (
                    key,
                    f"The {title} is down: {detail}" if state == "down" else None,
                    f"The {title} is back",
                )
                if state == "ok":
                    yield f"{key} advice", detail and f"The {title}: {detail}", ""
        if edge and edge.state != "waiting":
            problem = f"The edge server is down: {edge.detail}" if edge.state == "down" else None
            yield "edge", problem, "The edge server is back"

    def _budget_states(self, record: UpdateRecord) -> Iterator[_State]:
        background_w, budget_w = self._costs.background_w, self._budget_w
        is_over = background_w > _BACKGROUND_SHARE["budget" in self._troubled] * budget_w
        problem = (
            f"The node draws {background_w:.2g} W between updates, so the budget of "
            f"{budget_w:g} W cannot be kept. Raise it, or turn a source off"
        )
        yield "budget", problem if is_over else None, "The power budget can be kept again"
        if record.seq == 0:
            self._starting_j = sum(record.spent_j.values()) + _STARTING_S * budget_w
        elif record.power_w is not None and not is_over:
            allowed_w = _OVERSPENT_SHARE["policy" in self._troubled] * budget_w
            allowed_w += self._starting_j / (record.time_s + record.interval_s)
            policy = f"The policy {self._node.settings.plan.policy}"
            problem = (
                f"{policy} overspends: {record.power_w:.3g} W so far, against a budget of {budget_w:g} W"
            )
            yield (
                "policy",
                problem if record.power_w > allowed_w else None,
                f"{policy} keeps the budget again",
            )

    def _drift_states(self) -> Iterator[_State]:
        for name, cost in self._costs.answers.items():
            drift = cost.time_drift.value
            subject = f"{name} speed"
            is_slow = drift > _SLOW_DRIFT[subject in self._troubled]
            problem = (
                f"{name} takes {drift:.1f} times its calibrated time, and the plan allows for that. "
                "Is the machine busy or hot?"
            )
            yield subject, problem if is_slow else None, f"{name} is back near its calibrated speed"


def _network_states(record: UpdateRecord) -> Iterator[_State]:
    answered: list[NetworkName] = [NETWORK_OF[modality] for modality in record.teeth]
    if record.boxes is not None:
        answered.append("detector")
    for name in (*answered, *record.errors):
        problem = f"{name} failed: {record.errors[name]}" if name in record.errors else None
        yield name, problem, f"{name} works again"
