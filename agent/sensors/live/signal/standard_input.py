"""Lines of CSV or JSON, or a TI board's bytes, piped in from another program."""

import logging
import os
import select
import stat

from maoi.agent.sensors.live.signal.decoding import Decoder
from maoi.agent.sensors.live.source import Connection
from maoi.core.errors import InputError
from maoi.core.settings.sensors import SensorSettings

log = logging.getLogger(__name__)

_STANDARD_INPUT = 0  # read by descriptor: a thread blocked in sys.stdin would abort the interpreter's exit
_POLL_S = 0.1
_AT_ONCE_S = 0.25
_CHUNK_BYTES = 1 << 16


class StandardInput:
    description = "standard input"
    opening_s = 5.0

    def __init__(self, settings: SensorSettings) -> None:
        try:
            is_file = stat.S_ISREG(os.fstat(_STANDARD_INPUT).st_mode)
        except OSError:
            raise InputError("sensors.radar is `-`, but standard input is closed") from None
        if is_file:
            raise InputError(
                "standard input is a file: give its name to --radar, so that it plays at its own pace"
            )
        self._decoder = Decoder(settings)

    def run(self, connection: Connection) -> None:
        while not connection.cancelled.is_set():
            # Windows cannot wait on a pipe, and blocks in the read instead.
            if os.name == "posix" and not select.select([_STANDARD_INPUT], [], [], _POLL_S)[0]:
                continue
            if not (data := os.read(_STANDARD_INPUT, _CHUNK_BYTES)):
                self._finish(connection)
                return
            self._decoder.feed(data, connection)

    def _finish(self, connection: Connection) -> None:
        self._decoder.finish(connection)
        if connection.first_s is None:
            log.warning("Standard input ended with no reading: %s", connection.hint or "it was empty")
        elif not self._decoder.rate_hz and connection.now_s() - connection.first_s < _AT_ONCE_S:
            log.warning(
                "Standard input came all at once, so its rate is unknown. "
                "Set sensors.radar_rate_hz, or give a file's name to --radar"
            )
