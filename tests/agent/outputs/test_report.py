import csv
import json
import tracemalloc
from contextlib import closing
from pathlib import Path

import pytest
from playwright.sync_api import expect

from maoi.agent.outputs import open_sinks
from maoi.agent.outputs.runlog import read_run
from maoi.agent.report import write_report, write_table, writer
from maoi.core.errors import InputError
from maoi.core.settings import Settings
from maoi.core.tables.writing import write_csv
from maoi.core.types.records import CameraUpdate, Features, Health, NoticeRecord
from maoi.core.types.results import AudioOutput, ImageOutput, Outputs
from support.records import (
    MARKUP,
    PERSON,
    WATCHED,
    event,
    frame,
    save_log,
    start_record,
    summary_record,
    two_cameras,
    update_record,
    whole_run,
)
from support.services.browser import PHONE, drag, overflows, plotted, visit


def report_on(*logs):
    return write_report([read_run(log) for log in logs]).path.as_uri()


def test_one_run_needs_nothing_but_its_file(browser, tmp_path):
    url = report_on(save_log(tmp_path, whole_run(20)))
    assert url == (tmp_path / "report.html").as_uri()
    assert str(tmp_path) not in (tmp_path / "report.html").read_text()
    with visit(browser, url, offline=True) as page:
        for text in "12.8", "2.6% above the predicted 12.5", "Power, estimated0.75 W", "20in 40 s":
            expect(page.locator(".figures")).to_contain_text(text)
        expect(page.locator(".banner")).to_have_count(0)
        assert plotted(page, ".maoi")[1:] == [[12.825] * 20, [12.5] * 20]
        assert [column[2:] for column in plotted(page, ".power")[1:]] == [[0.75] * 18, [0.75] * 18, [1] * 18]
        time, energy = page.locator(".steps").all()
        expect(time.locator("tbody tr").last).to_have_text("forecast network20%50 ms")
        expect(energy.locator("tbody tr").first).to_have_text("image network50%750 mJ")
        expect(energy.locator("h2")).to_contain_text("estimated")
        expect(page.locator(".labels tbody tr")).to_have_text(["park bench100%20"])
        expect(page.locator(".list li")).to_have_text(["0:00stop", "0:10stop", "0:20stop", "0:30stop"])


def test_events_are_told_and_guesses_are_not(browser, maoi_cli, tmp_path):
    log = Path(__file__).parents[2] / "formats" / "run-log-v1-events.jsonl"
    done = maoi_cli(
        "report", log, "--out", tmp_path / "page.html", "--events-csv", tmp_path / "e.csv", "--json"
    )
    assert json.loads(done.stdout)["runs"][0]["events"] == 5
    with (tmp_path / "e.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = [[row[key] for key in ("at_s", "kind", "zone", "left")] for row in csv.DictReader(file)]
    assert (len(rows), rows[:2]) == (9, [["0.5", "command", "", ""], ["1.0", "object", "", "0.25"]])
    with visit(browser, (tmp_path / "page.html").as_uri(), viewport=PHONE) as page:
        expect(page.locator(".starts tbody tr")).to_have_text(
            ["“stop”1", "person1", "person in door1", "radar presence1", "gate: open1"]
        )
        expect(page.locator(".starts")).to_contain_text("5 in all; 2 more were past the rate limit")
        expect(page.locator(".list").first.locator("li").last).to_have_text(
            'a person left "door", after 2 s0:03'
        )
        expect(page.locator(".labels")).to_contain_text("50% were guesses")
        expect(page.locator(".labels tbody tr")).to_have_text(["park bench50%1"])
        assert not overflows(page)


def test_a_long_run_is_averaged_with_its_gap_and_zooms_to_every_update(browser, tmp_path):
    records = whole_run(1500)
    del records[203:453]
    with visit(browser, report_on(save_log(tmp_path, records)), has_touch=True) as page:
        assert len(plotted(page, ".psi")[0]) < 400
        drag(page, ".maoi .u-over", (0.5, 0.5), (0.55, 1.5), (0.6, 1.5))  # it leaves the plot
        times = plotted(page, ".psi")[0]
        assert (times[0], times[-1]) == pytest.approx((1500, 1800), abs=15)
        assert times == list(range(times[0], times[-1] + 1, 2))
        page.locator(".maoi .u-over").dblclick()
        assert plotted(page, ".psi")[0][-1] > 2980
        for plot in ".psi", ".maoi", ".power", ".interval", ".features", ".forecast":
            times, values = plotted(page, plot)[:2]
            assert [round(time_s, -1) for time_s, value in zip(times, values, strict=True) if value is None][
                :1
            ] == [400]

        area, touch = page.locator(".maoi .u-over").bounding_box(), page.context.new_cdp_session(page)
        for kind, shares in ("Start", [0.8]), ("Move", [0.85]), ("Move", [0.9]), ("End", []):
            points = [{"x": area["x"] + share * area["width"], "y": area["y"] + 20} for share in shares]
            touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
        expect(page.locator(".unzoom")).to_be_visible()
        assert plotted(page, ".psi")[0][0] == pytest.approx(2400, abs=15)


def test_past_the_row_limit_the_page_stops_growing(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MAX_ROWS", 100)
    short, long = (
        write_report([read_run(save_log(tmp_path / str(n), whole_run(n)))]).path for n in (100, 1000)
    )
    assert long.stat().st_size < 1.1 * short.stat().st_size
    assert '"averaged":true' in long.read_text()


def test_a_cut_log_with_markup_and_unknowns_on_a_phone(browser, tmp_path):
    name = MARKUP + "w" * 60
    said = Outputs(image=ImageOutput(label=name, confidence=1), audio=AudioOutput(text=name))
    unknown = {"power_w": None, "spent_j": {}, "psi": (None, 0.5, None), "features": Features()}
    log = save_log(
        tmp_path,
        [
            start_record(name, sources={"image": name, "audio": name}, power_meter=name, started_at=name),
            update_record(3, outputs=said, spent_s={name: 0.1}, **unknown),
            NoticeRecord(time_s=7, level="warning", subject=name, message=name),
            update_record(4, outputs=said, maoi_measured=7.5, **unknown),
            update_record(5),
        ],
    )
    log.write_bytes(log.read_bytes()[:-100])
    with visit(browser, report_on(log), viewport=PHONE, color_scheme="dark") as page:
        expect(page.locator("h1")).to_have_text(name)
        expect(page.locator(".banner")).to_contain_text(["cut short", "1 damaged line", "lacks 3 updates"])
        for text in "measured7.5", "Power, estimated–unknown":
            expect(page.locator(".figures")).to_contain_text(text)
        expect(page.locator(".steps").last).to_contain_text("Unknown")
        assert plotted(page, ".psi")[1] == plotted(page, ".power")[1] == [None, None]
        assert page.locator("main").text_content().count(name) == 9
        assert page.locator("img[src=x]").count() == 0
        assert not overflows(page)


def test_several_runs_are_compared(browser, tmp_path):
    offloaded = [
        update_record(seq, time_s=2 * seq + 0.5, place="edge", maoi_measured=9.0, spent_j={"link": 0.1})
        for seq in range(3)
    ]
    logs = [
        save_log(tmp_path / "a", whole_run(4, "home")),
        save_log(tmp_path / "b", [start_record(MARKUP, power_estimated=False), *offloaded]),
        save_log(tmp_path / "c", [start_record("stillborn")]),
    ]
    url = report_on(*logs)
    assert url == (tmp_path / "a" / "comparison.html").as_uri()
    with visit(browser, url) as page:
        expect(page.locator(".compared tbody tr")).to_have_text(
            [
                "home12.812.58.55 s–0.75 W estimated1 W6 J0%4 in 8 s",
                f"{MARKUP}cut short912.58.55 s–0.75 W1 W300 mJ100%3 in 4.25 s",
                "stillborncut short––––– estimated1 W––0 in –",
            ]
        )
        times, home, away, _ = plotted(page, ".overlay")
        assert (times[:2], home[0], away[1]) == ([0, 0.5], 12.825, 9)
        assert home[1] == 12.825  # between its own points, where a zoom may end
        expect(page.locator(".steps").last.locator("tr").last).to_have_text("Total960 mW70.6 mW–")
        page.set_viewport_size(PHONE)
        page.wait_for_timeout(100)
        assert not overflows(page)

        page.get_by_role("button", name=MARKUP).click()
        assert plotted(page, ".maoi")[1] == [9, 9, 9]
        page.get_by_role("button", name="stillborn").click()
        expect(page.locator(".figures")).to_contain_text("measured–")


def test_a_comparison_says_which_was_fresher_told_more_and_used_more(browser, tmp_path):
    def run(name, interval_s, maoi, power_w, events=0, **start):
        means = {"maoi_measured": maoi, "power_w": power_w, "spent_j": {"resnet": power_w * interval_s}}
        times = [{"time_s": time_s, "done_s": time_s} for time_s in range(interval_s, 41, interval_s)]
        updates = [update_record(seq, **when, **means) for seq, when in enumerate(times)]
        told = [event("command", "go", number=number) for number in range(events)]
        return save_log(tmp_path / name, [start_record(name, watched=WATCHED, **start), *updates, *told])

    high = run("high", 2, 11, 0.325, 9, power_budget_w=2)
    with visit(browser, report_on(run("low", 20, 69, 0.15, 4, power_budget_w=0.15), high)) as page:
        expect(page.locator(".verdict p")).to_contain_text(
            [
                "high was freshest: MAoI 11, against MAoI 69 for low.",
                "high told the most events: 9, against 4 for low.",
                "high used the most power: 0.325 W, against 0.15 W for low.",
                "The budget does not bind for high",
            ]
        )
        expect(page.locator(".steps").last.locator("tr").last).to_have_text("Total150 mW325 mW")
        stale, fresh = (bar.bounding_box()["width"] for bar in page.locator("[data-heading^=MAoI] i").all())
        assert stale < fresh
        page.goto(report_on(run("same", 2, 11.1, 0.325, 9), high))
        expect(page.locator(".verdict")).to_contain_text("about as fresh")
        expect(page.locator(".verdict")).to_contain_text("No budget binds")
        page.goto(report_on(run("radar", 2, 5, 0.1, sources={"signal": "walk.csv"}), high))
        expect(page.locator(".banner")).to_contain_text("cannot be compared")
        assert "fresh" not in page.locator(".verdict").text_content()


def test_events_come_in_time_order_with_their_pictures_and_looks_count_for_the_edge(browser, tmp_path):
    outputs = {"out": str(tmp_path), "pictures": True}
    guess = Outputs(image=ImageOutput(label="alp", confidence=0.3))
    with closing(*open_sinks(Settings(outputs=outputs))) as log:
        log.publish(two_cameras(watched=WATCHED, settings={"outputs": outputs}))
        log.tell(event("object", "person", 5, box=PERSON, source="yard"), frame(5))
        log.tell(event("command", "go", 3, 2), None)
        log.publish(update_record(0, outputs=guess, jobs={"local": 3, "edge": 9}, maoi_measured=37.5499))
    with visit(browser, report_on(tmp_path), viewport=PHONE, offline=True) as page:
        expect(page.locator(".feed li")).to_contain_text(['heard "go"', "yard: a person appeared"])
        page.locator(".feed button").click()
        expect(page.locator("dialog img")).to_have_js_property("naturalWidth", 320)
        expect(page.locator(".figures .value")).to_contain_text(["37.5", "75%"])
        expect(page.locator(".maoi .legend b").first).to_have_text("37.5")
        expect(page.locator(".labels")).to_have_count(0)


def test_a_table_is_not_held_in_memory(tmp_path):
    tracemalloc.start()
    write_csv(tmp_path / "big.csv", ["text"], (["ü" if row == 499 else "x" * 10_000] for row in range(500)))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < (tmp_path / "big.csv").stat().st_size / 5
    assert (tmp_path / "big.csv").read_bytes().startswith(b"\xef\xbb\xbftext\r\n")


def test_csv_has_a_row_an_update_and_no_formulas(tmp_path):
    formula = '=HYPERLINK("x"), Tür\nline'
    odd = update_record(
        1, outputs=Outputs(audio=AudioOutput(text=formula)), boxes=None, spent_j={}, power_w=None
    )
    log = save_log(tmp_path, [start_record("@gate"), update_record(0), odd, summary_record(2)])
    write_table([read_run(log)], tmp_path / "updates.csv")
    with (tmp_path / "updates.csv").open(encoding="utf-8-sig", newline="") as file:
        first, second = csv.DictReader(file, strict=True)

    keys = [
        "node",
        "label",
        "objects",
        "text",
        "energy_j",
        "power_w",
        "age_audio_s",
        "health_edge",
        "power_estimated",
    ]
    assert [first[key] for key in keys] == [
        "'@gate",
        "park bench",
        "1",
        "stop",
        "1.5",
        "0.75",
        "2.25",
        "",
        "True",
    ]
    assert [second[key] for key in keys] == ["'@gate", "", "", f"'{formula}", "", "", "2.25", "", "True"]
    assert [first[key] for key in ("q_aud", "psi_signal", "tft_s")] == ["256000.0", "1.1", "0.05"]


def test_csv_has_columns_for_each_of_several_cameras(tmp_path):
    cat = ImageOutput(label="cat", confidence=0.5)
    cameras = {
        "gate": CameraUpdate(age_s=9, health=Health(state="down")),
        "yard": CameraUpdate(output=cat, boxes=(), i_img=2, age_s=1.5, health=Health(state="ok")),
    }
    two = save_log(tmp_path, [two_cameras(), update_record(0, cameras=cameras)], "two.jsonl")
    write_table([read_run(save_log(tmp_path, whole_run(1))), read_run(two)], tmp_path / "updates.csv")
    with (tmp_path / "updates.csv").open(encoding="utf-8-sig", newline="") as file:
        of_one, of_two = csv.DictReader(file, strict=True)

    keys = ["label", "objects", "i_img", "age_s", "health"]
    assert [of_two[f"yard.{key}"] for key in keys] == ["cat", "0", "2.0", "1.5", "ok"]
    assert [of_two[f"gate.{key}"] for key in keys] == ["", "", "", "9.0", "down"]
    assert [of_one[f"yard.{key}"] for key in keys] == [""] * 5 and of_one["label"] == "park bench"


@pytest.mark.parametrize("write", [write_report, write_table])
def test_no_output_overwrites_a_log(tmp_path, write):
    log, other = save_log(tmp_path, whole_run(1), "saved.txt"), save_log(tmp_path, whole_run(1))
    for target, message in (log, "is a run log"), (other, "is a run log"), (tmp_path, "is a folder"):
        with pytest.raises(InputError, match=message):
            write([read_run(log)], target)
    assert read_run(log).summary == read_run(other).summary == summary_record(1)


def test_the_command(maoi_cli, tmp_path):
    save_log(tmp_path, whole_run(2, "old"))
    save_log(tmp_path, whole_run(3, "new")[:-1], "run-0002.jsonl")
    newest = maoi_cli("report", tmp_path)
    assert (newest.returncode, newest.stdout) == (0, f"Wrote {tmp_path / 'report.html'}\n")
    assert maoi_cli("report", tmp_path, "--csv", tmp_path / "report.html").returncode == 2
    assert "holds 2 runs" in newest.stderr
    assert "cut short" in newest.stderr

    both = json.loads(maoi_cli("report", tmp_path, "--all", "--json", "--csv", tmp_path / "all.csv").stdout)
    assert [(run["name"], run["updates"], run["complete"]) for run in both["runs"]] == [
        ("old", 2, True),
        ("new", 3, False),
    ]
    assert len((tmp_path / "all.csv").read_text().splitlines()) == 6

    refused = maoi_cli("report", tmp_path / "report.html")
    assert (refused.returncode, "is not a run log" in refused.stderr) == (2, True)
