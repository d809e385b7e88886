"""What the user is told about, once: a notice goes out when a subject's state changes, not while it lasts."""

from collections.abc import Iterator, Mapping, Sequence

from maoi.agent.outputs.sink import Sink
from maoi.agent.planning.decision import Decision
from maoi.core.types.names import NETWORK_OF, NetworkName
from maoi.core.types.records import NoticeRecord, UpdateRecord

SOURCE_NAMES = {"image": "camera", "audio": "microphone", "signal": "radar", "edge": "edge server"}
# A warning starts at the first value and ends at the second, so that a value on the line is told once.
_SLOW_DRIFT = (2.5, 1.5)
_BACKGROUND_SHARE = (0.9, 0.7)
_SETTLED_UPDATES = 10


class Notices:
    def __init__(self, sinks: Sequence[Sink], power_budget_w: float) -> None:
        self._sinks, self._power_budget_w = sinks, power_budget_w
        self._troubled: set[str] = set()

    def after(self, record: UpdateRecord, decision: Decision) -> Iterator[NoticeRecord]:
        for state in self._states(record, decision):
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

    def _states(
        self, record: UpdateRecord, decision: Decision
    ) -> Iterator[tuple[str, str | None, str | None]]:
        """Each subject whose state is known: its problem, if any, and what to say when that ends."""
        for key, health in record.health.items():
            name = SOURCE_NAMES[key]
            if health.state == "ended":
                if any(other.state != "ended" for k, other in record.health.items() if k != "edge"):
                    yield f"{key} recording", f"The {name}'s recording has ended", None
            elif health.state != "waiting":
                problem = f"The {name} is down: {health.detail}" if health.state == "down" else None
                yield key, problem, f"The {name} is back"
                if health.state == "ok" and key != "edge":
                    yield f"{key} advice", health.detail and f"The {name}: {health.detail}", ""
        yield from _network_states(record)
        for sink in self._sinks:
            yield sink.name, sink.problem(), f"{sink.name} works again"
        if record.seq >= _SETTLED_UPDATES:
            yield from self._drift_states(decision.time_drifts)
        background_w = decision.background_w
        is_over = background_w > _BACKGROUND_SHARE["budget" in self._troubled] * self._power_budget_w
        problem = (
            f"The node draws {background_w:.2g} W between updates, so the budget of "
            f"{self._power_budget_w:g} W cannot be kept. Raise it, or turn a source off"
        )
        yield "budget", problem if is_over else None, "The power budget can be kept again"

    def _drift_states(self, drifts: Mapping[NetworkName, float]) -> Iterator[tuple[str, str | None, str]]:
        for name, drift in drifts.items():
            subject = f"{name} speed"
            is_slow = drift > _SLOW_DRIFT[subject in self._troubled]
            problem = (
                f"{name} takes {drift:.1f} times its calibrated time, and the plan allows for that. "
                "Is the machine busy or hot?"
            )
            yield subject, problem if is_slow else None, f"{name} is back near its calibrated speed"


def _network_states(record: UpdateRecord) -> Iterator[tuple[str, str | None, str]]:
    answered: list[NetworkName] = [NETWORK_OF[modality] for modality in record.teeth]
    if record.boxes is not None:
        answered.append("detector")
    for name in (*answered, *record.errors):
        problem = f"{name} failed: {record.errors[name]}" if name in record.errors else None
        yield name, problem, f"{name} works again"
