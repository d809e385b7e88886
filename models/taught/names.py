"""The names of taught sets and of their classes."""

from typing import Annotated

from pydantic import AfterValidator, Field

MAX_CLASSES = 20


def _printable(name: str) -> str:
    if not name.isprintable() or name != name.strip():
        raise ValueError("a name takes printable characters only, and no space at either end")
    return name


Name = Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_printable)]
