"""Answers, events, updates and summaries in words, for a terminal."""

from collections.abc import Iterator, Mapping, Sequence

from maoi.core.phrases import objects_in, sure_label
from maoi.core.types.events import EventKind
from maoi.core.types.names import MODALITIES, NETWORK_OF, Modality
from maoi.core.types.records import StartRecord, SummaryRecord, UpdateRecord
from maoi.core.types.results import AudioOutput, Box, ImageOutput, SignalOutput

_UNTRAINED = "(untrained network: no answer)"
_NOTHING_NEW = "(nothing new)"
_MAX_ITEMS_SHOWN = 4
_EVENT_NOUNS: dict[EventKind, str] = {
    "command": "command",
    "object": "arrival",
    "presence": "presence",
    "state": "state",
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
    return "; ".join(parts) or "(no sure label)"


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
    return f"in {found.step_s * len(found.median):.2g} s: {', '.join(values[:_MAX_ITEMS_SHOWN])}{more}"


def start_lines(record: StartRecord) -> Iterator[str]:
    for modality, source in record.sources.items():
        how_read = record.understood.get(modality, "").removeprefix(f"{source}: ")
        yield f"{modality:7}{source}{how_read and f': {how_read}'}"
    engines = (f"{n.model} ({n.choice.engine} {n.choice.precision})" for n in record.networks.values())
    yield f"{'runs':7}{', '.join(engines)}"
    how = "estimated from CPU time" if record.power_estimated else f"measured by {record.power_meter}"
    idle = "included" if record.idle_in_budget else "not included"
    yield f"{'budget':7}{record.power_budget_w:g} W, {how}; idle power is {idle}"


def event_line(at_s: float, sentence: str) -> str:
    return f"{at_s:8.1f} s  {sentence}"


def brief_update_line(record: UpdateRecord, *, has_presence: bool) -> str:
    """An update in one line, for when events are the news."""
    answers = (
        _brief_answer(record, modality, has_presence) for modality in MODALITIES if modality in record.health
    )
    weights = " ".join(
        number(psi) for name, psi in zip(MODALITIES, record.psi, strict=True) if name in record.health
    )
    power = None if record.power_w is None else f"{record.power_w:.2g} W"
    parts = [*answers, f"Ψ {weights}", power, f"next in {record.interval_s:.1f} s"]
    return f"{_heading(record)}: {'; '.join(filter(None, parts))}"


def _brief_answer(record: UpdateRecord, modality: Modality, has_presence: bool) -> str | None:
    """None where the events say it better, or there is nothing to say."""
    match getattr(record.outputs, modality):
        case None if _answer(record, modality) != _NOTHING_NEW:
            return f"{modality} {_answer(record, modality)}"
        case ImageOutput() as output if record.boxes is not None or sure_label(output):
            return label(output, record.boxes)
        case AudioOutput() as output if output.text != "":
            return words(output)
        case SignalOutput() as output if not has_presence:
            return forecast(output)
    return None


def _heading(record: UpdateRecord) -> str:
    place = record.place if record.fallback is None else f"local, since {record.fallback}"
    return f"#{record.seq} at {record.time_s:.1f} s, {place}"


def update_lines(record: UpdateRecord) -> Iterator[str]:
    yield f"{_heading(record)}. Next in {record.interval_s:.1f} s ({record.reason})"
    found = record.features
    features = (
        f"I {number(found.i_img)} R {number(found.r_img)}",
        f"V {number(found.v_sem)}",
        f"D {number(found.d_sig)}",
    )
    for modality, shown, psi in zip(MODALITIES, features, record.psi, strict=True):
        if modality in record.age_s:
            weight = f"Ψ {number(psi)}{'*' if record.events.get(modality) else ''}"
            age = f"age {record.age_s[modality]:.2f} s"
            yield f"  {modality:6} {age:11} {shown:15} {weight:9} {_answer(record, modality)}"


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
    state = record.health[modality].state
    return _NOTHING_NEW if state == "ok" else f"(source {state})"


def _tally(starts: Mapping[EventKind, int]) -> str:
    nouns = ((starts.get(kind), noun) for kind, noun in _EVENT_NOUNS.items())
    return ", ".join(f"{count} {noun}{'' if count == 1 else 's'}" for count, noun in nouns if count)


def summary_lines(record: SummaryRecord, *, with_events: bool = False) -> Iterator[str]:
    if with_events:
        withheld = _tally(record.events_withheld)
        untold = withheld and f". Past watch.max_events_per_min, and not told: {withheld}"
        yield f"{_tally(record.events_told) or 'No events'}{untold}"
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
