"""What a file holds, judged by its content."""

import difflib
import re
import stat
from pathlib import Path
from typing import Literal

from maoi.agent.sensors.files import images, media
from maoi.agent.sensors.files.layouts.captures import is_capture
from maoi.agent.sensors.hilink.reports import OTHER_MODEL, is_other_model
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
_POINTS_AS_CSV = "export its points as CSV with the columns frame,x,y,z"
_NOT_READ = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": (
        "a workbook or an archive",
        "save the table as CSV, or unpack the file",
    ),
    rb"7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|BZh\d1AY|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]": ("an archive", "unpack it"),
    rb"\x93NUMPY": ("a single NumPy array", "save 'points' and 'offsets' with numpy.savez"),
    rb"# \.PCD|(#[^\n]*\n)*VERSION [\d.]+\s+FIELDS ": (
        "a PCD point cloud",
        f"{_POINTS_AS_CSV}, as with Open3D or CloudCompare",
    ),
    rb"ply\r?\nformat ": ("a PLY point cloud", f"{_POINTS_AS_CSV}, as with Open3D or CloudCompare"),
    rb"LASF": ("a LAS point cloud", f"{_POINTS_AS_CSV}, as with PDAL or CloudCompare"),
    rb"#ROSBAG": ("a ROS 1 bag", "export a topic as CSV with `rostopic echo -b FILE -p TOPIC`"),
    rb"\x89MCAP": (
        "an MCAP file (a ROS 2 bag)",
        "play it, and export a topic with `ros2 topic echo TOPIC > FILE`",
    ),
    rb"SQLite format 3\0.*CREATE TABLE topics": (
        "a ROS 2 bag (SQLite)",
        "play it, and export a topic with `ros2 topic echo TOPIC > FILE`",
    ),
    rb"SQLite format 3\0": (
        "an SQLite database",
        "export a table as CSV with `sqlite3 -header -csv`, or Home Assistant's from its History page",
    ),
    rb"(\xd9\xd9\xf7)?[\xa1-\xb7\xbf](iprotected|isignature|gpayload)|\xd9\xd9\xf7": (
        "CBOR, as Edge Impulse stores samples",
        "export it as JSON or CSV",
    ),
    rb"MATLAB \d": ("a MATLAB file", "export it as CSV with `writetable`"),
    rb"\x89HDF\r\n|CDF[\x01\x02\x05]": ("an HDF5 or NetCDF file", "export it as CSV, as with h5py or xarray"),
    rb"PAR1\x15|ARROW1\0": ("a Parquet or Arrow table", "export it as CSV, as with pandas' `to_csv`"),
    rb"\x80[\x04\x05]\x95|\x80[\x02\x03][\]}(c]": (
        "a Python pickle",
        "load it yourself, and export it as CSV",
    ),
    rb"\xd4\xc3\xb2\xa1|\n\r\r\n.{4}M<": ("a network capture", "export the sensor's readings as CSV"),
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype html|html|phyphox|gpx)": (
        "XML or a web page",
        "export the data as CSV, or download the raw file",
    ),
    rb"version https://git-lfs": ("only a Git LFS pointer", "fetch the recording with `git lfs pull`"),
}


def kind_of(path: Path) -> Kind:
    """ "media" is whatever is left for FFmpeg to try."""
    if (head := _head(path)) is None:
        return "folder"
    if re.match(rb"PK\x03\x04.{26}[^\0]{1,200}\.npy", head, re.DOTALL):
        return "npz"
    for mark, (name, advice) in _NOT_READ.items():
        if re.match(mark, head, re.DOTALL):
            raise InputError(f"{path} is {name}, which maoi does not read; {advice}")
    if images.is_picture(path):
        return "picture"
    if not media.has_container_mark(head):
        if is_capture(head):
            return "uart"
        if is_other_model(head[:4096]):
            raise InputError(f"{path}: {OTHER_MODEL}")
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
