"""Whether every record of a run either reached each consumer, unchanged, or was counted as missed."""

import json
from collections import Counter
from dataclasses import dataclass, field

MAX_UNACKNOWLEDGED = 16  # when a broker dies, these are counted as missed although they may have arrived


@dataclass
class Received:
    """What one consumer got. Only a hash of each update is kept, so that a day fits in memory."""

    updates: list = field(default_factory=list)  # (seq, hash)
    counts: Counter = field(default_factory=Counter)  # by type of record
    answers: int = 0  # in the updates
    noted_missed: int = 0  # the sum of the log's notices of its own gaps
    events: dict = field(default_factory=dict)  # by id and phase: (kind, label, at_s, cause)
    last_update: dict | None = None
    summary: dict | None = None

    def add(self, line):
        record = json.loads(line)
        if record["type"] == "notice" and record["message"].endswith("could not be written to this log"):
            self.noted_missed += int(record["message"].split()[0])
            return record
        if record["type"] == "event":
            key = record["id"], record["phase"]
            self.counts["event" if key not in self.events else "event again"] += 1
            self.events[key] = tuple(record[name] for name in ("kind", "label", "at_s", "cause"))
            return record
        self.counts[record["type"]] += 1
        if record["type"] == "update":
            self.answers += len(record["teeth"])
            self.last_update = record
            self.updates.append((record["seq"], hash(json.dumps(record, sort_keys=True))))
        elif record["type"] == "summary":
            self.summary = record
        return record

    @property
    def last_seq(self):
        return self.updates[-1][0] if self.updates else -1


def discrepancies(printed, notices, logged, heard, broker_outages):
    """`printed` is standard output, and `notices` the number of those on standard error."""
    if printed.summary is None:
        return ["the run printed no summary"]
    updates, missed = printed.summary["updates"], printed.summary["missed"]
    found = []
    if [seq for seq, _ in printed.updates] != list(range(updates)):
        found.append(f"standard output does not hold updates 0 to {updates - 1}, once each and in order")
    for name, got in (("log", logged), ("mqtt", heard)):
        numbers = [seq for seq, _ in got.updates]
        if numbers != sorted(set(numbers)):
            found.append(f"{name} has updates twice, or out of order")
        if changed := sorted(set(got.updates) - set(printed.updates)):
            found.append(f"{name} differs from standard output, first in update {changed[0][0]}")
        if changed := sorted(key for key, event in got.events.items() if printed.events.get(key) != event):
            found.append(f"{name} differs from standard output, first in event {changed[0]}")
        if got.summary != printed.summary:
            found.append(f"{name} lacks the summary")

    # Events wait for a broker that is away, and those that it had not acknowledged are sent again.
    if lacking := [
        key for key in printed.events.keys() - heard.events if printed.events[key][0] != "command"
    ]:
        found.append(f"mqtt lacks {len(lacking)} events, first {min(lacking)}")
    if logged.counts["event again"] or heard.counts["event again"] > MAX_UNACKNOWLEDGED * broker_outages:
        found.append("the log or mqtt has events twice")

    told = updates + notices + len(printed.events)
    lost = told - sum(logged.counts[t] for t in ("update", "notice", "event"))
    if not lost == missed.get("log", 0) == logged.noted_missed:
        found.append(
            f"log lacks {lost} records; the summary counts {missed.get('log', 0)}, "
            f"and its own notices {logged.noted_missed}"
        )
    lost = told + printed.answers - sum(heard.counts[t] for t in ("update", "notice", "event", "output"))
    if not 0 <= lost <= missed.get("mqtt", 0) <= lost + MAX_UNACKNOWLEDGED * broker_outages:
        found.append(f"mqtt lacks {lost} records; the summary counts {missed.get('mqtt', 0)}")
    return found
