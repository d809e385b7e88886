"""What the checks of an install share: a copy of the project, and the commands that must work."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
UV = [sys.executable, "-m", "uv", "--quiet"]
# As Python prints them. A library warns of an argument some releases before it drops it.
_WARNING = re.compile(r"^\S.*:\d+: \w*Warning: ", re.MULTILINE)


def call(*command: object, may_warn: bool = True, **options: Any) -> str:
    """Its standard output. A failure ends the check, and shows all that it printed."""
    words = list(map(str, command))
    done = subprocess.run(words, capture_output=True, text=True, check=False, **options)
    if done.returncode or (not may_warn and _WARNING.search(done.stderr)):
        raise SystemExit(f"{done.stdout[-4000:]}{done.stderr[-4000:]}\nFAILED ({done.returncode}): {words}")
    return done.stdout


def fresh_repository(folder: Path) -> Path:
    """The working tree as a new repository, with nothing in it that git ignores."""
    for name in call("git", "ls-files", "-z", "-co", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    git = ["git", "-C", folder, "-c", "user.name=check", "-c", "user.email=check@localhost"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message=Copy"]):
        call(*git, *step)
    return folder


def light_detector() -> Path | None:
    """The copy of YOLOX-Nano in the test data. No check tries its publisher."""
    path = Path(os.environ.get("MAOI_TEST_DATA", ""), "models", "yolox_nano.onnx")
    return path.resolve() if path.is_file() else None


def environment(cache: Path) -> dict[str, str]:
    """One in which only the install can supply `maoi`."""
    inherited = {key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "MAOI_"))}
    return inherited | {"MAOI_CACHE_DIR": str(cache), "MAOI_AUTO_DETECTOR": "detr"}


@dataclass(frozen=True)
class Install:
    command: list[object]  # what starts `maoi`
    folder: Path  # to work in, outside the checkout
    cache: Path
    settings: tuple[str, ...] = ()

    def maoi(self, *arguments: object) -> str:
        return call(*self.command, *arguments, may_warn=False, cwd=self.folder, env=environment(self.cache))

    def configured(self, *arguments: object) -> str:
        return self.maoi(*arguments, *self._flags())

    def run(self, place: str, updates: int, *arguments: object) -> list[dict[str, Any]]:
        """Run on the sample clips, and demand an answer from all four networks."""
        flags = ["--power-budget", 1000, "--place", place, "--updates", updates, "--json", "--events"]
        *lines, summary = map(json.loads, self.configured("run", *flags, *arguments).splitlines())
        records = [line for line in lines if line["type"] == "update"]
        # On a slow machine the ticks may all fall between the commands, but the watcher hears them.
        heard = [line["label"] for line in lines if line.get("kind") == "command"]
        assert summary["updates"] == len(records) == updates, summary
        assert all(record["place"] == place and not record["errors"] for record in records), records
        outputs = [record["outputs"] for record in records]
        assert all(output["image"]["label"] for output in outputs), outputs
        assert heard[:1] == ["go"] and all(output["audio"] for output in outputs), (heard, outputs)
        assert any(output["signal"]["forecast"] for output in outputs), outputs
        assert records[-1]["features"]["r_img"], "the detector found nobody"
        print(f"  {place}: labels, boxes, forecasts and {heard}")
        return records

    def offload(self, updates: int, *arguments: object, server: "Install | None" = None) -> None:
        with (server or self)._server() as url:
            self.run("edge", updates, "--edge", url, "--set", "edge.deadline_s=300", *arguments)

    @contextlib.contextmanager
    def _server(self) -> Iterator[str]:
        command = list(map(str, [*self.command, "serve", "--port", 0, "--json", *self._flags()]))
        log = self.folder / "server.jsonl"
        with (
            log.open("w") as file,
            subprocess.Popen(command, stdout=file, cwd=self.folder, env=environment(self.cache)) as server,
        ):
            try:
                while "\n" not in log.read_text():
                    assert server.poll() is None, "the server ended"
                    time.sleep(0.2)
                yield json.loads(log.read_text().splitlines()[0])["url"]
            finally:
                server.terminate()

    def _flags(self) -> list[str]:
        return [f"--set={setting}" for setting in self.settings]
