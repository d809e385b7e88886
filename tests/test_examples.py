"""The manual's Python runs as it is printed."""

import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def page(name):
    return next((ROOT / "docs").rglob(name)).read_text()


def examples(text):
    return re.findall(r"```python\n(.*?)```", text, re.DOTALL)


def run_python(code, folder, **environment):
    command = [sys.executable, "-W", "error::DeprecationWarning:__main__", "-c", code]
    done = subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_api_page_lists_names_that_exist_and_all_of_maoi_s_own():
    rows = dict(re.findall(r"^\| `(maoi[\w.]*)` \| (.*) \|$", page("programming/api.md"), re.MULTILINE))
    listed = {path: set(re.findall(r"`(\w+)`", names)) for path, names in rows.items()}
    for path, names in listed.items():
        assert [name for name in names if not hasattr(importlib.import_module(path), name)] == []
    for path in ("maoi", "maoi.agent.policy"):
        assert listed[path] == set(importlib.import_module(path).__all__)


def test_the_api_page_runs(tmp_path):
    printed = run_python("\n".join(examples(page("programming/api.md"))), tmp_path)
    assert "command start" in printed and "engine=" in printed and "interval_s" in printed


def test_a_sensor_a_meter_and_an_output_are_each_a_file_and_a_line(tmp_path):
    text = page("programming/extending.md").partition("## A network")[0]  # test_catalog.py adds a network
    package = tmp_path / "copy" / "maoi"
    shutil.copytree(ROOT, package, ignore=shutil.ignore_patterns(".*", "build", "tests", "docs", "runs"))
    for name, code in zip(re.findall(r"^`(\S+\.py)`:$", text, re.MULTILINE), examples(text), strict=True):
        (package / name).write_text(code)
    places = [
        ("agent/sensors/live/opening.py", "_Opener]] = [\n", "    {},\n"),
        ("core/settings/power.py", "METERS = (", "{}, "),
        ("core/settings/outputs.py", "class OutputSettings(Typed):\n", "    {}\n"),
    ]
    for (name, after, form), line in zip(places, re.findall(r"Add `(.+?)` to", text), strict=True):
        (package / name).write_text((package / name).read_text().replace(after, after + form.format(line)))
    (tmp_path / "class/plug").mkdir(parents=True)
    (tmp_path / "class/plug/watts").write_text("3")
    code = """
import maoi, pathlib
from maoi.agent.outputs import open_sinks
from maoi.profiling.meters.discovery import find_source

print(find_source("auto", pathlib.Path()).watts())
settings = maoi.load_settings(overrides={"sensors": {"mic": "noise"}, "outputs": {"bell": True}})
print(open_sinks(settings)[0].name, next(maoi.Agent(settings).run()).health["audio"].state)
"""
    assert run_python(code, tmp_path, PYTHONPATH=str(package.parent)).split() == ["3.0", "bell", "ok"]
