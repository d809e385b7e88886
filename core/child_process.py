"""Running a function in a child process, so that the caller never holds torch.

This is a plain `python -m`. multiprocessing would run a user's script a second time unless it had a
`__main__` guard. The child gets one line of JSON, and answers with log lines and then a result.
"""

import importlib
import json
import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from typing import IO, Any

from maoi.core.errors import InputError, MaoiError

__all__ = ["last_line", "run_apart"]

log = logging.getLogger(__name__)

_HEARTBEAT_S = 15


def run_apart(function: str, arguments: dict[str, Any], doing: str) -> Any:
    """Call "package.module:function" with JSON keyword arguments, and return its JSON result.

    Its log lines and MaoiErrors reach the caller. `doing` words the progress, as in "exporting detr".
    """
    # -P keeps a user's own `torch.py` or `models/` in the working folder out of the child.
    command = [sys.executable, "-P", "-m", __name__]
    # On a busy machine, PyTorch's spinning threads make an export many times slower.
    environment = {"OMP_WAIT_POLICY": "PASSIVE", **os.environ, "PYTHONPATH": os.pathsep.join(_import_paths())}
    finished = threading.Event()
    with (
        tempfile.TemporaryFile() as noise,
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=noise, env=environment, bufsize=0
        ) as child,
    ):
        assert child.stdin and child.stdout
        threading.Thread(target=_beat, args=(doing, finished), daemon=True).start()
        try:
            child.stdin.write(json.dumps([function, arguments]).encode() + b"\n")
            answer = _relay(child.stdout)
        except BrokenPipeError:
            answer = None
        finally:
            finished.set()
            child.kill()
        if answer is None:
            raise MaoiError(f"{doing} failed: {_cause_of_death(child.wait(), noise)}")
    if "error" in answer:
        raise (InputError if answer["input"] else MaoiError)(answer["error"])
    if "crash" in answer:
        log.debug("%s", answer["traceback"])
        raise MaoiError(f"{doing} failed: {answer['crash']}")
    return answer["result"]


def _import_paths() -> list[str]:
    """The caller's own additions to the path, without the script's folder."""
    return [path for path in sys.path[0 if sys.flags.safe_path else 1 :] if path]


def _beat(doing: str, finished: threading.Event) -> None:
    start_s = time.monotonic()
    while not finished.wait(_HEARTBEAT_S):
        log.info("Still %s (%.0f s)", doing, time.monotonic() - start_s)


def _relay(lines: IO[bytes]) -> dict[str, Any] | None:
    for line in lines:
        if not line.endswith(b"\n"):
            break
        message = json.loads(line)
        if "log" not in message:
            return message
        log.log(message["level"], "%s", message["log"])
    return None


def _cause_of_death(code: int, noise: IO[bytes]) -> str:
    if code == -9:
        return "its process was killed, perhaps for lack of memory"
    return f"its process ended with code {code}. {last_line(noise)}".rstrip()


def last_line(noise: IO[bytes]) -> str:
    """Of the file that took a child's standard error. It usually says why the child ended."""
    noise.seek(0)
    return "".join(noise.read().decode(errors="replace").strip().splitlines()[-1:])


class _Channel(logging.Handler):
    """The child's real standard output. Whatever libraries print goes to standard error instead."""

    def __init__(self) -> None:
        super().__init__()
        self._pipe = os.fdopen(os.dup(1), "w")
        os.dup2(2, 1)

    def send(self, message: dict[str, Any]) -> None:
        print(json.dumps(message), file=self._pipe, flush=True)

    def emit(self, record: logging.LogRecord) -> None:
        self.send({"log": record.getMessage(), "level": record.levelno})


def _exit_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def _answer(function: str, arguments: dict[str, Any]) -> dict[str, Any]:
    module, _, name = function.partition(":")
    try:
        return {"result": getattr(importlib.import_module(module), name)(**arguments)}
    except MaoiError as error:
        return {"error": str(error), "input": isinstance(error, InputError)}
    except ModuleNotFoundError as error:
        return {
            "crash": f"{error.name} is not installed. Install maoi in full, or run `maoi export` on a "
            "machine that has it and name that file in the setting models.bundle",
            "traceback": traceback.format_exc(),
        }
    except Exception as error:
        return {"crash": f"{type(error).__name__}: {error}"[:1000], "traceback": traceback.format_exc()}


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    channel = _Channel()
    logging.getLogger("maoi").addHandler(channel)
    logging.getLogger("maoi").setLevel(logging.INFO)
    function, arguments = json.loads(sys.stdin.buffer.readline())
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    channel.send(_answer(function, arguments))


if __name__ == "__main__":
    _serve()
