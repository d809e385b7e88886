"""The one way to open media for reading, whichever PyAV is installed."""

import warnings
from typing import Any


def open_media(source: Any, format: str | None = None, **options: Any) -> Any:
    """`av.open` for reading, which survives tags that are not UTF-8, as cameras and old tools write them."""
    import av

    # Before PyAV 19 such a tag is an error unless told otherwise. From 19 on it is none, and the argument is.
    if int(av.__version__.partition(".")[0]) < 19:
        options["metadata_errors"] = "replace"
    # Options are set before the format is known, so some never apply. PyAV 19.1 warns of those.
    if unused := getattr(av, "UnusedOptionWarning", None):
        warnings.filterwarnings("ignore", category=unused)
    return av.open(source, "r", format, **options)
