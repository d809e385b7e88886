"""The folder that `maoi teach` is given, which holds a folder for each class."""

import unicodedata
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from maoi.core.errors import InputError
from maoi.core.files import reading
from maoi.models.taught.names import Name
from maoi.models.taught.recogniser import UNKNOWN

SYSTEM_NAMES = (".", "__MACOSX", "@eaDir")


def class_folders(folder: Path) -> dict[str, Path]:
    """By label."""
    with reading(folder):
        entries = sorted(one for one in folder.iterdir() if not one.name.startswith(SYSTEM_NAMES))
        folders = [one for one in entries if one.is_dir()]
    found: dict[str, Path] = {}
    for one in folders:
        label = checked_name(one.name, str(one))
        if label.casefold() in map(str.casefold, (UNKNOWN, *found)):
            raise InputError(f"{one}: each class needs a name of its own, and '{UNKNOWN}' is taken")
        found[label] = one
    return found


def checked_name(name: str, source: str) -> str:
    try:
        return TypeAdapter(Name).validate_python(" ".join(unicodedata.normalize("NFC", name).split()))
    except ValidationError:
        raise InputError(f"{source}: a name takes 1 to 64 printable characters") from None
