"""Puts a node through rounds of faults, and then checks its accounts, its files and its use of resources."""

import contextlib
import os
import statistics
import time
from collections import Counter
from dataclasses import dataclass
from datetime import datetime

import psutil

from maoi.agent.outputs.runlog import read_run
from soak.agent_process import AgentProcess
from soak.checks.accounts import discrepancies
from soak.checks.events import LOSS_OF, SENSOR_OF
from soak.checks.usage import creep, growth, own_memory_mb, usage_of
from soak.faults.consumers import LogFollower, Pages, Subscriber
from soak.faults.disk import SmallDisk
from soak.faults.schedule import MODALITIES, consumer_fault, unnoticed_fault
from soak.faults.wall_clock import FIRST_OFFSET_S, WallClock

_PATIENCE_S = 240  # real seconds for a fault to show, or for the node to recover
_MAX_LATENESS_S = 30  # far more than a busy machine causes, and far less than the least jump of the clock
_LOG_MB_PER_UPDATE = 0.008  # over twice a record's size: the log rotates, and nothing is deleted


@dataclass
class Findings:
    problems: list
    figures: dict


class Trial:
    """The parts that are real in every trial: the agent's process, run log, broker, pages and wall clock.

    A subclass starts the agent, adds the faults of its sensors and its edge, and lets its time pass.
    """

    allowed_growth_mb: float
    watched = ("presence",)  # the kinds of event that its scenes must give

    def __init__(self, folder, max_updates, tell=lambda _: None):
        self.folder, self._tell = folder, tell
        self._log_mb = max(0.1, _LOG_MB_PER_UPDATE * max_updates)
        self._injected, self._slowest_recovery_s, self.usages = Counter(), Counter(), {"agent": []}
        self._losses = Counter()  # by sensor
        self._memories_mb = []  # the agent's, after each fault of this round

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            self.clock = WallClock(self.folder)
            self._disk = stack.enter_context(SmallDisk(self.folder / "disk", self._log_mb))
            self.subscriber = stack.enter_context(Subscriber(self.folder))
            self._log = LogFollower(self._disk.folder / "log")
            outputs = {"out": self._log.folder, "log_max_mb": self._log_mb, "mqtt": self.subscriber.url}
            outputs |= {"web": "true", "web_port": 0, "metrics_port": 0}
            command, env = self.prepare(stack, [f"outputs.{key}={value}" for key, value in outputs.items()])
            self._began_at = time.time()
            self.agent = stack.enter_context(AgentProcess(command, os.environ | env | self.clock.environment))
            self.let_updates_pass(1, timeout_s=400)  # a cold cache exports and calibrates first
            self._pages = Pages(self.agent.address_of("Live page"), self.agent.address_of("Metrics"))
            self._await_recovery("the start")
            self._close = stack.pop_all().close
        pid = self.agent.process.pid
        self.broker_killed = consumer_fault(
            "broker killed", "mqtt", self.subscriber.kill_broker, self.subscriber.start_broker
        )
        self.disk_full = consumer_fault(
            "disk full", "log", lambda: self._disk.fill(pid), lambda: self._disk.free(pid)
        )
        self.clock_jumps = unnoticed_fault("wall clock jumps", self.clock.jump)
        return self

    def __exit__(self, *_):
        self._close()

    def prepare(self, stack, assignments):
        """Start what else the agent needs, and return its command and what to add to its environment."""
        raise NotImplementedError

    def let_updates_pass(self, count, timeout_s=_PATIENCE_S):
        wanted = self.agent.printed.last_seq + count
        self.agent.wait_until(lambda: self.agent.printed.last_seq >= wanted, timeout_s)

    def stop_agent(self):
        raise NotImplementedError

    @property
    def time_s(self):
        """On the node's clock."""
        return self.agent.printed.last_update["done_s"]

    def endure(self, *faults, updates):
        """Inject these together, see them show, go on for some updates, mend them, and see recovery."""
        name = faults[0].name if len(faults) == 1 else "several at once"
        _, missed_before = self._pages.totals()
        working = set(MODALITIES) - {fault.silences for fault in faults}

        def unmet(update):
            missed = {name: count - missed_before[name] for name, count in self._pages.totals()[1].items()}
            hidden = [f"no sign of: {fault.name}" for fault in faults if not fault.shows(update, missed)]
            return hidden + [f"no answer for {modality}" for modality in working - set(update["teeth"])]

        for fault in faults:
            fault.inject()
        self._await(name, unmet)
        self.let_updates_pass(updates)
        for fault in faults:
            fault.mend()
        mended_s = self.time_s
        self._await_recovery(name)
        self._memories_mb.append(own_memory_mb(self.agent.process.pid))
        self._losses.update(fault.silences for fault in faults)
        self._injected.update(fault.name for fault in faults)
        self._slowest_recovery_s[name] = max(self._slowest_recovery_s[name], round(self.time_s - mended_s, 1))

    def end_round(self):
        """For some seconds after the agent has returned its free pages it is 5 MB smaller: hence a median."""
        usage = usage_of(self.agent.process.pid)
        memories_mb, self._memories_mb = [*self._memories_mb, usage.memory_mb], []
        self.usages["agent"].append(usage._replace(memory_mb=statistics.median_high(memories_mb)))
        self._tell(f"{self.time_s:.0f} s: { {name: each[-1:] for name, each in self.usages.items()} }")

    def finish(self):
        at_least = len(self.agent.printed.updates)
        counted, missed = self._pages.totals()
        cpu_s = sum(psutil.Process(self.agent.process.pid).cpu_times()[:2])
        self.stop_agent()
        code, printed = self.agent.end(), self.agent.printed
        logged, heard = self._log.logged(), self.subscriber.drain()
        problems = [f"the agent ended with code {code}"] if code else []
        problems += discrepancies(printed, len(self.agent.notices), logged, heard, self.subscriber.outages)
        summary = printed.summary or {}
        if not at_least - 1 <= counted <= len(printed.updates):  # the metrics are the last to be told
            problems.append(f"the metrics count {counted} updates, after {at_least} were printed")
        if {name: count for name, count in missed.items() if count} != summary.get("missed"):
            problems.append(f"the metrics count {missed} as missed, and the summary {summary.get('missed')}")
        if self.agent.worst_lateness_s > _MAX_LATENESS_S:
            problems.append(f"a tick came {self.agent.worst_lateness_s:.0f} s late")
        problems += self.agent.oddities[:10] + self._log_problems(logged) + self._event_problems(summary)
        for name, series in self.usages.items():
            problems += growth(name, series, self.allowed_growth_mb)
        figures = {
            "summary": summary,
            "injected": dict(self._injected),
            "slowest_recovery_s": dict(self._slowest_recovery_s),
            "worst_lateness_s": round(self.agent.worst_lateness_s, 3),
            "worst_update_s": round(self.agent.worst_update_s, 3),
            "notices": dict(Counter(line.strip() for line in self.agent.notices)),
            "answers": printed.answers,
            "events_ended": {f"{kind}, {cause}": n for (kind, cause), n in self.agent.events.ends.items()},
            "creep_mb_per_round": {name: creep(series) for name, series in self.usages.items()},
            "logged": dict(logged.counts),
            "heard": dict(heard.counts),
            "log_files": len(self._log.offsets),
            "disk": "tmpfs" if self._disk.is_mounted else "file size limit",
            "agent_cpu_s": round(cpu_s),
            "usage": {name: [usage._asdict() for usage in series] for name, series in self.usages.items()},
        }

        return Findings(problems, figures)

    def _await_recovery(self, name):
        since = self.agent.printed.last_seq

        def unmet(update):
            states = {
                **{f"{part} is ok": health["state"] == "ok" for part, health in update["health"].items()},
                "all are answered": set(update["teeth"]) == set(MODALITIES),
                "someone is present": any(
                    e["kind"] == "presence" for e in list(self.agent.events.open.values())
                ),
                "it offloads": update["place"] == "edge",
                "the log goes on": self._log.logged().last_seq > since,
                "MQTT goes on": self.subscriber.heard().last_seq > since and self.subscriber.is_online,
                "the page goes on": self._pages.shown_seq() > since,
            }
            return [f"not so: {state}" for state, holds in states.items() if not holds]

        self._await(f"recovering from {name}", unmet)

    def _await(self, doing, unmet):
        deadline_s = time.monotonic() + _PATIENCE_S
        while True:
            self.let_updates_pass(1)
            if not (left := unmet(update := self.agent.printed.last_update)):
                return
            assert time.monotonic() < deadline_s, f"{doing}: {left}. {update['health']}, {update['reason']}"

    def _event_problems(self, summary):
        """The radar always sees someone, so each of its losses must end one event."""
        events = self.agent.events
        problems = events.problems(summary)
        for kind in self.watched:
            losses = self._losses[SENSOR_OF[kind]]
            ended = events.ends[kind, LOSS_OF[SENSOR_OF[kind]]]
            if not events.starts[kind]:
                problems.append(f"no {kind} was told")
            elif ended < {"presence": losses, "object": min(losses, 1)}.get(kind, 0):
                problems.append(f"{losses} losses of its sensor ended only {ended} {kind} events")
        return problems

    def _log_problems(self, logged):
        run = read_run(self._log.folder)
        problems = [f"{name} is empty or ends in half a line" for name in self._log.with_half_lines()]
        updates = sum(record.type == "update" for record in run.records())
        if run.damaged_lines or updates != len(logged.updates):
            problems.append(f"the log's reader finds {updates} updates and {run.damaged_lines} damaged lines")
        shift_s = datetime.fromisoformat(run.start.started_at).timestamp() - self._began_at
        if not run.start.simulated_clock and abs(shift_s - FIRST_OFFSET_S) > 3600:  # its date is fixed
            problems.append("the agent did not see the shifted wall clock")
        return problems
