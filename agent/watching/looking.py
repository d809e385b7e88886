"""Looks: the jobs that watchers ask for, as far as the policy admits them."""

from typing import Any

from maoi.agent.accounting.costs import CostTable
from maoi.agent.accounting.store import EnergyStore
from maoi.agent.answering.answers import Answers
from maoi.agent.answering.executor import Executor, Run
from maoi.agent.node import Node
from maoi.agent.policy import LookRequest, Looks, Policy
from maoi.agent.watching.watched_streams import ScheduledWatcher, WatchedStream
from maoi.agent.watching.watcher import Look
from maoi.core.types.events import Urgency
from maoi.core.types.names import NetworkName, Place

_LEAST_ADMITTED = 0.1


class Looking:
    def __init__(
        self,
        node: Node,
        costs: CostTable,
        store: EnergyStore,
        policy: Policy,
        executor: Executor,
        answers: Answers,
    ) -> None:
        self.origin_s = 0.0
        self.errors: dict[NetworkName, str] = {}  # of each network whose last look failed
        self._clock, self._costs, self._store, self._policy = node.clock, costs, store, policy
        self._executor, self._answers = executor, answers
        self._usual_place: Place = "edge" if node.settings.plan.place == "edge" else "local"

    def of(self, watched: WatchedStream, now_s: float) -> list[Looks]:
        """Watchers that ask for the same network count as one."""
        by_network = {each.network: each for each in watched.watchers if each.network}
        return [self._looks(watched, each, now_s) for each in by_network.values()]

    def next_look(
        self,
        watched: WatchedStream,
        each: ScheduledWatcher,
        is_word_under_way: bool,
        tick_s: float,
        room_s: float,
    ) -> tuple[Look, Any] | None:
        """Run the watcher's next look, if it wants one that is admitted, and give it with its output."""
        now_s, name = self._clock.now_s(), watched.stream.name
        looks = self._looks(watched, each, now_s)
        count = sum(other.look_count for other in watched.watchers if other.network == each.network)
        request = LookRequest(
            now_s - self.origin_s, name, looks, count, self._store.level_j, is_word_under_way
        )
        urgency, place = self._policy.admit(request) or (None, self._usual_place)
        if urgency is Urgency.COMMAND and not looks.are_commands:
            urgency = None
        history = self._costs.looks_of(name, looks.network, now_s)
        history.admitted.add(urgency is not None, 0.02)
        if not (each.look_count or looks.are_commands):  # until it has looked, the watcher knows nothing
            urgency = urgency or Urgency.NEW
        elif urgency and tick_s - now_s < min(looks.costs.get(place, looks.costs["local"]).time_s, room_s):
            # A look that would make the tick late waits until after it, if it can ever fit between two.
            urgency = Urgency.COMMAND if looks.are_commands else None
        if urgency is None or (look := each.watcher.next_look(now_s, urgency)) is None:
            return None
        each.look_count += 1
        history.rate.add(now_s)
        run = Run(name, look.network, look.sample, place, is_look=True)
        self._executor.run([run])
        self.errors.pop(run.network, None)
        if run.error:
            self.errors[run.network] = run.error
        if kept := self._answers.by_stream[name].kept:
            kept.take_look(run.sample, run.output)
        return look, run.output

    def _looks(self, watched: WatchedStream, each: ScheduledWatcher, now_s: float) -> Looks:
        assert each.network is not None
        history = self._costs.looks_of(watched.stream.name, each.network, now_s)
        rate_per_s = history.rate.per_s(now_s)
        wanted_per_s = min(
            rate_per_s / max(history.admitted.value, _LEAST_ADMITTED), 1 / watched.period_s.value
        )
        is_listener = "command" in each.watcher.kinds
        return Looks(each.network, is_listener, self._costs.of_look(each.network), rate_per_s, wanted_per_s)
