"""What the consumers cost the loop, and how a day-long run's report behaves. The records are made up,
and the frames are the sample video's.

python benchmarks/outputs.py
"""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import cv2

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from maoi import sample_data
from maoi.agent.outputs import Sink, open_sinks
from maoi.agent.outputs.live import LivePage
from maoi.core.settings import Settings
from maoi.core.types.events import Track
from maoi.core.types.samples import Frame, ImageSample
from support.records import PERSON, WATCHED, event, save_log, scene, start_record, update_record
from support.services.browser import chromium, plotted, visit
from support.waiting import free_port

DAY_UPDATES = 43_200
IDLE_S = 10
PUBLISHED = 500
TOLD = 100
FRAME_PERIOD_S = 0.2


def measure_consumers(folder: Path) -> None:
    dead_broker = f"127.0.0.1:{free_port()}"
    wanted = {
        "out": str(folder),
        "web": True,
        "web_port": 0,
        "metrics_port": 0,
        "mqtt": dead_broker,
        "pictures": True,
    }
    sinks = open_sinks(Settings.model_validate({"outputs": wanted}))
    waits_s = []
    for record in [start_record(watched=WATCHED), *map(update_record, range(PUBLISHED))]:
        began_s = time.perf_counter()
        for sink in sinks:
            sink.publish(record)
        waits_s.append(time.perf_counter() - began_s)
        time.sleep(0.005)
    waits_s.sort()
    median_ms, p99_ms = (1e3 * waits_s[int(share * PUBLISHED)] for share in (0.5, 0.99))
    print(
        f"handing an update to all four consumers: median {median_ms:.2f} ms, 99th percentile {p99_ms:.2f} ms"
    )

    time.sleep(2)  # for the log's last flush
    began_s = time.process_time()
    time.sleep(IDLE_S)
    print(f"between updates, with no viewer: {(time.process_time() - began_s) / IDLE_S:.3%} of a core")
    measure_watching(sinks)
    for sink in sinks:
        sink.close()


def measure_watching(sinks: Sequence[Sink]) -> None:
    """CPU time of this process on all its threads, so without the browser's."""
    bgr = cv2.VideoCapture(str(sample_data.CAMERA)).read()[1]

    def frame(start_s: float) -> Frame:
        return Frame(
            start_s, lambda: ImageSample(cv2.cvtColor(bgr, cv2.COLOR_BGR2RGB), start_s), lambda: None
        )

    scenes = [(scene(2), frame(number)) for number in range(PUBLISHED)]
    began_s = time.process_time()
    for seen in scenes:
        for sink in sinks:
            sink.see(*seen)
    print(
        f"a watched frame, with no viewer: {1e6 * (time.process_time() - began_s) / PUBLISHED:.0f} µs of CPU"
    )

    began_s = time.process_time()
    for number in range(TOLD):
        told = event("object", "person", number=number, box=PERSON), frame(PUBLISHED + number)
        for sink in sinks:
            sink.tell(*told)
        time.sleep(0.02)
    print(f"an event with its picture: {1e3 * (time.process_time() - began_s) / TOLD:.1f} ms of CPU")

    url = next(sink.url for sink in sinks if isinstance(sink, LivePage))
    with chromium() as browser, visit(browser, url) as tab:
        tab.locator(".feed img").first.wait_for()
        for name, is_moving in ("still", False), ("moving", True):
            began_s, cpu_s = time.monotonic(), time.process_time()
            for number in range(round(IDLE_S / FRAME_PERIOD_S)):
                box = PERSON.model_copy(update={"left": is_moving * number / 1000})
                seen = scene(1, tracks=[Track(number=0, box=box, is_told=True)]), frame(time.monotonic())
                for sink in sinks:
                    sink.see(*seen)
                time.sleep(FRAME_PERIOD_S)
            share = (time.process_time() - cpu_s) / (time.monotonic() - began_s)
            print(f"a viewer of a {name} scene: {share:.1%} of a core")


def measure_report(folder: Path) -> None:
    log = save_log(
        folder, (update_record(seq) if seq >= 0 else start_record() for seq in range(-1, DAY_UPDATES))
    )
    began_s = time.perf_counter()
    subprocess.run([sys.executable, "-m", "maoi", "report", folder], check=True, capture_output=True)
    usage, page = resource.getrusage(resource.RUSAGE_CHILDREN), folder / "report.html"
    print(
        f"report of {DAY_UPDATES} updates: {log.stat().st_size / 1e6:.0f} MB of log to "
        f"{page.stat().st_size / 1e6:.1f} MB of HTML in {time.perf_counter() - began_s:.1f} s "
        f"({usage.ru_utime + usage.ru_stime:.1f} s of CPU), peak memory {usage.ru_maxrss / 1e3:.0f} MB"
    )
    with chromium() as browser, visit(browser, page.as_uri()) as tab:
        plotted(tab, ".multiples")
        drawn_ms = tab.evaluate("new Promise(done => requestAnimationFrame(() => done(performance.now())))")
        print(f"opened and drawn in Chromium in {drawn_ms / 1e3:.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure_consumers(Path(scratch) / "consumers")
        measure_report(Path(scratch) / "day")
