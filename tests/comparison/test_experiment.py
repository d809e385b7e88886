import csv
import json
from pathlib import Path

import pytest

from maoi.comparison.experiment.analysis import estimate, over_seeds, predictions, rank_correlation, ratio
from maoi.comparison.experiment.runner import run_experiment
from maoi.comparison.experiment.spec import read_spec
from maoi.comparison.experiment.trials import Experiment
from maoi.core.errors import InputError, MaoiError

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def planned(tmp_path, head):
    def plan(text, **options):
        path = tmp_path / "experiment.toml"
        path.write_text(head + text)
        return Experiment(read_spec(path, **options), path)

    return plan


@pytest.fixture
def run(planned, tmp_path):
    return lambda text: run_experiment(planned(text), tmp_path / "out", lambda *_: None)


def test_intervals_and_ages_by_hand(run):
    jso, paper = run("budgets_w = 0.2\npolicies = ['jso', 'jso-paper']\nduration_s = 240")
    # An update: 1.2 J of networks, 0.166 J of sensors and under 0.01 J of features. The paper's has 10.82 J.
    assert jso["updates"] == pytest.approx(237 / (1.37 / 0.2), abs=1)
    assert 0.19 < jso["power_w"] <= 0.2 * 1.001
    assert jso["aoi_s"] == pytest.approx(1.37 / 0.2 + 2 + 3 + 0.04 + 0.24, rel=0.02)
    assert paper["aoi_s"] == pytest.approx(10.82 / 0.2 + 2 + 3 + 0.04 + 0.24, rel=0.02)
    assert paper["power_w"] == pytest.approx(0.2 * 1.37 / 10.82, rel=0.03)
    assert jso["failed_updates"] == paper["failed_updates"] == 0
    assert jso["command_due"] == paper["command_due"] == 48
    assert jso["command_caught"] > paper["command_caught"]


def test_a_fleet_mixes_budgets_and_speeds_and_offloads_until_its_link_dies(run, tmp_path):
    (tmp_path / "link.txt").write_text("0 5\n40 0\n1000 0\n")
    rows = run(
        "budgets_w = 0.2\npolicies = 'jso'\nduration_s = 80\nlinks = ['none', 'link.txt']\n"
        "fleets.mixed = [1, { slowdown = 2, budget_w = 0.1 }]"
    )
    quick, slow, *linked = rows
    assert [row["offloaded_share"] for row in (quick, slow)] == [0, 0]
    assert slow["updates"] == pytest.approx(77 / (2.58 / 0.1), abs=1)
    assert all(0.6 < row["offloaded_share"] < 1 and row["fallbacks"] <= 1 for row in linked)
    # Half of the time every 2 s with answers after 0.26 s, and half as without a server.
    assert linked[0]["aoi_s"] == pytest.approx((2 + 5 + 2 * 0.26 + quick["aoi_s"]) / 2, rel=0.05)
    assert linked[1]["maoi"] < slow["maoi"]
    assert all(row["keeps_budget"] for row in rows) and slow["skip_s"] != quick["skip_s"]


def test_fixed_follows_a_plan_with_an_interval_for_each_modality(run, tmp_path):
    columns = "name,offload,interval_s,interval_image_s,interval_audio_s,interval_signal_s"
    (tmp_path / "plan.csv").write_text(f"{columns}\ngate,False,4,9,12,4\nroof,False,2,2,2,2\n")
    [row] = run(
        "budgets_w = 0.05\nduration_s = 100\n"
        "policies.planned = { policy = 'fixed', settings.plan = { file = 'plan.csv', device = 'gate' } }"
    )
    assert (row["audio_aoi_s"], row["signal_aoi_s"]) == pytest.approx((6 + 2.2, 2 + 3.1), abs=0.1)
    assert not row["keeps_budget"]


def test_an_interrupted_run_resumes_and_gives_the_same_table(planned, tmp_path):
    experiment = planned("budgets_w = 0.3\npolicies = ['maoi', 'jso']\nseeds = 2\nduration_s = 20")
    rows = run_experiment(experiment, tmp_path / "whole", lambda *_: None)
    assert len({row["skip_s"] for row in rows}) == 2

    def interrupt(trial, was_done):
        if trial is experiment.trials[1]:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_experiment(experiment, tmp_path / "parts", interrupt)
    with (tmp_path / "parts/.progress.jsonl").open("a") as file:
        file.write('\n["a line that was cut sh')
    done_before = []
    run_experiment(experiment, tmp_path / "parts", lambda _, was_done: done_before.append(was_done))
    assert done_before == [True, True, False, False]
    assert [path.name for path in (tmp_path / "parts").iterdir()] == ["results.csv"]
    assert (tmp_path / "parts/results.csv").read_bytes() == (tmp_path / "whole/results.csv").read_bytes()


def test_a_policy_that_raises_is_named(run, tmp_path):
    source = "from maoi.agent.policy import Policy\nclass Bad(Policy):\n    def choose(self, state): 1 / 0\n"
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(MaoiError, match=r"mine\.py:Bad failed in choose: ZeroDivisionError"):
        run("budgets_w = 1\npolicies = ['python:mine.py:Bad']")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("policies = 'jso'", "budgets_w: Field required"),
        ("budgets_w = [0]\npolicies = 'jso'", "budgets_w.0"),
        ("budgets_w = 1\npolicies = ['jso', 'jso']", "two entries are called 'jso'"),
        ("budgets_w = 1\npolicies = 'jos'", "there is no 'jos'"),
        ("budgets_w = 1\npolicies = 'jso'\nseed = 3", "did you mean 'seeds'"),
        ("budgets_w = 1\npolicies = 'jso'\nlinks = 'absent.txt'", "cannot read .*absent.txt"),
        ("budgets_w = 1\npolicies = 'jso'\nlinks.a = { round_trip_s = 1 }", "either trace or mbit_per_s"),
        (
            "budgets_w = 1\npolicies = 'jso'\nfleets.a = { recording = 'hall' }",
            "'hall', which is no recording",
        ),
        ("budgets_w = 1\npolicies.a = { settings.plan.store = 1 }", "the policy 'a'.*did you mean 'store_s'"),
        ("budgets_w = 1\npolicies = 'jso'\nquick.seeds = 0", r"with \[quick\]: seeds"),
        ("version = 2", "needs a newer maoi"),
    ],
)
def test_a_bad_file_is_refused_before_any_run(planned, text, words):
    with pytest.raises(InputError, match=words):
        planned(text)


def test_the_shipped_experiment_has_the_example_policy_in_both_forms():
    for quick in (False, True):
        experiment = Experiment(
            read_spec(EXAMPLES / "experiment.toml", quick=quick), EXAMPLES / "experiment.toml"
        )
        assert {"maoi", "jso", "jso-paper", "threshold"} <= {trial.case.policy for trial in experiment.trials}


@pytest.mark.parametrize(
    ("count", "quantile"), [(2, 12.706), (3, 4.303), (5, 2.776), (31, 2.042), (1000, 1.962)]
)
def test_intervals_match_students_table(count, quantile):
    found = estimate([count, *[0] * (count - 1)])  # its mean and its standard error are both 1
    assert found == pytest.approx((1, 1 - quantile, 1 + quantile), abs=2e-3)


def test_an_interval_of_two_seeds_keeps_to_what_the_quantity_can_be():
    rows = [{"seed": 0, "maoi": 10, "command_caught": 0.5}, {"seed": 1, "maoi": 30, "command_caught": 1.0}]
    assert over_seeds(rows, "maoi") == pytest.approx((20, 0, 20 + 127.06), abs=0.02)
    assert over_seeds(rows, "command_caught") == (0.75, 0, 1)


def test_ratios_are_paired_and_ranks_are_spearmans():
    base = [{"seed": seed, "maoi": 10**seed} for seed in range(3)]
    assert ratio([row | {"maoi": row["maoi"] / 4} for row in base], base, "maoi") == pytest.approx([0.25] * 3)
    assert rank_correlation([1, 2, 3, 4, 5], [5, 6, 7, 8, 7]) == pytest.approx(0.8208, abs=1e-4)
    rows = [
        {"played": "a", "seed": 0, "command_wrong_share": n, "audio_maoi": n**2, "audio_aoi_s": -n}
        for n in range(4)
    ]
    [found] = predictions(rows)
    assert [each.mean for each in found[2:]] == pytest.approx([1, -1, 2])


@pytest.mark.full
def test_the_command_writes_a_table_and_pictures(maoi_cli, tmp_path, head):
    policies = f"policies = ['fixed', 'python:{EXAMPLES / 'threshold_policy.py'}:Threshold']"
    (tmp_path / "e.toml").write_text(f"{head}budgets_w = [0.1, 0.3]\n{policies}\nquick = {{ seeds = 2 }}")
    done = maoi_cli("experiment", tmp_path / "e.toml", "--quick", "--json", "--out", tmp_path)
    assert done.returncode == 0 and "fixed overspent in 4 of 4 rows" in done.stderr, done.stderr
    table = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert [float(row["maoi"]) for row in table] == [
        json.loads(line)["maoi"] for line in done.stdout.splitlines()
    ]
    for name in ("room-none-alone", "wrong-against-age"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
