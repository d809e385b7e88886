"""What a file holds, judged by its content."""

import difflib
import re
import stat
from pathlib import Path
from typing import Literal

from maoi.agent.sensors.files import images, media
from maoi.agent.sensors.mmwave import MAGIC
from maoi.core.errors import InputError
from maoi.core.tables import is_text
from maoi.core.types.names import Modality

Kind = Literal["folder", "picture", "media", "npz", "uart", "text"]

_HEAD_BYTES = 1 << 20  # a capture may start anywhere in a frame, and a frame is no longer than this
_TEXT_HEADED_MEDIA = re.compile(rb"YUV4MPEG2 |#!AMR|NIST_1A\n")
_CONTENTS: dict[Modality, tuple[str, str]] = {
    "image": ("a video or pictures", "camera"),
    "audio": ("sound", "microphone"),
    "signal": ("radar frames or a time series", "radar"),
}


def kind_of(path: Path) -> Kind:
    """ "media" is whatever is left for FFmpeg to try."""
    if (head := _head(path)) is None:
        return "folder"
    if head.startswith(b"PK"):
        if re.match(rb"PK\x03\x04.{26}[^\0]{1,200}\.npy", head, re.DOTALL):
            return "npz"
        if head.startswith(b"PK\x03\x04"):
            raise InputError(f"{path} is a workbook or an archive; save the table as CSV, or unpack the file")
    if head.startswith(b"\x93NUMPY"):
        raise InputError(f"{path} is a single NumPy array; save 'points' and 'offsets' with numpy.savez")
    if images.is_picture(path):
        return "picture"
    if MAGIC in head and not media.has_container_mark(head):
        return "uart"
    return "text" if is_text(path) and not _TEXT_HEADED_MEDIA.match(head) else "media"


def modality_of(path: Path) -> Modality:
    """A video with a sound track counts as "image", and sound with cover art as "audio"."""
    path = Path(path)
    match kind_of(path):
        case "folder" | "picture":
            return "image"
        case "media":
            with media.opened(path) as container:
                return "image" if media.main_stream(container, "video") else "audio"
    return "signal"


def wrong_kind(path: Path, wanted: Modality) -> InputError:
    if path.is_dir():
        return InputError(f"{path} is a folder; name a file in it")
    found = modality_of(path)
    if found == "image" and wanted == "audio":
        return InputError(f"{path} has no sound track")
    if kind_of(path) == "text":
        return InputError(f"{path} holds text, not {_CONTENTS[wanted][0]}")
    contents, sensor = _CONTENTS[found]
    return InputError(f"{path} holds {contents}, not {_CONTENTS[wanted][0]}; use it as the {sensor}")


def _head(path: Path) -> bytes | None:
    """None for a folder."""
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            return None
        if not stat.S_ISREG(mode):
            raise InputError(f"{path} is a pipe or a device, and a recording must be an ordinary file")
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist{_suggestion(path)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if not head:
        raise InputError(f"{path} is empty")
    if not head.strip(b"\0"):
        raise InputError(f"{path} starts with nothing but zero bytes, as a power cut leaves a file")
    return head


def _suggestion(path: Path) -> str:
    try:
        names = [entry.name for entry in path.parent.iterdir()]
    except OSError:
        return ""
    near = difflib.get_close_matches(path.name, names, n=1, cutoff=0.8)
    return f"; did you mean {path.with_name(near[0])}?" if near else ""
