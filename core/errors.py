"""The two errors users see. Their messages name the file or setting, the cause and, where known, the fix."""


class MaoiError(Exception):
    """Something failed that the user's input did not cause."""

    exit_code = 1


class InputError(MaoiError):
    """A file, setting or argument cannot be used."""

    exit_code = 2


def one_line(cause: object, most_characters: int = 300) -> str:
    """A library's error or a program's output, short enough to be part of a message."""
    return " ".join(str(cause).split())[:most_characters]
