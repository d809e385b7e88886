"""Where files are kept, and writes that a power cut cannot leave half done."""

import contextlib
import glob
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import platformdirs

from maoi.core.errors import InputError, MaoiError

if sys.platform != "win32":
    import fcntl


def user_path(name: str | Path) -> Path:
    """With a leading ~ expanded. `Path.expanduser` raises on a file that is just named so: ~old.toml."""
    return Path(os.path.expanduser(name))  # noqa: PTH111


def cache_dir() -> Path:
    return user_path(os.environ.get("MAOI_CACHE_DIR") or platformdirs.user_cache_dir("maoi"))


def check_writable(path: Path) -> None:
    """Refuse a bad destination before minutes of work. Missing folders are fine: the write makes them."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(
                f"cannot write {path}: it is {'a folder' if path.is_dir() else 'not a plain file'}"
            )
        nearest = next(parent for parent in path.absolute().parents if parent.exists())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    if not nearest.is_dir():
        raise InputError(f"cannot write {path}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {path}: {nearest} is read-only")


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turns the system's refusal within the block into an error that names `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def write_atomically(path: Path, content: bytes) -> None:
    """Afterwards `path` holds either all of `content` or what it held before."""
    with replacing(path) as file:
        file.write(content)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A hidden file that becomes `path` when the block ends well. What killed writers left is swept away."""
    temporary = path.with_name(f".{path.name}.{os.urandom(6).hex()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _sweep(path)
        try:
            with temporary.open("xb") as file:
                hold(file)
                yield file
                file.flush()
                os.fsync(file.fileno())
                if sys.platform == "win32":  # it renames no open file
                    file.close()
                temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise MaoiError(f"cannot write {path}: {error.strerror or error}") from None


def hold(file: IO[bytes]) -> bool:
    """Mark a file as in use until it is closed. False when another writer holds it.

    Windows needs no lock: it never deletes an open file.
    """
    if sys.platform != "win32":
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError:  # a file system without locks
            pass
    return True


def delete_unless_held(path: Path) -> bool:
    """True when the file is gone."""
    try:
        with path.open("rb") as file:
            if not hold(file):
                return False
        path.unlink(missing_ok=True)
    except FileNotFoundError:
        pass
    except OSError:
        return False
    return True


def _sweep(path: Path) -> None:
    for partial in path.parent.glob(f".{glob.escape(path.name)}.{'?' * 12}.partial"):
        with contextlib.suppress(OSError):
            if partial.stat().st_size:  # an empty one may be new, and about to be held
                delete_unless_held(partial)
