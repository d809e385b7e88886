"""Installs both distributions outside the checkout, and has each do the main job.

| distribution | Python            | libraries           | from                  |
| light        | the oldest found  | our lower bounds    | a wheel               |
| light        | the newest found  | the newest releases | a git URL             |
| full         | this one          | this environment's  | a wheel and a git URL |

It also checks that the light one's libraries have wheels for other systems. Run it with the full install:
`.venv/bin/python scripts/check_install.py [oldest] [newest] [full] [wheels]`.
"""

import importlib.metadata
import json
import os
import site
import sys
import tempfile
import time
from pathlib import Path

from main_job import UV, Install, call, environment, fresh_repository, light_detector
from PIL import Image
from pythons import fitting_minor, fitting_pythons

HEAVY = ("torch", "transformers", "librosa", "scipy")
SYSTEMS = {
    "Raspberry Pi OS": "aarch64-manylinux_2_36",
    "Windows": "x86_64-pc-windows-msvc",
    "macOS 14 on Apple silicon": "aarch64-apple-darwin",
    "macOS 14 on Intel": "x86_64-apple-darwin",
}


def pythons() -> list[Path]:
    """Oldest first."""
    return sorted(fitting_pythons(), key=fitting_minor)


class Checks:
    def __init__(self, work: Path) -> None:
        self._work, self._source = work, fresh_repository(work / "source")
        self._git_url = f"git+{self._source.as_uri()}"
        self._light_wheel = self._build(self._source / "light", "maoi_light")
        (wheel,) = importlib.metadata.distributions(path=[str(self._light_wheel)])
        self._light_needs = work / "requirements.txt"
        self._light_needs.write_text("\n".join(each for each in wheel.requires if "extra ==" not in each))
        self._detector = f"models.detector={light_detector() or 'detr'}"

    def oldest(self) -> None:
        self._light("oldest", pythons()[0], "lowest-direct", self._light_wheel)

    def newest(self) -> None:
        self._light("newest", pythons()[-1], "highest", f"maoi-light @ {self._git_url}#subdirectory=light")

    def full(self) -> None:
        """PyTorch is too large to install again, so these environments see this one's libraries."""
        for name, source in (("wheel", self._build(self._source, "maoi")), ("git", self._git_url)):
            python = self._environment(name, Path(sys.executable))
            self._pip(python, "install", "--no-deps", source)
            packages = next(python.parents[1].glob("lib/*/site-packages"))
            (packages / "libraries.pth").write_text(site.getsitepackages()[0])
            where = call(python, "-c", "import maoi; print(maoi.__file__)", **self._outside())
            assert Path(where.strip()).is_relative_to(packages), where
            self._install(python, "full").run("local", 4, "--fast")

    def wheels(self) -> None:
        for system, platform in SYSTEMS.items():
            for version in ("3.11", "3.13" if "Intel" in system else "3.14"):
                flags = ["--python-platform", platform, "--python-version", version, "--only-binary=:all:"]
                macos = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
                call(*UV, "pip", "compile", self._light_needs, *flags, env=macos)
            print(f"  {system}: every library has a wheel")

    def _light(self, name: str, base: Path, resolution: str, source: object) -> None:
        python = self._environment(name, base)
        # uv fetches the libraries, as only it can pick the lowest. pip then finds nothing lacking.
        flags = ["--python", python, "--resolution", resolution, "--only-binary=:all:"]
        call(*UV, "pip", "install", *flags, "--requirement", self._light_needs)
        self._pip(python, "install", source)
        heavy = [each for each in HEAVY if any(python.parents[1].glob(f"lib/*/site-packages/{each}"))]
        assert not heavy, f"the light install brought {heavy}"
        print(f"  {call(python, '--version').strip()}, {call('du', '-sm', python.parents[1]).split()[0]} MiB")

        install = self._install(python, name)
        install.configured("calibrate", "--quick")
        install.configured("doctor")
        install.run("local", 4, "--fast", "--out", "runs")
        install.maoi("report", "runs", "--out", "report.html")
        install.offload(4, "--fast")
        install.maoi("solve", self._source / "examples/fleet.toml")
        self._teach_and_score(install)
        install.configured("export", "networks.maoi")
        for setting in ("models.detector=detr", "models.bundle=networks.maoi"):
            answer = install.maoi(
                "infer", self._source / "sample_data/camera.mp4", "--json", "--set", setting
            )
            assert "person" in [box["label"] for box in json.loads(answer)["boxes"]], answer

    def _teach_and_score(self, install: Install) -> None:
        for photo in sorted(self._source.glob("models/vision/data/*.jpg"))[:2]:
            folder = install.folder / "photos" / photo.stem
            folder.mkdir(parents=True)
            with Image.open(photo) as image:
                for shift_px in range(5):
                    image.crop((shift_px, shift_px, *image.size)).save(folder / f"{shift_px}.jpg")
        assert "100%" in install.configured("teach", "photos")
        sound = self._source / "sample_data/mic.flac"
        assert "command" in install.configured("score", sound, "--budget", 1, "--agent", "maoi")

    def _build(self, project: Path, name: str) -> Path:
        call(*UV, "build", "--out-dir", self._work / "dist", project)  # by way of a source archive
        return next((self._work / "dist").glob(f"{name}-*.whl"))

    def _environment(self, name: str, base: Path) -> Path:
        call(base, "-m", "venv", "--without-pip", self._work / name)
        call(*UV, "pip", "install", "--python", self._work / name / "bin/python", "pip")
        return self._work / name / "bin/python"

    def _pip(self, python: Path, *arguments: object) -> None:
        call(python, "-m", "pip", *arguments, **self._outside())

    def _outside(self) -> dict[str, object]:
        return {"cwd": self._work, "env": environment(self._work)}

    def _install(self, python: Path, cache: str) -> Install:
        cache_folder = self._work / f"{cache}-cache"
        return Install([python.with_name("maoi")], python.parents[1], cache_folder, (self._detector,))


def main() -> None:
    with tempfile.TemporaryDirectory() as work:
        checks = Checks(Path(work).resolve())
        for name in sys.argv[1:] or ("oldest", "newest", "full", "wheels"):
            print(f"== {name}", flush=True)
            start_s = time.monotonic()
            getattr(checks, name)()
            print(f"  {time.monotonic() - start_s:.0f} s", flush=True)
    print("Every install works")


if __name__ == "__main__":
    main()
