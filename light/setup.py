"""Derives maoi-light from the full distribution, so that the two cannot drift apart."""

import re
import shutil
import tomllib
from pathlib import Path

from setuptools import setup
from setuptools.command.sdist import sdist

IN_ARCHIVE = "source"
ROOT = IN_ARCHIVE if Path(IN_ARCHIVE).is_dir() else ".."
FULL = tomllib.loads(Path(ROOT, "pyproject.toml").read_text("utf-8"))
PROJECT, FILES, LIGHT = FULL["project"], FULL["tool"]["setuptools"], FULL["tool"]["maoi-light"]


class SourceArchive(sdist):
    """An archive cannot hold `..`, so those files go in a folder of their own."""

    def make_release_tree(self, base_dir: str, files: list[str]) -> None:
        above = {name for name in files if name.startswith("..")} | {"../pyproject.toml"}
        super().make_release_tree(base_dir, [name for name in files if name not in above])
        for name in above:
            target = Path(base_dir, IN_ARCHIVE, *Path(name).parts[1:])
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(name, target)


setup(
    name="maoi-light",
    version=PROJECT["version"],
    description=f"{PROJECT['description']} (without PyTorch)",
    license_expression=PROJECT["license"],
    python_requires=PROJECT["requires-python"],
    install_requires=[
        each for each in PROJECT["dependencies"] if re.split(r"[^\w-]", each)[0] not in LIGHT["without"]
    ],
    extras_require={name: PROJECT["optional-dependencies"][name] for name in LIGHT["extras"]},
    entry_points={"console_scripts": [f"{name} = {target}" for name, target in PROJECT["scripts"].items()]},
    package_dir={"maoi": ROOT},
    packages=FILES["packages"],
    package_data=FILES["package-data"],
    exclude_package_data=FILES["exclude-package-data"],
    cmdclass={"sdist": SourceArchive},
)
