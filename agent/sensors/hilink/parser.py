"""Frames out of a Hi-Link radar's bytes, however they are cut up and whatever is missing."""

from maoi.agent.sensors.hilink.reports import Model
from maoi.agent.sensors.sensor import SignalFrame


class ReportParser:
    """Feed it bytes as they come.

    A report whose footer is not in its place, or whose values no radar could measure, is dropped and counted
    in `broken_frames`. There is no checksum, so a changed byte that leaves a plausible value goes unseen.
    """

    def __init__(self, model: Model) -> None:
        self.broken_frames = self.skipped_bytes = 0
        self.problem: str | None = None
        self._model, self._buffer = model, b""

    def feed(self, data: bytes) -> list[SignalFrame]:
        return self._frames(self._buffer + data, at_end=False)

    def finish(self) -> list[SignalFrame]:
        return self._frames(self._buffer, at_end=True)

    def _frames(self, data: bytes, at_end: bool) -> list[SignalFrame]:
        model, frames, at, used = self._model, [], 0, 0
        while (start := data.find(model.header, at)) >= 0:
            following = data.find(model.header, start + 1, start + model.longest_bytes + len(model.header))
            report = model.whole.match(data, start, following if following >= 0 else len(data))
            if not report and following < 0 and len(data) - start < model.longest_bytes:
                at = len(data) if at_end else start  # the rest is still to come
                break
            try:
                if not report:
                    raise ValueError("bytes are missing")
                if frame := model.decode(report[0]):
                    frames.append(frame)
                at, used = report.end(), used + len(report[0])
            except ValueError:
                self.broken_frames += 1
                at = start + len(model.header)
        else:
            at = len(data) if at_end else max(at, len(data) - len(model.header) + 1)
        self.skipped_bytes += at - used
        self._buffer = data[at:]
        return frames
