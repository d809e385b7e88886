"""A live camera as the loop sees it: watched, and kept to an allowance of CPU time."""

from maoi.agent.sensors.live.pace import Saving
from maoi.agent.sensors.live.supervisor import LiveSensor
from maoi.core.types.samples import Frame, ImageSample


class LiveCamera(LiveSensor[ImageSample]):
    def allow(self, cpu_share: float) -> None:
        self._pace.allow(cpu_share)

    def rest(self, is_resting: bool) -> None:
        self._pace.is_resting = is_resting

    def fresh(self, now_s: float) -> Frame | None:
        """None while resting. A frame that must still be decoded is held back until that can be paid for."""
        if self._pace.is_resting:
            return None
        self._pace.note_poll()
        if self._pace.is_frame_unpaid and self._pace.is_in_debt:
            self._pace.note(Saving.FEWER_FRAMES)
            return None
        return super().fresh(now_s)

    def _warning(self) -> str | None:
        if warning := super()._warning():
            return warning
        saving = self._pace.saving
        return (
            None
            if saving is None
            else f"{saving.value}; {getattr(self._source, 'advice', 'raise the budget')}"
        )
