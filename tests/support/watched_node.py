"""A made-up node with scripted watchers."""

from dataclasses import dataclass, field

import numpy as np

from maoi.agent.watching import watched_streams
from maoi.agent.watching.watcher import Change, Look, Urgency, Watcher
from maoi.core.settings.load import merged
from maoi.core.types.samples import AudioSample, ImageSample
from support.made_up_node import CORE_W, Heard, always, made_up_node, run_node

PICTURE = ImageSample(np.zeros((8, 8, 3), np.uint8), 0.0)


@dataclass
class Scripted(Watcher):
    """Wants a look of `urgency` every `every_s`, and tells a start for each answer."""

    kinds: tuple
    network: str | None = None
    urgency: Urgency = Urgency.NEW
    every_s: float = np.inf
    period_s: float = 0.2
    watch_j: float = 0.0
    notices: object = always
    zone: str | None = None
    stand_in: object = None
    watched_s: list = field(default_factory=list)
    looks_s: list = field(default_factory=list)
    forgotten: int = 0
    looked_s: float = 0.0

    def watch(self, fresh, now_s):
        self.stand_in.spend(0, self.watch_j / CORE_W)
        self.watched_s.append(now_s)
        self.changed_s = now_s if self.notices(now_s) else self.changed_s
        return []

    def next_look(self, now_s, affordable):
        if self.urgency > affordable or now_s < (self.looks_s[-1] if self.looks_s else 0) + self.every_s:
            return None
        self.looks_s.append(now_s)
        sample = PICTURE if self.network == "detector" else AudioSample(np.zeros(480, np.float32), now_s)
        return Look(self.network, sample, self.urgency)

    def answer(self, look, output, now_s):
        return [Change(self.kinds[0], "start", now_s, "thing", now_s, zone=self.zone)] if output else []

    def forget(self):
        self.forgotten += 1

    def boxes(self, now_s):
        return ()


def listener(every_s=np.inf, **more):
    return Scripted(("command",), "ds2", Urgency.COMMAND, every_s, **more)


def camera(every_s=np.inf, urgency=Urgency.NEW, **more):
    return Scripted(("object",), "detector", urgency, every_s, **more)


def watched_node(monkeypatch, watchers, budget_w, **parts):
    """`watchers` are by modality: one, or for several cameras a list."""
    node = made_up_node(sinks=[Heard()], **merged({"plan": {"power_budget_w": budget_w}}, parts))
    table = []
    for modality, given in watchers.items():
        several = given if isinstance(given, list) else [given]
        for watcher in several:
            watcher.stand_in = node.meter
        table.append((modality, several[0].network, lambda *_, left=iter(several): next(left)))  # noqa: B008
    monkeypatch.setattr(watched_streams, "_WATCHERS", table)
    return node


def run_watched(monkeypatch, watchers, duration_s, budget_w=100, **parts):
    return run_node(watched_node(monkeypatch, watchers, budget_w, **parts), duration_s=duration_s)
