"""Each stream's newest answer, and how a tick renews it for as little computing as will do."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from maoi.agent.accounting.costs import CostTable
from maoi.agent.accounting.energy import Ledger
from maoi.agent.answering.executor import Executor, Run
from maoi.agent.answering.reuse import KeptAnswer
from maoi.agent.features.content import Content, ContentTracker
from maoi.agent.features.detector_gate import DetectorGate, KnownBoxes
from maoi.agent.features.extractor import features_of
from maoi.agent.node import Node
from maoi.agent.policy import Job
from maoi.agent.sensing import Readings
from maoi.agent.streams import NamedSensor
from maoi.core.types.names import NETWORK_OF
from maoi.core.types.records import Features
from maoi.core.types.results import SignalOutput
from maoi.core.types.samples import ImageSample, Sample, SignalSample, Update
from maoi.models.signal.forecast_checks import ForecastChecker

_MAX_RENEWAL_SHARE = 0.1  # of the budget, that computing kept answers afresh may take


class Answer:
    """What one network last said of one stream."""

    def __init__(self, stream: NamedSensor, *, reuses: bool) -> None:
        settings = stream.settings.features
        self.stream = stream
        self.output: Any = None  # None before the first, and after a failure
        self.start_s: float | None = None  # from which its age counts
        self.source: Sample | None = None  # the sample that the network was last asked about
        self.features, self.content = Features(), Content({}, {})  # of that sample
        self.boxes = KnownBoxes()
        self.kept = KeptAnswer(settings.still_share) if reuses else None
        self.gate = DetectorGate(settings)
        self.tracker = ContentTracker(settings)
        self.forecasts = ForecastChecker()
        self.read_s = 0.0
        self.newest_features = Features()
        self.begin_tick(None, was_asked=False)

    def begin_tick(self, sample: Sample | None, *, was_asked: bool) -> None:
        self.sample, self.was_asked = sample, was_asked
        self.answered_s: float | None = None
        self.is_reused = self.was_computed = self.was_detected = False

    @property
    def is_needed(self) -> bool:
        return self.sample is not None and not self.is_reused and not self.was_computed

    @property
    def is_held(self) -> bool:
        """The policy passed it over at this tick, so the last answer stands."""
        return self.output is not None and (self.is_needed or not self.was_asked)


class Answers:
    def __init__(
        self,
        node: Node,
        ledger: Ledger,
        costs: CostTable,
        executor: Executor,
        on_answer: Callable[[int, Answer], None],
        *,
        reuses: bool,
    ) -> None:
        self._has_detector = "detector" in node.networks.identities
        self.by_stream = {stream.name: Answer(stream, reuses=reuses) for stream in node.streams}
        self._node, self._ledger, self._costs, self._executor = node, ledger, costs, executor
        self._on_answer = on_answer
        self._readings = Readings(0, 0.0, {})

    def first_samples(self) -> Update:
        """Those that this tick has read, of each modality's first stream."""
        samples: dict[Any, Any] = {
            each.stream.modality: each.sample for each in self.by_stream.values() if each.stream.is_first
        }
        return Update(self._readings.seq, self._readings.tick_s, **samples)

    def measure(self, readings: Readings) -> None:
        """Take a tick's samples, and answer those that have not changed."""
        self._readings = readings
        for name, answer in self.by_stream.items():
            reading = readings.by_stream.get(name)
            answer.begin_tick(reading and reading.sample, was_asked=reading is not None)
            if reading is None:
                continue
            time_s, energy_j = reading.time_s, reading.energy_j
            if (sample := reading.sample) is not None:
                modality = answer.stream.modality
                with self._ledger.step("features", f"features_{modality}") as charge:
                    answer.newest_features = features_of(sample, answer.source, answer.boxes.r_img)
                    if isinstance(sample, SignalSample):
                        answer.forecasts.see(sample)
                time_s, energy_j = time_s + charge.time_s, energy_j + charge.energy_j
                if answer.kept:
                    with self._ledger.step("comparing", f"comparing_{modality}") as charge:
                        output = answer.kept.recall(sample, readings.tick_s, self._max_kept_age_s(answer))
                    time_s, energy_j = time_s + charge.time_s, energy_j + charge.energy_j
                    if output is not None:
                        answer.is_reused = True
                        self._renew(answer, output)
                self._costs.streams[name].window_s.add(max(0.0, readings.tick_s - sample.start_s))
            costs, answer.read_s = self._costs.streams[name], readings.tick_s
            costs.reading_s.add(time_s)
            costs.reading_j.add(energy_j)
            costs.window_j.add(reading.window_j)
            costs.computed_share.add(answer.is_needed)

    def compute(self, jobs: Sequence[Job], tracked: Mapping[str, KnownBoxes]) -> list[Run]:
        """`tracked` holds the boxes of the cameras that are watched. For others the detector runs."""
        runs, detections = [], []
        for name, place in jobs:
            if not (answer := self.by_stream[name]).is_needed:
                continue
            assert answer.sample is not None
            answer.was_computed = True
            sample = (
                answer.forecasts.for_network(answer.sample)
                if isinstance(answer.sample, SignalSample)
                else answer.sample
            )
            runs.append(Run(name, NETWORK_OF[answer.stream.modality], sample, place))
            if self._has_detector and isinstance(sample, ImageSample) and name not in tracked:
                with self._ledger.step("features"):
                    answer.was_detected = answer.gate.wants(sample.pixels, self._readings.tick_s)
            if answer.was_detected:
                detections.append(Run(name, "detector", answer.sample, place))
        # The detector comes last, since no answer waits for it.
        self._executor.run([*runs, *detections], self._take)
        self._costs.sending_share.add(bool(runs))
        for name, answer in self.by_stream.items():
            self._weigh(answer, tracked.get(name))
        return [*runs, *detections]

    def _take(self, run: Run) -> None:
        answer = self.by_stream[run.stream]
        if run.network == "detector":
            answer.gate.keep(run.output, self._readings.tick_s)
            if run.output is None and answer.kept:
                answer.kept.forget()  # a picture whose boxes are unknown must come back to the detector
        elif run.output is None:
            answer.output = None
        else:
            output = run.output
            if isinstance(output, SignalOutput) and isinstance(answer.sample, SignalSample):
                output = answer.forecasts.issue(answer.sample, output)
            self._renew(answer, output)
            if answer.kept:
                answer.kept.keep(output)

    def _renew(self, answer: Answer, output: Any) -> None:
        assert answer.sample is not None
        answer.output, answer.start_s = output, answer.sample.start_s
        answer.answered_s = self._node.clock.now_s()
        self._on_answer(self._readings.seq, answer)

    def _weigh(self, answer: Answer, tracked: KnownBoxes | None) -> None:
        """Ψ and λ are of the stretch between two answers, however many ticks it spans."""
        tick_s = self._readings.tick_s
        answer.boxes = tracked or answer.gate.known(tick_s)
        if answer.was_asked:
            self._costs.streams[answer.stream.name].detector_share.add(answer.was_detected)
        if answer.is_reused or answer.was_computed:
            answer.source = answer.sample
            answer.features = answer.newest_features.model_copy(update={"r_img": answer.boxes.r_img})
            answer.content = answer.tracker.observe(answer.features, tick_s)
        elif answer.was_asked and answer.sample is None:
            answer.output, answer.newest_features = None, Features()

    def _max_kept_age_s(self, answer: Answer) -> float:
        """An interval under the limit, so that the answer is renewed in time. A small budget extends it."""
        settings = self._node.settings
        max_age_s, interval_s = settings.watch.reuse_max_age_s, self._readings.tick_s - answer.read_s
        if max_age_s == 0:  # nothing is kept, whatever that costs
            return 0.0
        affordable_w = _MAX_RENEWAL_SHARE * settings.plan.power_budget_w
        return max(max_age_s - interval_s, self._costs.renewal_j(self._node.streams) / affordable_w)
