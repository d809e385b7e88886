"""Answers, events, updates and summaries in words, for a terminal."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from maoi.core.phrases import objects_in, significant, sure_label
from maoi.core.types.names import MODALITIES, NETWORK_OF, Modality
from maoi.core.types.records import (
    CalibrationInfo,
    CameraUpdate,
    Features,
    Health,
    StartRecord,
    SummaryRecord,
    UpdateRecord,
)
from maoi.core.types.results import AudioOutput, Box, ImageOutput, SignalOutput

_UNTRAINED = "(untrained network: no answer)"
_MAX_ITEMS_SHOWN = 4
# What the summary counts, in the singular and the plural.
_EVENT_NOUNS = {
    "command": ("command", "commands"),
    "object": ("arrival", "arrivals"),
    "zone": ("zone entry", "zone entries"),
    "presence": ("presence", "presences"),
    "state": ("state", "states"),
}


def printable(text: str) -> str:
    """Names and words come from files and servers, and must not steer the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)


def number(value: float | None) -> str:
    if value is None:
        return "?"
    return f"{value:.2g}" if 0 < abs(value) < 0.1 else f"{value:,.2f}"


def label(output: ImageOutput, boxes: Sequence[Box] | None) -> str:
    parts = [] if boxes is None else [objects_in(boxes)]
    if output.label is None:
        parts.append(_UNTRAINED)
    elif sure_label(output):
        parts.append(f"looks like {output.label} ({output.confidence:.0%})")
    else:
        parts.append("(no sure label)")
    return "; ".join(parts)


def words(output: AudioOutput) -> str:
    if output.text is None:
        return _UNTRAINED
    return f'"{output.text}"' if output.text else "(no words)"


def forecast(output: SignalOutput) -> str:
    """The last step's median, and half its band's width."""
    if (found := output.forecast) is None:
        return _UNTRAINED if output.untrained else f"({output.note})"
    steps = zip(found.columns, found.median[-1], found.low[-1], found.high[-1], strict=True)
    values = [f"{name} {median:.2f}±{(high - low) / 2:.2f}" for name, median, low, high in steps]
    more = " …" if len(values) > _MAX_ITEMS_SHOWN else ""
    horizon_s = significant(found.step_s * len(found.median), 2)
    return f"in {horizon_s} s: {', '.join(values[:_MAX_ITEMS_SHOWN])}{more}"


def start_lines(record: StartRecord) -> Iterator[str]:
    for modality, source in record.sources.items():
        how_read = record.understood.get(modality, "").removeprefix(f"{source}: ")
        yield f"{modality:7}{source}{how_read and f': {how_read}'}"
    engines = (f"{n.model} ({n.choice.engine} {n.choice.precision})" for n in record.networks.values())
    yield f"{'runs':7}{', '.join(engines)}"
    if record.calibration:
        yield from _o_base_lines(record, record.calibration)
    how = "estimated from CPU time" if record.power_estimated else f"measured by {record.power_meter}"
    idle = "included" if record.idle_in_budget else "not included"
    yield f"{'budget':7}{record.power_budget_w:g} W, {how}; idle power is {idle}"


def _o_base_lines(record: StartRecord, origin: CalibrationInfo) -> Iterator[str]:
    costs = (
        f"{network.model} {_flops(record.o_base.get(name))}" for name, network in record.networks.items()
    )
    yield f"{'O_base':7}{', '.join(costs)}"
    whose = origin.file or f"this machine's {'quick ' if origin.quick else ''}calibration"
    where = filter(None, [whose, origin.processor, origin.created and origin.created[:10]])
    yield f"{'':7}from {', '.join(where)}"


def _flops(flops: float | None) -> str:
    if flops is None:
        return "unknown"
    return f"{significant(flops / 1e9, 3)} GFLOP" if flops >= 1e9 else f"{significant(flops / 1e6, 3)} MFLOP"


def event_line(at_s: float, sentence: str) -> str:
    return f"{at_s:8.1f} s  {sentence}"


def update_lines(record: UpdateRecord) -> Iterator[str]:
    """The place and the plan, then for each modality its features, its weight and its network's answer."""
    place = record.place if record.fallback is None else f"local, since {record.fallback}"
    power = "" if record.power_w is None else f", {significant(record.power_w, 2)} W"
    plan = f"Plan: next in {record.interval_s:.1f} s ({record.reason})"
    yield f"#{record.seq} at {record.time_s:.1f} s, {place}{power}. {plan}"
    found = record.features
    features = (
        _image_features(found),
        f"V^sem {number(found.v_sem)}",
        f"D^sig {number(found.d_sig)}",
    )
    for modality, shown, psi in zip(MODALITIES, features, record.psi, strict=True):
        if modality in record.age_s:
            weight = f"Ψ {number(psi)}{'*' if record.events.get(modality) else ''}"
            yield _row(modality, shown, weight, record.age_s[modality], _answer(record, modality))
        if modality == "image":
            for name, camera in list(record.cameras.items())[1:]:
                answer = label(camera.output, camera.boxes) if camera.output else _lack(camera.health)
                yield _row(name, _image_features(camera), "", camera.age_s, answer)


def _image_features(found: Features | CameraUpdate) -> str:
    return f"I^img {number(found.i_img)} R^img {number(found.r_img)}"


def _row(name: str, features: str, weight: str, age_s: float, answer: str) -> str:
    return f"  {name:6} {features:24} {weight:7} {f'age {age_s:.1f} s':10} {answer}"


def _answer(record: UpdateRecord, modality: Modality) -> str:
    match getattr(record.outputs, modality):
        case ImageOutput() as output:
            return label(output, record.boxes)
        case AudioOutput() as output:
            return words(output)
        case SignalOutput() as output:
            return forecast(output)
    if NETWORK_OF[modality] in record.errors:
        return "(its network failed)"
    return _lack(record.health[modality])


def _lack(health: Health) -> str:
    return "(nothing new)" if health.state == "ok" else f"(source {health.state})"


def _tally(starts: Mapping[Any, int]) -> str:
    nouns = ((starts.get(kind), noun) for kind, noun in _EVENT_NOUNS.items())
    return ", ".join(f"{count} {noun[count > 1]}" for count, noun in nouns if count)


def summary_lines(record: SummaryRecord, *, with_events: bool, zone_entries: int) -> Iterator[str]:
    """The record counts `zone_entries` among its objects."""
    if with_events:
        arrivals = record.events_told.get("object", 0) - zone_entries
        told = _tally({**record.events_told, "object": arrivals, "zone": zone_entries})
        withheld = _tally(record.events_withheld)
        untold = withheld and f". Past watch.max_events_per_min, and not told: {withheld}"
        yield f"{told or 'No events'}{untold}"
    places = ", ".join(f"{count} {place}" for place, count in record.places.items())
    fallbacks = f"; {record.fallbacks} of the local ones were meant for the edge" if record.fallbacks else ""
    count = f"{record.updates} update{'' if record.updates == 1 else 's'} in {record.duration_s:.1f} s"
    yield f"{count}: {places}{fallbacks}" if places else count
    if record.maoi_measured is None:
        yield "MAoI   takes two updates to measure"
    else:
        yield f"MAoI   {number(record.maoi_measured)} measured, {number(record.maoi_predicted)} predicted"
        yield f"AoI    {number(record.aoi_measured)} s, summed over the modalities"
    if record.power_w is not None:
        estimated = " (estimated)" if record.power_estimated else ""
        yield f"power  {record.power_w:.3g} W{estimated} of a budget of {record.power_budget_w:g} W"
    for name, missed in record.missed.items():
        yield f"{name} missed {missed} records"
