"""A node's load as the solver takes it: the mean costs of one update of every stream."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence

from maoi.agent.accounting.costs import CostTable
from maoi.agent.node import Node
from maoi.agent.policy import Cost, Stream, Watch
from maoi.core.types.names import NETWORK_OF, Modality, Place
from maoi.core.types.plan import EdgeCosts, ModalityLoad, NodeReport

_SUMMED = ("payload_bits", "encode_s", "encode_j", "service_s")


def report_of(
    node: Node, costs: CostTable, streams: Mapping[str, Stream], power_w: float, now_at: Place | None
) -> NodeReport:
    """Without looks. Cameras make one image load: the sum of their work, and the mean of their content."""
    settings, own = node.settings, [costs.streams[name] for name in streams]
    by_modality: dict[Modality, list[Stream]] = {}
    for stream in streams.values():
        by_modality.setdefault(stream.modality, []).append(stream)
    runs = {modality: sum(each.computed_share for each in alike) for modality, alike in by_modality.items()}
    expected = {modality: costs.answers[NETWORK_OF[modality]].expected for modality in runs}
    detector = costs.answers["detector"].expected if "detector" in costs.answers else Cost(0.0, 0.0)
    detections = sum(each.detector_share.value for each in own) if "detector" in costs.answers else 0.0
    # A detector that the server lacks is paid for here in either place.
    stays = node.edge is not None and not node.edge.offers("detector")
    return NodeReport(
        name=settings.name,
        modalities={
            modality: ModalityLoad(
                psi=statistics.fmean(each.psi for each in alike),
                event_rate_per_s=statistics.fmean(each.event_rate_per_s for each in alike),
                sensing_s=statistics.fmean(each.window_s for each in alike),
                local_s=runs[modality] * expected[modality].time_s,
                streams=len(alike),
            )
            for modality, alike in by_modality.items()
        },
        power_budget_w=power_w,
        min_interval_s=settings.plan.min_interval_s,
        lead_s=sum(each.reading_s.value for each in own),
        base_j=costs.tick_j.value
        + sum(each.reading_j.value + each.window_j.value for each in own)
        + (detections * detector.energy_j if stays else 0.0),
        detector_s=detections * detector.time_s,
        local_j=sum(runs[modality] * expected[modality].energy_j for modality in runs)
        + (0.0 if stays else detections * detector.energy_j),
        edge=_requests(costs, runs, detections),
        place=settings.plan.place,
        now_at=now_at,
        switch_margin=settings.plan.switch_margin,
    )


def with_looks(report: NodeReport, costs: CostTable, watches: Sequence[Watch]) -> NodeReport:
    """Adds the looks that are wanted in the shortest interval to the update's own figures.

    Servers of any release then plan for them. A plan's longer interval slows looks and answers alike.
    """
    local_s, local_j, base_j, requests = report.detector_s, report.local_j, report.base_j, []
    for looks in (looks for watch in watches if watch.slowdown < math.inf for looks in watch.looks):
        count, here = looks.wanted_per_s * report.min_interval_s, looks.costs["local"]
        if request := costs.look_request(looks.network):
            requests.append((count, request))
            local_s, local_j = local_s + count * here.time_s, local_j + count * here.energy_j
        else:
            base_j += count * here.energy_j
    edge = report.edge and _plus(report.edge, requests)
    return report.model_copy(
        update={"detector_s": local_s, "local_j": local_j, "base_j": base_j, "edge": edge}
    )


def _requests(costs: CostTable, runs: Mapping[Modality, float], detections: float) -> EdgeCosts | None:
    """One picture shares the tick's request, and each further one has its own."""
    pictures = max(1.0, runs.get("image", 0.0))
    shared = costs.request(
        {modality: min(1.0, count) for modality, count in runs.items()}, detections / pictures
    )
    if shared is None:
        return None
    if pictures > 1 and (alone := costs.request({"image": 1.0}, detections / pictures)):
        shared = _plus(shared, [(pictures - 1, alone)])
    if costs.request_j is None:
        return shared
    return shared.model_copy(
        update={"encode_j": costs.sending_share.value * pictures * costs.request_j.value}
    )


def _plus(first: EdgeCosts, others: Iterable[tuple[float, EdgeCosts]]) -> EdgeCosts:
    totals = {key: getattr(first, key) for key in _SUMMED}
    for count, other in others:
        totals = {key: total + count * getattr(other, key) for key, total in totals.items()}
    return first.model_copy(update=totals)
