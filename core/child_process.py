"""Running code in a child process, so that the caller keeps neither its libraries nor its memory.

This is a plain `python -m`. multiprocessing would run a user's script a second time unless it had a
`__main__` guard. The child gets a pickled question, and sends back log lines and then an answer.
"""

import contextlib
import importlib
import io
import logging
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from typing import IO, Any, cast

from maoi.core.errors import InputError, MaoiError
from maoi.core.installation import explain_missing

__all__ = ["last_line", "run_apart"]

log = logging.getLogger(__name__)

_HEARTBEAT_S = 15
_PARENT_CHECK_S = 0.5


def run_apart(function: str, arguments: dict[str, Any], doing: str) -> Any:
    """Call "package.module:function" with keyword arguments in a process of its own, and return its result.

    Its log lines and MaoiErrors reach the caller. `doing` words the progress, as in "exporting detr".
    """
    # On a busy machine, PyTorch's spinning threads make an export many times slower.
    with started(doing, {"OMP_WAIT_POLICY": "PASSIVE", **os.environ}) as child, _heartbeat(doing):
        return child.call(function, **arguments)


class Child:
    """A process that answers one question at a time. Arguments and results must be picklable."""

    def __init__(self, process: subprocess.Popen[bytes], noise: IO[bytes], doing: str) -> None:
        self.pid = process.pid
        self._process, self._noise, self._doing = process, noise, doing

    def call(self, name: str, /, **arguments: Any) -> Any:
        """The result of "package.module:function", or of a method of the object that the child keeps."""
        return self._ask(name, arguments, keep=False)

    def keep(self, name: str, /, **arguments: Any) -> None:
        """Make an object with "package.module:Class", which stays in the child between questions."""
        self._ask(name, arguments, keep=True)

    def _ask(self, name: str, arguments: dict[str, Any], *, keep: bool) -> Any:
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump((name, arguments, keep), self._process.stdin)
            self._process.stdin.flush()
            while "log" in (answer := _next_message(self._process.stdout)):
                logging.getLogger(answer["logger"]).log(answer["level"], "%s", answer["log"])
        except (OSError, EOFError, pickle.UnpicklingError):
            self._process.kill()
            raise MaoiError(f"{self._doing} failed: {self._cause_of_death()}") from None
        if "error" in answer:
            raise (InputError if answer["input"] else MaoiError)(answer["error"])
        if "crash" in answer:
            log.debug("%s", answer["traceback"])
            raise MaoiError(f"{self._doing} failed: {answer['crash']}")
        return answer["result"]

    def _cause_of_death(self) -> str:
        if (code := self._process.wait()) == -9:
            return "its process was killed, perhaps for lack of memory"
        return f"its process ended with code {code}. {last_line(self._noise)}".rstrip()


def _next_message(pipe: IO[bytes]) -> dict[str, Any]:
    if sys.platform != "win32":
        return cast(dict[str, Any], pickle.load(pipe))
    # On Windows Ctrl-C ends neither a read nor a lock's wait. It is heard only between short waits.
    reader = ThreadPoolExecutor(1)
    message = reader.submit(pickle.load, pipe)
    reader.shutdown(wait=False)
    while not wait([message], _PARENT_CHECK_S).done:
        pass
    return message.result()


@contextlib.contextmanager
def started(doing: str, environment: Mapping[str, str] = os.environ) -> Iterator[Child]:
    """A child that ends with the block, or with this process if that is killed."""
    # -P keeps a user's own `torch.py` or `models/` in the working folder out of the child.
    command, pipe = [sys.executable, "-P", "-m", __name__, str(os.getpid())], subprocess.PIPE
    environment = {**environment, "PYTHONPATH": os.pathsep.join(_import_paths())}
    with (
        tempfile.TemporaryFile() as noise,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=noise, env=environment) as process,
    ):
        try:
            yield Child(process, noise, doing)
        finally:
            process.kill()
            assert process.stdin
            with contextlib.suppress(OSError):  # a question may still be in the buffer
                process.stdin.close()


def last_line(noise: IO[bytes]) -> str:
    """`noise` took a child's standard error, whose last line usually says why the child ended."""
    noise.seek(0)
    return "".join(noise.read().decode(errors="replace").strip().splitlines()[-1:])


def _import_paths() -> list[str]:
    """The caller's own additions to the path, without the script's folder."""
    return [path for path in sys.path[0 if sys.flags.safe_path else 1 :] if path]


@contextlib.contextmanager
def _heartbeat(doing: str) -> Iterator[None]:
    finished, start_s = threading.Event(), time.monotonic()

    def beat() -> None:
        while not finished.wait(_HEARTBEAT_S):
            log.info("Still %s (%.0f s)", doing, time.monotonic() - start_s)

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


class _Channel(logging.Handler):
    """The child's real standard output. Whatever libraries print goes to standard error instead."""

    def __init__(self) -> None:
        super().__init__()
        self._pipe = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)

    def send(self, message: dict[str, Any]) -> None:
        self._pipe.write(pickle.dumps(message))
        self._pipe.flush()

    def emit(self, record: logging.LogRecord) -> None:
        self.send({"log": record.getMessage(), "level": record.levelno, "logger": record.name})


class _Answerer:
    def __init__(self) -> None:
        self._kept: object = None

    def answer(self, name: str, arguments: dict[str, Any], keep: bool) -> dict[str, Any]:
        module, _, function = name.rpartition(":")
        try:
            result = getattr(importlib.import_module(module) if module else self._kept, function)(**arguments)
        except MaoiError as error:
            return {"error": str(error), "input": isinstance(error, InputError)}
        except ImportError as error:
            return {"crash": explain_missing(error), "traceback": traceback.format_exc()}
        except Exception as error:
            return {"crash": f"{type(error).__name__}: {error}"[:1000], "traceback": traceback.format_exc()}
        if keep:
            self._kept, result = result, None
        return {"result": result}


def _exit_with(parent_pid: int) -> None:
    """Waiting for standard input to close would be simpler, but on Windows that can hang NumPy's import."""
    import psutil

    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(parent_pid)
        while parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_PARENT_CHECK_S)
    os._exit(1)


def _serve(parent_pid: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    channel, answerer = _Channel(), _Answerer()
    logging.getLogger("maoi").addHandler(channel)
    logging.getLogger("maoi").setLevel(logging.INFO)
    threading.Thread(target=_exit_with, args=(parent_pid,), daemon=True).start()
    requests = cast(io.BufferedReader, sys.stdin.buffer)
    while requests.peek(1):
        channel.send(answerer.answer(*pickle.load(requests)))


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
