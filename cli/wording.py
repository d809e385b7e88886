"""Answers, updates and summaries in words, for a terminal."""

from collections import Counter
from collections.abc import Iterator, Sequence

from maoi.core.types.names import MODALITIES, NETWORK_OF, Modality
from maoi.core.types.records import StartRecord, SummaryRecord, UpdateRecord
from maoi.core.types.results import AudioOutput, Box, ImageOutput, SignalOutput

_UNTRAINED = "(untrained network: no answer)"
_MAX_ITEMS_SHOWN = 4


def printable(text: str) -> str:
    """Names and words come from files and servers, and must not steer the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)


def number(value: float | None) -> str:
    if value is None:
        return "?"
    return f"{value:.2g}" if 0 < abs(value) < 0.1 else f"{value:,.2f}"


def label(output: ImageOutput, boxes: Sequence[Box] | None) -> str:
    text = _UNTRAINED if output.label is None else f"{output.label} ({output.confidence:.0%})"
    if boxes is None:
        return text
    seen = Counter(box.label for box in boxes).most_common(_MAX_ITEMS_SHOWN)
    return f"{text}; {', '.join(f'{count} {name}' for name, count in seen) or 'no objects'}"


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
        yield f"{modality:7}{source}"
    engines = (f"{n.model} ({n.choice.engine} {n.choice.precision})" for n in record.networks.values())
    yield f"{'runs':7}{', '.join(engines)}"
    how = "estimated from CPU time" if record.power_estimated else f"measured by {record.power_meter}"
    idle = "included" if record.idle_in_budget else "not included"
    yield f"{'budget':7}{record.power_budget_w:g} W, {how}; idle power is {idle}"


def update_lines(record: UpdateRecord) -> Iterator[str]:
    place = record.place if record.fallback is None else f"local, since {record.fallback}"
    plan = f"Next in {record.interval_s:.1f} s ({record.reason})"
    yield f"#{record.seq} at {record.time_s:.1f} s, {place}. {plan}"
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
    return "(nothing new)" if state == "ok" else f"(source {state})"


def summary_lines(record: SummaryRecord) -> Iterator[str]:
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
