"""Still pictures, and folders of them."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from maoi.agent.sensors.files.shots import MAX_PIXELS, Shot, require_size
from maoi.core.errors import InputError
from maoi.core.files import reading
from maoi.core.types.samples import Pixels

_FORMATS = ("JPEG", "PNG", "BMP", "TIFF", "WEBP", "GIF", "PPM", "JPEG2000", "AVIF", "HEIF")
_MARK = re.compile(
    rb"\xff\xd8\xff|\x89PNG|BM.{4}\0{4}|II\*\0|MM\0\*|RIFF....WEBP|GIF8[79]a|P[1-6]\s+[#\d]|....jP  "
    rb"|....ftyp(hei[cxms]|mif[12]|avif)",
    re.DOTALL,
)
_SUFFIXES = {".jpg", ".jpeg", ".jfif", ".png", ".bmp", ".tif", ".tiff", ".webp", ".gif", ".jp2", ".avif"} | {
    ".heic",
    ".heif",
    ".hif",
    ".pbm",
    ".pgm",
    ".ppm",
}
_JPEG_SEAM = b"\xff\xd9\xff\xd8\xff"
_STREAM_BYTES = 1 << 23
_SUBFILE_TYPE, _SUB_PICTURES, _DNG_VERSION = 254, 330, 50706  # TIFF's tags


def is_picture(path: Path) -> bool:
    """A single one. Animations, and JPEGs joined into a stream, are videos."""
    with path.open("rb") as file:
        if not _MARK.match(file.read(16)):
            return False
        seams = file.read(_STREAM_BYTES).count(_JPEG_SEAM)
    with _opened(path) as image:
        if image.format == "JPEG":
            # A phone appends a depth or gain map to a photo, which has EXIF data where a stream has none.
            return not seams or bool(image.getexif())
        return not (image.format in ("GIF", "PNG") and image.is_animated)


def pictures_in(folder: Path) -> list[str]:
    """Their names, in the order people mean: 2.jpg before 10.jpg."""
    with reading(folder):
        names = [
            entry.name
            for entry in folder.iterdir()
            if entry.suffix.lower() in _SUFFIXES and not entry.name.startswith(".") and not entry.is_dir()
        ]
    if not names:
        raise InputError(f"{folder} holds no pictures ({', '.join(sorted(_SUFFIXES))})")
    return sorted(names, key=lambda name: (re.sub(r"\d+", lambda n: n[0].zfill(24), name.casefold()), name))


def picture_shots(folder: Path, names: list[str], rate_hz: float) -> Iterator[Shot]:
    for index, name in enumerate(names):
        yield Shot(index / rate_hz, 1 / rate_hz, partial(read_picture, folder / name))


def read_picture(path: Path) -> Pixels:
    """Upright RGB. Transparent parts are white."""
    from PIL import Image, ImageOps

    with _opened(path) as stored:
        if stored.format == "TIFF":
            _pass_preview(stored, path)
        require_size(path, *stored.size)
        image = ImageOps.exif_transpose(stored)
        if image.mode.startswith(("I", "F")):  # Pillow would clip these at 255
            grey = np.nan_to_num(np.asarray(image, np.float32)) * (255 if image.mode == "F" else 1 / 257)
            image = Image.fromarray(grey.round().clip(0, 255).astype(np.uint8))
        if image.has_transparency_data:
            image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
        return np.array(image.convert("RGB"))


def other_pictures(path: Path) -> int:
    """How many a file holds beside the one that is read: a TIFF's pages, or a WebP's frames."""
    with _opened(path) as image:
        return image.n_frames - 1 if image.format in ("TIFF", "WEBP") else 0


def _pass_preview(tiff: Any, path: Path) -> None:
    """A TIFF may start with a thumbnail. A camera's raw file is such a TIFF, and has no finished picture."""
    is_preview = tiff.tag_v2.get(_SUBFILE_TYPE, 0) & 1
    if _DNG_VERSION in tiff.tag_v2 or (is_preview and _SUB_PICTURES in tiff.tag_v2):
        raise InputError(
            f"{path} is a camera's raw photo (such as DNG or NEF), which maoi does not read; "
            "export it as JPEG, as with darktable or the phone's gallery"
        )
    if is_preview and tiff.is_animated:
        tiff.seek(1)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from pi_heif import register_heif_opener
    from PIL import Image

    Image.init()
    register_heif_opener(thumbnails=False, depth_images=False, aux_images=False)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about odd EXIF data, and sizes that are refused anyway
            with Image.open(path, formats=[name for name in _FORMATS if name in Image.OPEN]) as image:
                yield image
    except Image.DecompressionBombError:
        raise InputError(f"{path} is larger than the limit of {MAX_PIXELS // 10**6} megapixels") from None
    except Image.UnidentifiedImageError:
        raise InputError(f"{path} is empty, cut short or not a picture") from None
    except (OSError, ValueError, SyntaxError, EOFError, IndexError, RuntimeError) as error:
        if cause := getattr(error, "strerror", None):
            raise InputError(f"cannot read {path}: {cause}") from None
        raise InputError(f"{path} is cut short or damaged: {error}") from None
