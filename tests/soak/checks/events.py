"""Whether events come in pairs, and end with their sensor."""

from collections import Counter

SENSOR_OF = {"command": "audio", "object": "image", "state": "image", "presence": "signal"}
LOSS_OF = {"image": "camera lost", "audio": "microphone lost", "signal": "radar lost"}


class EventCheck:
    """Is given the updates and events of standard output, in order."""

    def __init__(self):
        self.open, self.starts, self.ends = {}, Counter(), Counter()  # by id; by kind; by kind and cause
        self._problems, self._down, self._unexplained = [], set(), []

    def add(self, record):
        if record["type"] == "update":
            self._add_update(record)
        elif record["type"] == "event":
            (self._add_start if record["phase"] == "start" else self._add_end)(record)

    def problems(self, summary):
        found = self._problems[:10] + [f"event {number} never ends" for number in list(self.open)[:10]]
        if summary.get("events_told", {}) != dict(self.starts):
            found.append(f"the summary counts {summary.get('events_told')} events, not {dict(self.starts)}")
        return found

    def _add_start(self, event):
        self.starts[event["kind"]] += 1
        if event["id"] != self.starts.total():
            self._problems.append(f"start {self.starts.total()} has the id {event['id']}")
        if event["kind"] != "command":
            self.open[event["id"]] = event

    def _add_end(self, event):
        start, sensor = self.open.pop(event["id"], None), SENSOR_OF[event["kind"]]
        self.ends[event["kind"], event["cause"]] += 1
        if start is None or start["kind"] != event["kind"] or start["at_s"] > event["at_s"]:
            self._problems.append(f"the end of event {event['id']} follows no open start")
        if sensor in self._down and event["cause"] != LOSS_OF[sensor]:
            self._unexplained.append(event)

    def _add_update(self, update):
        """A watcher may notice a loss just after a tick does, so only the second such update counts."""
        down = {name for name, health in update["health"].items() if health["state"] == "down"}
        for events, fault in ((self.open.values(), "outlasts"), (self._unexplained, "does not name")):
            self._problems += [
                f"event {event['id']} {fault} the loss of its sensor"
                for event in events
                if SENSOR_OF[event["kind"]] in down & self._down
            ]
        self._down, self._unexplained = down, []
