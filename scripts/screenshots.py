"""Takes the pictures in docs/figures from real runs on the sample clips.

python scripts/screenshots.py [--detector NAME] [FOLDER]

With a FOLDER, it also saves each page there at desktop and phone width, light and dark. It takes a
few minutes. The pictures in the docs were taken with the Inter font installed.
"""

import argparse
import io
import itertools
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import httpx
from PIL import Image

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from support.services.browser import DESKTOP, PHONE, chromium, visit  # noqa: E402
from support.waiting import free_port, wait_until  # noqa: E402

MAOI = [sys.executable, "-m", "maoi"]
MAX_BYTES = 400_000
PATIENCE_S = 600
ZONES = "[objects]\nzones.crossing = [[0.42, 0.38], [0.8, 0.36], [0.9, 0.6], [0.4, 0.62]]\n"
OTHER_NODES = {
    "workshop": ["--camera", str(ROOT / "sample_data" / "camera.mp4"), "--power-budget", "0.12"],
    "hallway": ["--mic", str(ROOT / "sample_data" / "mic.flac"), "--radar", "simulated"],
}


@contextmanager
def running(*arguments: object) -> Iterator[None]:
    with subprocess.Popen([*MAOI, *map(str, arguments)], stdout=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


def json_at(url: str) -> Any:
    try:
        return httpx.get(url).raise_for_status().json()
    except httpx.HTTPError:
        return None


def save(page: Any, name: str, last_part: str) -> None:
    """From the top down to `last_part`. A picture over the limit is reduced to 256 colours."""
    page.locator(last_part).wait_for()
    page.wait_for_timeout(3000)
    box = page.locator(last_part).bounding_box()
    clip = {"x": 0, "y": 0, "width": page.viewport_size["width"], "height": box["y"] + box["height"] + 12}
    path = ROOT / "docs" / "figures" / f"{name}.png"
    picture = Image.open(io.BytesIO(page.screenshot(full_page=True, clip=clip))).convert("RGB")
    picture.save(path, optimize=True)
    if path.stat().st_size > MAX_BYTES:
        picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=2).save(path, optimize=True)
    if path.stat().st_size > MAX_BYTES:
        sys.exit(f"{path} is over {MAX_BYTES} bytes")


def save_variants(browser: Any, url: str, name: str, folder: Path | None) -> None:
    for viewport, scheme in itertools.product((DESKTOP, PHONE), ("light", "dark")) if folder else ():
        with visit(browser, url, viewport=viewport, color_scheme=scheme) as page:
            page.locator(".chart canvas").first.wait_for()
            page.screenshot(path=folder / f"{name}-{viewport['width']}-{scheme}.png", full_page=True)


def busy_moment(live_url: str) -> Any:
    """The page's news, if its plots have filled, people are about, and a word has been heard."""
    news = json_at(f"{live_url}/state?picture=")
    state = (news or {}).get("state") or {}
    if not state.get("update") or state["update"]["seq"] < 12:
        return None
    scene = news["scene"]
    is_busy = scene["present"] and all(place["is_occupied"] for place in scene["places"])
    return news if state["words"] and is_busy else None


def hold_still(page: Any, news: Any) -> None:
    again = news | {"feed": news["feed"] | {"entries": []}}
    page.route(
        "**/state?*", lambda route: route.fulfill(json=news if "have=&" in route.request.url else again)
    )
    page.reload()


def main(runs: Path, detector: str | None, folder: Path | None) -> None:
    config = runs / "settings.toml"
    config.write_text(ZONES + (f"[models]\ndetector = {json.dumps(detector)}\n" if detector else ""))
    edge_port, live_port = free_port(), free_port()
    edge, live = f"http://127.0.0.1:{edge_port}", f"http://127.0.0.1:{live_port}"
    node = ["run", "--edge", edge, "--duration", 3600, "--config", config]
    with chromium() as browser:
        with ExitStack() as stack:
            stack.enter_context(
                running("serve", "--config", config, "--port", edge_port, "--set", "name=basement")
            )
            wait_until(lambda: json_at(f"{edge}/fleet/view"), PATIENCE_S)
            gate = [
                "--name",
                "gate",
                "--power-budget",
                0.5,
                "--web-port",
                live_port,
                "--out",
                runs / "edge",
                "--pictures",
            ]
            stack.enter_context(running(*node, *gate))
            for name, flags in OTHER_NODES.items():
                stack.enter_context(running(*node, "--name", name, *flags))
            wait_until(lambda: json_at(f"{live}/state"), PATIENCE_S)
            with visit(browser, f"{edge}/fleet", viewport={"width": 1280, "height": 400}) as fleet:
                news = wait_until(lambda: fleet.wait_for_timeout(400) or busy_moment(live), PATIENCE_S)
                save(fleet, "fleet", "footer")
            with visit(browser, live, viewport={"width": 1360, "height": 900}, color_scheme="dark") as page:
                hold_still(page, news)
                save(page, "live", ".senses")
            with visit(browser, f"{live}/#history", viewport=PHONE, locale="en-GB") as page:
                page.get_by_label("Label").select_option("person")
                save(page, "history", ".history li >> nth=3")
            save_variants(browser, live, "live", folder)
            save_variants(browser, f"{edge}/fleet", "fleet", folder)

        local = ["run", "--fast", "--duration", "120", "--name", "gate", "--power-budget", "0.3"]
        subprocess.run(
            [*MAOI, *local, "--config", config, "--out", runs / "local", "--pictures"],
            check=True,
            stdout=subprocess.DEVNULL,
        )
        subprocess.run([*MAOI, "report", runs / "local"], check=True)
        subprocess.run([*MAOI, "report", runs / "local", runs / "edge"], check=True)
        report = (runs / "local" / "report.html").as_uri()
        with visit(browser, report, viewport={"width": 1280, "height": 1000}) as page:
            save(page, "report", ".pair:has(.steps)")
        save_variants(browser, report, "report", folder)
        save_variants(browser, (runs / "local" / "comparison.html").as_uri(), "comparison", folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--detector", help="as the setting models.detector")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), **vars(parser.parse_args()))
