"""Network cameras and their sound, over RTSP or HTTP, through FFmpeg."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from urllib.parse import quote, urlsplit

import av

from maoi.agent.sensors.live.camera.frames import Once, grey_of, lazy_frame, rgb_of
from maoi.agent.sensors.live.source import Connection, Sound
from maoi.agent.sensors.live.timeline import Timeline
from maoi.core.errors import InputError, MaoiError
from maoi.core.redact import redact
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.samples import AUDIO_RATE_HZ

MAX_PIXELS = 8192 * 4320
_OPTIONS = {
    "rtsp_flags": "prefer_tcp",  # lost UDP packets smear the picture until the next key frame
    "analyzeduration": "500000",
    "fpsprobesize": "0",
    "protocol_whitelist": "http,https,httpproxy,tcp,tls,udp,rtp,crypto",
}
# FFmpeg makes their times up.
_UNTIMED_FORMATS = ("mpjpeg", "mjpeg", "image2", "jpeg_pipe", "png_pipe", "h264", "hevc")
_LATE = "it runs late; try a smaller stream or, if the camera's clock is wrong, sensors.stream_clock = false"
_MAX_LAG_S = 1.0
_OPENING_S = 3.0
_KEY_FRAME_WAIT_S = 10.0
_HOST = r"(?:\[[^\]]*\]|[^:@/?#]*)(?::\d+)?"
_AT_IN_QUERY = re.compile(rf"{_HOST}(?:/[^@?]*)?\?[^@]*=")
# Either of two parts could be the host, and the wrong one would be sent the password.
_AMBIGUOUS = re.compile(rf"{_HOST}[/?].*@|.*@.*[/?#].*@")


def escaped(url: str) -> str:
    """`url` with its login escaped. People paste passwords that hold "@", "/" or "#" as they are."""
    scheme, _, address = url.strip().partition("://")
    login, at, rest = address.rpartition("@")
    if at and not _AT_IN_QUERY.match(address):
        if _AMBIGUOUS.match(address):
            raise InputError(
                f"cannot tell the host from the password in a {scheme}:// URL: "
                "in a password or path write @ as %40, and in a password / as %2F, ? as %3F and # as %23"
            )
        login = re.sub(r"%(?![0-9A-Fa-f]{2})", "%25", login)
        address = f"{quote(login, safe=':%')}@{rest}"
    return f"{scheme.lower()}://{address}"


class _Stream:
    opening_s = _OPENING_S + _KEY_FRAME_WAIT_S

    def __init__(self, url: str, settings: SensorSettings) -> None:
        self.description = redact(url)
        self._has_secret = self.description != url
        self._url, self._settings = escaped(url), settings
        try:
            parts = urlsplit(self._url)
            is_complete = bool(parts.hostname) and parts.port != 0
        except ValueError:
            is_complete = False
        if not is_complete:
            raise InputError(f"{self.description} needs a host, and a port from 1 to 65535 if it has one")

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        if self._has_secret:
            av.logging.set_level(None)  # for the whole process: FFmpeg's messages may quote URLs and logins
        stall_s, start_s = self._settings.stall_s, time.monotonic()
        try:
            with av.open(
                self._url,
                options=_OPTIONS,
                timeout=(stall_s + _OPENING_S, stall_s),
                metadata_errors="replace",
            ) as container:
                if container.duration and container.format.name not in _UNTIMED_FORMATS:
                    raise MaoiError("it is a recording, not a live stream; download it and name the file")
                yield container
        except av.FFmpegError as error:
            # Its text holds the URL and FFmpeg's last message, and either may hold the password.
            raise MaoiError(_cause(error, stall_s, time.monotonic() - start_s)) from None


def _cause(error: av.FFmpegError, stall_s: float, waited_s: float) -> str:
    # FFmpeg's RTSP client calls a time-out invalid data.
    is_late = isinstance(error, av.InvalidDataError) and waited_s >= stall_s
    if is_late or isinstance(error, av.ExitError | TimeoutError):
        return f"nothing came for {stall_s:g} s (sensors.stall_s sets the limit)"
    if isinstance(error, av.HTTPUnauthorizedError | av.HTTPForbiddenError):
        return "it refused the login; check the user name and password in the URL"
    if isinstance(error, av.HTTPNotFoundError):
        return "it has no stream at this path; the camera's manual gives the right one"
    if isinstance(error, av.InvalidDataError):
        return "what it sends is not a stream; is this the address of the camera's web page?"
    return str(error.strerror)


class NetworkCamera(_Stream):
    """Drains the stream as it comes. JPEG frames are decoded, and others converted, only when used.

    An address that gives a single picture is asked again `image_rate_hz` times a second.
    """

    def run(self, connection: Connection) -> None:
        while not connection.cancelled.is_set():
            with self._opened() as container:
                if not container.streams.video:
                    raise MaoiError("the stream has no video")
                is_snapshot = container.format.name.endswith(("_pipe", "image2"))
                count = self._drain(container, connection)
            if not (is_snapshot and count == 1):
                raise MaoiError("the stream ended")
            connection.cancelled.wait(min(1 / self._settings.image_rate_hz, self._settings.stall_s / 2))

    def _drain(self, container: Any, connection: Connection) -> int:
        stream = container.streams.video[0]
        is_jpeg = stream.codec_context.name == "mjpeg"
        if stream.width * stream.height > MAX_PIXELS:
            raise MaoiError(
                f"its {stream.width} by {stream.height} pictures are past the limit, 8192 by 4320"
            )
        is_timed = self._settings.stream_clock and container.format.name not in _UNTIMED_FORMATS
        timeline = Timeline()
        count, needs_key_frame = 0, False
        for packet in container.demux(stream):
            if connection.cancelled.is_set() or not packet.size:
                break
            count += 1
            now_s = captured_s = connection.now_s()
            sent = packet.pts if packet.dts is None else packet.dts
            if is_timed and sent is not None:
                captured_s = timeline.sensed_s(float(sent * stream.time_base), now_s)
            if now_s - captured_s > _MAX_LAG_S:
                # Catch up without decoding. If the delay lasts, the watchdog opens a new connection.
                connection.faults += not needs_key_frame
                connection.hint = _LATE
                needs_key_frame = True
            elif is_jpeg:
                needs_key_frame = False
                _deliver_jpeg(bytes(packet), captured_s, connection)
            elif packet.is_keyframe or not needs_key_frame:
                needs_key_frame = False
                _deliver_decoded(packet, captured_s, connection)
        return count


def _deliver_jpeg(data: bytes, captured_s: float, connection: Connection) -> None:
    decoded = Once(partial(_decode_jpeg, data), connection)
    # A camera counts as open only once it has given a picture.
    if connection.first_s is not None or decoded() is not None:
        rgb = lambda: (frame := decoded()) and rgb_of(frame)  # noqa: E731
        grey = lambda: (frame := decoded()) and grey_of(frame)  # noqa: E731
        connection.deliver(lazy_frame(captured_s, rgb, grey, connection))


def _deliver_decoded(packet: Any, captured_s: float, connection: Connection) -> None:
    try:
        frames = packet.decode()
    except av.InvalidDataError:
        connection.faults += 1
        return
    for frame in frames:
        # A decoder that reorders frames gives out an earlier one than it was just fed.
        is_timed = frame.pts is not None and packet.pts is not None
        held_s = float((packet.pts - frame.pts) * packet.time_base) if is_timed else 0.0
        start_s = captured_s - min(max(held_s, 0.0), _MAX_LAG_S)
        connection.deliver(lazy_frame(start_s, partial(rgb_of, frame), partial(grey_of, frame), connection))


def _decode_jpeg(data: bytes) -> Any:
    decoder: Any = av.CodecContext.create("mjpeg", "r")
    decoder.options = {"max_pixels": str(MAX_PIXELS)}
    decoder.thread_count = 1
    try:
        return decoder.decode(av.Packet(data))[0]
    except (av.FFmpegError, IndexError):
        raise MaoiError("it sends damaged JPEG frames") from None


class NetworkMicrophone(_Stream):
    def run(self, connection: Connection) -> None:
        with self._opened() as container:
            if not container.streams.audio:
                raise MaoiError("the stream has no sound")
            resampler = av.AudioResampler("fltp", rate=AUDIO_RATE_HZ)
            timeline = Timeline()
            for frame in container.decode(audio=0):
                if connection.cancelled.is_set():
                    return
                now_s = end_s = connection.now_s()
                if self._settings.stream_clock and frame.time is not None:
                    end_s = timeline.sensed_s(frame.time + frame.samples / frame.sample_rate, now_s)
                if now_s - end_s > _MAX_LAG_S:
                    connection.hint = _LATE
                    continue
                for block in resampler.resample(frame):
                    connection.deliver(Sound(block.to_ndarray().mean(axis=0), frame.sample_rate), end_s)
        raise MaoiError("the stream ended")
