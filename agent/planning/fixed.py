"""One interval and one place, from the settings or from a device's row of a plan by `maoi solve`."""

from collections.abc import Sequence

from maoi.agent.planning.jso import jobs_in_order
from maoi.agent.policy import Job, Policy, Schedule, State
from maoi.core.files import user_path
from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration
from maoi.core.types.names import MODALITIES
from maoi.solver.paper.plan_file import PlanRow, read_row

_ROUNDING_S = 1e-6


class Fixed(Policy):
    """Keeps to its intervals, whatever they cost."""

    def __init__(self, settings: Settings, calibration: Calibration) -> None:
        super().__init__(settings, calibration)
        plan = settings.plan
        if plan.file is None:
            intervals_s = dict.fromkeys(MODALITIES, plan.interval_s or plan.min_interval_s)
            self._row = PlanRow("edge" if plan.place == "edge" else "local", intervals_s, MODALITIES)
        else:
            self._row = read_row(user_path(plan.file), plan.device, settings.name)
        self._waits_s: dict[str, float] = {}  # from the coming tick until each stream is next due

    def choose(self, state: State) -> Sequence[Job]:
        return jobs_in_order(state, self._row.order, self._row.place)

    def plan(self, state: State) -> Schedule:
        """Streams that fall due within the shortest interval of each other share the later tick."""
        waits_s = {}
        for name, stream in state.streams.items():
            wait_s, interval_s = self._waits_s.get(name, 0.0), self._row.intervals_s[stream.modality]
            waits_s[name] = wait_s if wait_s > _ROUNDING_S else max(0.0, wait_s + interval_s)
        interval_s = max(min(waits_s.values(), default=0.0), self.settings.plan.min_interval_s)
        self._waits_s = {name: wait_s - interval_s for name, wait_s in waits_s.items()}
        due = [name for name, wait_s in self._waits_s.items() if wait_s <= _ROUNDING_S]
        return Schedule(interval_s, due, reason=f"a fixed plan: {self._row.place}")
