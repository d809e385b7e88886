"""How long `make run` takes to its first tick in a fresh clone with empty caches, and what it prints.

    python benchmarks/first_answer.py --detector detr
    python benchmarks/first_answer.py --detector yolox_nano.onnx --python python3.13

A file of YOLOX-Nano is served on loopback, in its publisher's place. `auto` tries the publisher itself.
"""

import argparse
import contextlib
import functools
import hashlib
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


class _Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_: object) -> None:
        pass


@contextlib.contextmanager
def published(detector: str) -> Iterator[str]:
    """The value for models.detector."""
    if detector in ("auto", "detr"):
        yield detector
        return
    path = Path(detector)
    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(_Quiet, directory=path.parent)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
        yield f"http://127.0.0.1:{server.server_port}/{path.name}#sha256={digest}"
        server.shutdown()


def new_user(work: Path) -> dict[str, str]:
    """An environment with empty caches, and without uv or an active virtual environment."""
    dropped = ("MAOI_", "PYTHON", "VIRTUAL_ENV", "OMP_", "OPENBLAS_", "HF_HUB_CACHE")
    kept = {key: value for key, value in os.environ.items() if not key.startswith(dropped)}
    folders = [each for each in os.environ["PATH"].split(os.pathsep) if not shutil.which("uv", path=each)]
    caches = {key: str(work / key) for key in ("MAOI_CACHE_DIR", "HF_HOME", "PIP_CACHE_DIR", "UV_CACHE_DIR")}
    return kept | caches | {"PATH": os.pathsep.join(folders)}


def measure(work: Path, python: str, detector: str) -> None:
    subprocess.run(["git", "clone", "--quiet", ROOT, work / "clone"], check=True)
    command = ["make", "run", f"PYTHON={python}", f"ARGS=--updates 1 --set 'models.detector={detector}'"]
    start_s, answered_s, lines = time.monotonic(), None, 0
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=work / "clone", env=new_user(work), text=True, **pipes) as make:
        for line in make.stdout:
            print(f"{time.monotonic() - start_s:6.1f} s | {line}", end="", flush=True)
            if answered_s is None and line.startswith("#0 "):
                answered_s = time.monotonic() - start_s
            lines += answered_s is None
    if answered_s is None:
        sys.exit("make run gave no answer")
    cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    size_mb = int(subprocess.check_output(["du", "-sk", work / "clone/.venv"]).split()[0]) * 1024 / 1e6
    print(f"First tick after {answered_s:.0f} s and {lines} lines; {cpu_s:.0f} s of CPU; {size_mb:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--detector", default="detr", help="auto, detr, or a file of YOLOX-Nano")
    parser.add_argument("--python", default="python3")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as work, published(arguments.detector) as detector:
        measure(Path(work), arguments.python, detector)


if __name__ == "__main__":
    main()
