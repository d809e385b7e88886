"""What video and sound files share: FFmpeg's containers and decoders, with its errors put plainly."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from maoi.agent.sensors.files.cuts import require_whole
from maoi.agent.sensors.files.notes import Notes
from maoi.core.errors import InputError
from maoi.core.media import open_media

_CONTAINER_MARK = re.compile(rb"RIFF|FORM|OggS|fLaC|ID3|\x1a\x45\xdf\xa3|....ftyp", re.DOTALL)
# FFmpeg draws text files as video, and follows playlists to other files.
_NOT_RECORDINGS = {"tty", "bin", "xbin", "adf", "idf", "hls", "dash", "concat", "sdp"}
_MAX_BAD_PACKETS = 8  # in a row


def has_container_mark(head: bytes) -> bool:
    return bool(_CONTAINER_MARK.match(head))


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """A container with a video or a sound track."""
    import av

    unknown = InputError(
        f"{path} is damaged, or not a kind of video, picture, sound or radar file that maoi reads"
    )
    try:
        # Without "file:", a name like "12:30.mp4" is taken for a protocol.
        options = {"protocol_whitelist": "file", "pattern_type": "none"}
        container = open_media(f"file:{path}", container_options=options)
    except (av.FFmpegError, UnicodeError):
        require_whole(path)
        raise _without_index(path) or unknown from None
    with container:
        has_track = main_stream(container, "video") or main_stream(container, "audio")
        if container.format.name in _NOT_RECORDINGS or not has_track:
            require_whole(path)
            raise unknown
        try:
            yield container
        except av.FFmpegError as error:
            require_whole(path)
            raise InputError(f"{path} is damaged: {error.strerror}") from None


def _without_index(path: Path) -> InputError | None:
    with path.open("rb") as file:
        if file.read(8)[4:] != b"ftyp":
            return None
    return InputError(f"{path} has no usable index: the recording was cut short before it was closed")


def main_stream(container: Any, kind: Literal["video", "audio"]) -> Any:
    """The track marked as the default, else the largest, else the first. A film comes before a still.

    Cover art is no video.
    """

    def rank(stream: Any) -> tuple[bool, bool, int]:
        codec = stream.codec_context
        is_default = bool(stream.disposition & type(stream.disposition).default)
        if kind == "audio":
            return True, is_default, 0
        return not _is_still(stream), is_default, codec.width * codec.height

    streams = [
        stream
        for stream in getattr(container.streams, kind)
        if stream.codec_context and not stream.disposition & type(stream.disposition).attached_pic
    ]
    return max(streams, key=rank, default=None)


def _is_still(stream: Any) -> bool:
    """Matroska counts no frames, but tags each track with its length."""
    if length := re.fullmatch(r"00:00:(\d\d\.\d+)", stream.metadata.get("DURATION", "")):
        return bool(stream.average_rate) and float(length[1]) * stream.average_rate < 1.5
    return bool(stream.frames == 1)


def other_tracks(container: Any, kind: Literal["video", "audio"]) -> str:
    """The end of the line that says how a file was understood."""
    others = len(getattr(container.streams, kind)) - 1
    return f"; left out: {others} other {kind} track{'s' * (others > 1)}" if others else ""


class Decoder:
    """Passes over a stray bad packet with a warning, as players do. A run of them is an InputError."""

    def __init__(self, path: Path, stream: Any, notes: Notes) -> None:
        self._path, self._stream, self._notes = path, stream, notes
        self._stream.codec_context.thread_count = 1  # more threads spend more energy on the same frames
        self._bad_packets = 0
        self._has_begun = self._has_warned = False

    def decode(self, packet: Any, time_s: float) -> list[Any]:
        """`packet` is None at the end. `time_s` is how far the file has been read, for messages."""
        import av

        try:
            frames = self._stream.decode(packet)
        except av.FFmpegError as error:
            # A capture that starts between two key frames cannot be decoded until the next.
            if self._has_begun:
                self._bad_packets += 1
                if self._bad_packets >= _MAX_BAD_PACKETS:
                    raise InputError(
                        f"{self._path} is damaged after {time_s:.1f} s: {error.strerror}"
                    ) from None
                self._warn(time_s)
            return []
        if frames:
            self._has_begun, self._bad_packets = True, 0
        if any(frame.is_corrupt for frame in frames):
            self._warn(time_s)
        return list(frames)

    def _warn(self, time_s: float) -> None:
        if not self._has_warned:
            self._notes.warn(f"it is damaged after {time_s:.1f} s; what can be decoded is used")
        self._has_warned = True
