"""Network cameras and their sound, over RTSP or HTTP, through FFmpeg."""

import logging
import os
import ssl
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice, takewhile
from operator import attrgetter
from typing import Any

import av

from maoi.agent.sensors.live.camera.address import Address
from maoi.agent.sensors.live.camera.decoding import Decoding
from maoi.agent.sensors.live.camera.duty_cycle import DutyCycle
from maoi.agent.sensors.live.pace import Saving
from maoi.agent.sensors.live.source import Connection, LoginRefusedError, Sound
from maoi.agent.sensors.live.timeline import Timeline
from maoi.agent.sensors.mixer import Mixer
from maoi.core.errors import InputError, MaoiError
from maoi.core.files import user_path
from maoi.core.media import open_media
from maoi.core.settings.sensors import SensorSettings
from maoi.core.types.samples import AUDIO_RATE_HZ

log = logging.getLogger(__name__)

_OPTIONS = {
    "rtsp_flags": "prefer_tcp",  # lost UDP packets smear the picture until the next key frame
    "analyzeduration": "500000",
    "fpsprobesize": "0",
    "protocol_whitelist": "http,https,tcp,tls,udp,rtp,crypto",
    "http_proxy": "none",  # a proxy would be handed the password
}
_UDP_OPTIONS = {"rtsp_transport": "udp", "buffer_size": str(1 << 21)}  # a key frame comes in one burst
# FFmpeg makes their times up.
_UNTIMED_FORMATS = ("mpjpeg", "mjpeg", "image2", "jpeg_pipe", "png_pipe", "h264", "hevc")
_SNAPSHOT_FORMATS = ("_pipe", "image2", "mjpeg")
_JPEG_START, _JPEG_END = b"\xff\xd8", b"\xff\xd9"
_LATE = "it runs late; try a smaller stream or, if the camera's clock is wrong, sensors.stream_clock = false"
_MAX_LAG_S = 1.0
_OPENING_S = 3.0
_KEY_FRAME_WAIT_S = 10.0


class _Stream:
    opening_s = _OPENING_S + _KEY_FRAME_WAIT_S

    def __init__(self, url: str, settings: SensorSettings) -> None:
        self._address, self._settings = Address(url), settings
        self.description = self._address.shown
        self._options = _OPTIONS | _tls_options(self._address, settings.certificate)
        if self._address.scheme == "rtsps":
            _bypass_proxy(self._address.host)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        if self._address.has_secret:
            av.logging.set_level(None)  # for the whole process: FFmpeg's messages may quote URLs and logins
        start_s = time.monotonic()
        try:
            with self._open(start_s) as container:
                if container.duration and container.format.name not in _UNTIMED_FORMATS:
                    raise MaoiError("it is a recording, not a live stream; download it and name the file")
                yield container
        except av.FFmpegError as error:
            # Its text holds the URL and FFmpeg's last message, and either may hold the password.
            raise self._explained(error, time.monotonic() - start_s) from None

    def _open(self, start_s: float) -> Any:
        url, stall_s = self._address.for_ffmpeg, self._settings.stall_s
        timeout = (stall_s + _OPENING_S, stall_s)
        try:
            return open_media(url, options=self._options, timeout=timeout)
        except av.InvalidDataError:
            # FFmpeg turns to UDP when a camera refuses TCP, but not when it agrees and names UDP.
            if self._address.scheme != "rtsp" or time.monotonic() - start_s >= stall_s:
                raise
        return open_media(url, options=self._options | _UDP_OPTIONS, timeout=timeout)

    def _explained(self, error: av.FFmpegError, waited_s: float) -> MaoiError:
        stall_s = self._settings.stall_s
        # FFmpeg's RTSP client calls a time-out invalid data.
        is_late = isinstance(error, av.InvalidDataError) and waited_s >= stall_s
        if is_late or isinstance(error, av.ExitError | TimeoutError):
            return MaoiError(f"nothing came for {stall_s:g} s (sensors.stall_s sets the limit)")
        if isinstance(error, av.HTTPUnauthorizedError | av.HTTPForbiddenError):
            return LoginRefusedError(
                f"it refused the login; {self._address.login_advice}. "
                "The next try is in some minutes, lest the camera lock the account"
            )
        if isinstance(error, av.HTTPNotFoundError):
            return MaoiError("it has no stream at this path; the camera's manual gives the right one")
        if isinstance(error, av.InvalidDataError):
            return MaoiError("what it sends is not a stream; is this the address of the camera's web page?")
        if "ca_file" in self._options and not isinstance(error, ConnectionError):
            return MaoiError(f"{error.strerror}; does sensors.certificate vouch for it, under this name?")
        return MaoiError(str(error.strerror))


def _tls_options(address: Address, certificate: str | None) -> dict[str, str]:
    """Always stated, because FFmpeg's default has changed, and nearly every camera signs for itself."""
    if certificate is None:
        return {"tls_verify": "0"}
    if address.scheme not in ("https", "rtsps"):
        return {}
    path = user_path(certificate)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except ssl.SSLError:
        raise InputError(f"sensors.certificate: {path} holds no certificate in PEM form") from None
    except OSError as error:
        raise InputError(f"sensors.certificate: cannot read {path}: {error.strerror}") from None
    if sys.platform == "win32":  # FFmpeg uses Schannel there, which ignores ca_file
        log.warning("Windows checks a camera against its own store: import %s as a trusted root", path)
    return {"tls_verify": "1", "ca_file": str(path)}


def _bypass_proxy(host: str) -> None:
    """For rtsps:// FFmpeg heeds only the environment."""
    if "http_proxy" in os.environ:
        exempt = os.environ.get("no_proxy", os.environ.get("NO_PROXY", ""))
        os.environ["no_proxy"] = f"{exempt},{host}".lstrip(",")


class NetworkCamera(_Stream):
    """Drains the stream as it comes. An address that gives one picture is asked `image_rate_hz` a second."""

    advice = "try the camera's smaller substream, or raise the budget"

    def run(self, connection: Connection) -> None:
        cycle, decoding = DutyCycle(connection, self.opening_s), Decoding(connection)
        is_wanted = True
        while is_wanted:
            with self._opened() as container:
                if not container.streams.video:
                    raise MaoiError("the stream has no video")
                stream = container.streams.video[0]
                decoding.begin(stream, cycle.charge)
                packets = takewhile(attrgetter("size"), container.demux(stream))
                first = _first_two(packets) if container.format.name.endswith(_SNAPSHOT_FORMATS) else []
                if is_snapshot := len(first) == 1:
                    _require_whole(first[0])
                    decoding.feed(first[0], connection.now_s())
                else:
                    is_timed = self._settings.stream_clock and container.format.name not in _UNTIMED_FORMATS
                    _drain(chain(first, packets), is_timed, connection, cycle, decoding)
            if is_snapshot:
                is_wanted = cycle.await_next(Saving.FEWER_FRAMES, 1 / self._settings.image_rate_hz)
            else:
                is_wanted = cycle.await_next()


def _first_two(packets: Iterator[Any]) -> list[Any]:
    """Tells a snapshot from bare JPEGs that follow each other."""
    first = list(islice(packets, 1))
    with suppress(OSError):  # FFmpeg's name for the end of a reply that gave no length
        first += islice(packets, 1)
    return first


def _require_whole(snapshot: Any) -> None:
    data = bytes(snapshot)
    # A thumbnail near the start has an end mark of its own.
    if data.startswith(_JPEG_START) and _JPEG_END not in data[len(data) // 2 :]:
        raise MaoiError("its picture was cut short")


def _drain(
    packets: Iterator[Any], is_timed: bool, connection: Connection, cycle: DutyCycle, decoding: Decoding
) -> None:
    timeline = Timeline()
    for packet in packets:
        now_s = captured_s = connection.now_s()
        sent = packet.pts if packet.dts is None else packet.dts
        if is_timed and sent is not None:
            captured_s = timeline.sensed_s(sent * float(packet.time_base), now_s)
        if now_s - captured_s > _MAX_LAG_S:
            # Catch up without decoding. If the delay lasts, the watchdog opens a new connection.
            connection.faults += decoding.skip()
            connection.hint = _LATE
        else:
            decoding.feed(packet, captured_s)
        if not cycle.goes_on():
            return
    raise MaoiError("the stream ended")


class NetworkMicrophone(_Stream):
    def run(self, connection: Connection) -> None:
        with self._opened() as container:
            if not container.streams.audio:
                raise MaoiError("the stream has no sound")
            resampler = av.AudioResampler("fltp", rate=AUDIO_RATE_HZ)
            timeline, mixer = Timeline(), Mixer(self._settings.mic_channel, is_array=False)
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
                    mono = mixer.mono(block.to_ndarray(), AUDIO_RATE_HZ)
                    connection.deliver(Sound(mono, frame.sample_rate), end_s)
        raise MaoiError("the stream ended")
