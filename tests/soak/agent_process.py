"""An agent in a process of its own, and what it prints."""

import re
import subprocess
import threading

from soak.checks.accounts import Received
from soak.checks.events import EventCheck
from support.waiting import wait_until

_LAST_OF_BANNER = "budget "
_PORTAUDIO = "Expression '"  # it prints failed checks itself when a device goes away


class AgentProcess:
    """`printed` and `messages` grow as it writes to standard output and standard error."""

    def __init__(self, command, env):
        self.printed, self.messages, self.oddities = Received(), [], []
        self.events = EventCheck()
        self.worst_lateness_s = 0.0  # of a tick, after both its planned time and the last update's end
        self.worst_update_s = 0.0
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.process = subprocess.Popen(list(map(str, command)), env=env, text=True, **pipes)
        self._pumps = [
            threading.Thread(target=self._read_updates),
            threading.Thread(target=self.messages.extend, args=(self.process.stderr,)),
        ]

    def __enter__(self):
        for pump in self._pumps:
            pump.start()
        return self

    def __exit__(self, *error):
        self.process.kill()
        self._join()
        self.process.__exit__(*error)

    def wait_until(self, condition, timeout_s=120):
        def is_met():
            assert self.process.poll() is None, "the agent has ended:\n" + "".join(self.messages[-30:])
            return condition()

        return wait_until(is_met, timeout_s)

    def address_of(self, page):
        return re.search(rf"^{page}: (\S+)", "".join(self.messages), re.MULTILINE)[1]

    def end(self):
        """Wait for it, and return its exit code."""
        self.process.stdin.close()
        code = self.process.wait(60)
        self._join()
        return code

    @property
    def notices(self):
        """All that follows the banner, so that noise on standard error upsets the accounts."""
        banner = next(at for at, line in enumerate(self.messages) if line.startswith(_LAST_OF_BANNER))
        return [line for line in self.messages[banner + 1 :] if not line.startswith(_PORTAUDIO)]

    def _join(self):
        for pump in self._pumps:
            pump.join()

    def _read_updates(self):
        for line in self.process.stdout:
            last = self.printed.last_update
            self.events.add(update := self.printed.add(line))
            if update["type"] != "update":
                continue
            self.worst_update_s = max(self.worst_update_s, update["done_s"] - update["time_s"])
            if last:
                due_s = max(last["time_s"] + last["interval_s"], last["done_s"])
                self.worst_lateness_s = max(self.worst_lateness_s, update["time_s"] - due_s)
            answered = {name for name, output in update["outputs"].items() if output is not None}
            if update["errors"] or answered != {*update["teeth"], *update["held"]}:
                self.oddities.append(f"update {update['seq']} answers {answered}: {update['errors']}")
