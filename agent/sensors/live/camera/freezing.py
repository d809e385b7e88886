"""Notices a camera that goes on sending one picture."""

import zlib

from maoi.agent.sensors.live.source import Connection
from maoi.core.types.samples import Pixels

FROZEN_S = 30.0
_COMPARED_ROWS = 60
_PICTURE_GAP_S = 1.0


class FreezeCheck:
    """A real sensor's noise changes some bytes even in a still room.

    It is a warning and no outage, because a covered lens or a still test picture looks the same.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._checksum: int | None = None
        self._changed_s = self._pictured_s = -_PICTURE_GAP_S

    def see_bytes(self, data: bytes) -> None:
        now_s, checksum = self._connection.now_s(), zlib.crc32(data)
        if checksum != self._checksum:
            self._checksum, self._changed_s, self._connection.warning = checksum, now_s, None
        elif now_s - self._changed_s >= FROZEN_S:
            self._connection.warning = (
                f"its picture has not changed by a bit for {FROZEN_S:g} s: the camera is frozen, "
                "or it sees nothing. Restart it"
            )

    @property
    def wants_picture(self) -> bool:
        """Only a picture that seems to stand still is compared at the full rate."""
        now_s = self._connection.now_s()
        return self._changed_s < self._pictured_s or now_s - self._pictured_s >= _PICTURE_GAP_S

    def see_picture(self, grey: Pixels | None) -> None:
        if grey is not None:
            self._pictured_s = self._connection.now_s()
            self.see_bytes(grey[:: max(1, len(grey) // _COMPARED_ROWS)].tobytes())

    def forget(self) -> None:
        """The next pictures cannot be compared."""
        self._checksum = self._connection.warning = None
