"""Hours of a node's life in minutes: `simulated_agent` with a real run log, broker and pages."""

import json
import os
import sys
from pathlib import Path

from soak.faults.schedule import MODALITIES, Fault, edge_fault, sensor_fault
from soak.trial import Trial

INTERVAL_S = 2.0
_BATCH_UPDATES = 25  # their messages fit in the MQTT queue, so that mere speed loses none
_FAULTS_IN_ROUND = 9


class SimulatedTrial(Trial):
    """Time passes only when the trial says so. The budget binds locally and not at the edge."""

    allowed_growth_mb = 2

    def prepare(self, stack, assignments):
        self._world = world = {"down": [], "link": "good"}
        down = world["down"]
        self.sensors_cut = [
            sensor_fault(f"{name} cut", each, lambda m=each: down.append(m), lambda m=each: down.remove(m))
            for name, each in zip(("camera", "microphone", "radar"), MODALITIES, strict=True)
        ]

        def set_link(state):
            return lambda: world.update(link=state)

        self.server_gone = edge_fault("server gone", set_link("dead"), set_link("good"))
        self.link_slow = Fault(
            "link slow", set_link("slow"), set_link("good"), lambda update, _: update["place"] == "local"
        )
        paths = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
        command = [sys.executable, "-m", "soak.simulated_agent", "plan.power_budget_w=0.09", *assignments]
        return command, {"PYTHONPATH": os.pathsep.join(paths)}

    def __enter__(self):
        super().__enter__()
        self.broker_killed = self.broker_killed._replace(mend=self._start_broker)
        return self

    def let_updates_pass(self, count, timeout_s=120):
        while count > 0:
            batch, count = min(count, _BATCH_UPDATES), count - _BATCH_UPDATES
            self._run(batch, timeout_s)

    def run_until(self, time_s):
        while self.time_s < time_s:
            self.let_updates_pass(_BATCH_UPDATES)

    def stop_agent(self):
        """The end of its standard input does that."""

    def _run(self, updates, timeout_s):
        wanted = self.agent.printed.last_seq + updates
        print(json.dumps({"updates": updates, **self._world}), file=self.agent.process.stdin, flush=True)
        self.agent.wait_until(lambda: self.agent.printed.last_seq == wanted, timeout_s)
        if self.subscriber.is_online:
            self.agent.wait_until(lambda: self.subscriber.heard().last_seq == wanted, timeout_s)

    def _start_broker(self):
        """The publisher backs off in real time, so the simulated clock waits for it."""
        self.subscriber.start_broker()
        self.agent.wait_until(lambda: self.subscriber.heard() and self.subscriber.is_online)


def simulated_time(folder, duration_s, rounds, tell=lambda _: None):
    """In each round every fault comes alone, and then several at once. Faults fill about a third of it."""
    round_updates = duration_s / INTERVAL_S / rounds
    fault_updates = round(round_updates / 3 / _FAULTS_IN_ROUND)
    with SimulatedTrial(folder, max_updates=duration_s / INTERVAL_S, tell=tell) as trial:
        for number in range(1, rounds + 1):
            together = [*trial.sensors_cut, trial.server_gone, trial.broker_killed]
            together += [trial.disk_full, trial.clock_jumps]
            for fault in (trial.link_slow, *together):
                trial.endure(fault, updates=fault_updates)
            trial.endure(*together, updates=fault_updates)
            trial.run_until(duration_s * number / rounds)
            trial.end_round()
        return trial.finish()
