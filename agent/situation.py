"""Gathers what a policy sees, and tells an edge server the node's load."""

import functools

from maoi.agent.accounting.costs import CostTable
from maoi.agent.accounting.load import report_of, with_looks
from maoi.agent.accounting.store import EnergyStore
from maoi.agent.answering.answers import Answer, Answers
from maoi.agent.node import Node
from maoi.agent.policy import Schedule, State, Stream
from maoi.agent.records.run_records import RunRecords
from maoi.agent.watching.rounds import Watching
from maoi.core.settings.plan import MIN_FREE_SHARE
from maoi.core.types.plan import NodeReport


class Situation:
    def __init__(
        self,
        node: Node,
        costs: CostTable,
        store: EnergyStore,
        answers: Answers,
        watching: Watching,
        records: RunRecords,
    ) -> None:
        self.tick_s = 0.0  # on the clock
        self.schedule = Schedule(node.settings.plan.min_interval_s)
        self._node, self._costs, self._store = node, costs, store
        self._answers, self._watching, self._records = answers, watching, records

    def state(self) -> State:
        edge, now_s, origin_s = self._node.edge, self._node.clock.now_s(), self._records.origin_s
        streams = {name: self._stream(answer, now_s) for name, answer in self._answers.by_stream.items()}
        playing = {name: stream for name, stream in streams.items() if name not in self._records.ended}
        return State(
            now_s=now_s - origin_s,
            tick_s=max(0.0, self.tick_s - origin_s),
            streams=playing or streams,
            watches=self._watching.watches(now_s),
            store_j=self._store.level_j,
            background_w=self._costs.background_w,
            tick_j=self._costs.tick_j.value,
            link=edge.link() if edge else None,
            has_server=edge is not None,
            can_offload=edge is not None and edge.usable(),
            fleet_plan=edge.fleet_plan() if edge else None,
            report=functools.cache(lambda: self._report(streams)),
            is_word_under_way=self._watching.is_word_under_way,
        )

    def reported_state(self) -> State:
        """After telling the server all of this node's load, which a simulated one answers at once."""
        state, edge = self.state(), self._node.edge
        if edge is None:
            return state
        report = with_looks(state.report(), self._costs, state.watches)
        edge.report(report.model_copy(update={"own": self._records.figures()}))
        return state._replace(fleet_plan=edge.fleet_plan())

    def _report(self, streams: dict[str, Stream]) -> NodeReport:
        budget_w = self._node.settings.plan.power_budget_w
        free_w = max(budget_w - self._costs.background_w - self._watching.power_w, MIN_FREE_SHARE * budget_w)
        return report_of(self._node, self._costs, streams, free_w, self.schedule.place)

    def _stream(self, answer: Answer, now_s: float) -> Stream:
        stream, costs = answer.stream, self._costs.streams[answer.stream.name]
        return Stream(
            name=stream.name,
            modality=stream.modality,
            weight=stream.weight,
            age_s=now_s - (self._records.origin_s if answer.start_s is None else answer.start_s),
            needs_answer=answer.is_needed,
            features=answer.newest_features if answer.is_needed else answer.features,
            psi=answer.content.expected_psi[stream.modality],
            event_rate_per_s=answer.content.event_rate_per_s[stream.modality],
            window_s=costs.window_s.value,
            costs=self._costs.of_answer(stream),
            computed_share=costs.computed_share.value,
            reading_j=costs.reading_j.value,
            sensor_w=0.0 if stream.sensor.is_live else stream.sensor_w,
        )
