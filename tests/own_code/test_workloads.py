"""A user's own workload generator, as docs/own-workload.md describes it."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from orchestrator import InputError, run, simulate
from orchestrator.cli import app
from orchestrator.cli.file_check import check_files
from orchestrator.config.examples import write_examples
from orchestrator.workloads.generators import own
from tests.own_code.packages import install
from tests.support.campaigns import Experiment

ROOT = Path(__file__).parents[2]
FLASH = ROOT / "playbooks" / "own_workload" / "flash.py"
SHORT = {"file": "flash.py", "seconds": 3}
ROWS = [(5, "b", "x", 100), (5, "a", "7", 300), (6.5, "b", "x", 100), (9, "a", "é", 50)]


def with_generator(folder, body, options="pass", generator=None, **workload):
    (folder / "mine.py").write_text(
        "import dataclasses, itertools, pathlib, sys\nimport numpy as np, pyarrow as pa\n"
        "from orchestrator import WorkloadGenerator\n"
        "class Mine(WorkloadGenerator):\n"
        f"    @dataclasses.dataclass\n    class Options:\n        {options}\n"
        f"    def requests(self, nodes, random):\n        {body}\n",
        encoding="utf-8",
    )
    return Experiment(folder, workload={"generator": generator or "mine.py", **workload})


def with_flash(folder, generator=SHORT, **playbook):
    shutil.copy(FLASH, folder)
    return Experiment(folder, workload={"generator": generator}, **playbook)


def rows_of(results, number=0):
    table = results.series(number).select(["time", "node", "key", "size"])
    return [tuple(row.values()) for row in table.to_pylist()]


def checked(experiment):
    return list(check_files(experiment.inventory, experiment.playbook))


def test_the_example_is_on_the_page_and_its_sweep_runs(tmp_path):
    assert FLASH.read_text() in (ROOT / "docs" / "own-workload.md").read_text()
    list(write_examples(tmp_path))
    files = tmp_path / "inventory/local.yaml", tmp_path / "playbooks/own_workload/own_workload.yaml"
    results = simulate(*files, tmp_path / "out", report=False)
    for each in results.runs:  # 10 s of the crowd, at 40 requests a second times the peak
        news = sum(key.startswith("news") for _, _, key, _ in rows_of(results, each["run"]))
        assert news == pytest.approx(400 * (each["params"]["workload.generator.peak"] - 1), rel=0.15)
    assert len(results.runs) == 6


@pytest.mark.parametrize(
    "body",
    [
        f"return {ROWS}",
        "yield from [[5, 1, 'x', 100.0], (5, 'a', 7, 300), (6.5, np.int8(1), 'x', 100), (9, 0, 'é', 50)]",
        f"return dict(zip(['time', 'node', 'object', 'size'], map(np.array, zip(*{ROWS}))))",
        f"return pa.table(list(map(list, zip(*{ROWS}))), ['time', 'node', 'object', 'size'])",
    ],
)
def test_each_form_gives_the_same_requests(tmp_path, monkeypatch, body):
    monkeypatch.setattr(own, "BLOCK", 3)
    assert rows_of(with_generator(tmp_path, body).simulate()) == [(t - 5, *rest) for t, *rest in ROWS]


@pytest.mark.parametrize("keys", [{}, {"start": 1, "end": 40, "sample": "60%", "limit": 90, "scale": 2}])
def test_it_runs_as_a_trace_of_the_same_requests_does(tmp_path, keys):
    objects = np.random.default_rng(3).integers(80, size=500).tolist()
    rows = [(n / 10, "ab"[n % 3 % 2], f"o{each}", 1000 + 40 * each) for n, each in enumerate(objects)]
    with (tmp_path / "trace.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("time", "node", "object", "size"), *rows])
    generated = with_generator(tmp_path, f"return {rows}", **keys).simulate()
    traced = Experiment(tmp_path / "t", workload={"trace": "../trace.csv", **keys}).simulate()
    assert generated.runs == traced.runs
    assert 0 < traced.runs[0]["hit_ratio"] < 1


def test_an_endless_generator_is_read_only_as_far_as_needed(tmp_path, monkeypatch):
    monkeypatch.setattr(own, "BLOCK", 8)
    monkeypatch.setattr(own, "MAX_TUPLES", 100)
    endless = "return ((n, 0, n) for n in itertools.count())"
    assert "of 30 requests" in checked(with_generator(tmp_path, endless, start=20, limit=30))[1]
    assert "of 50 requests" in checked(with_generator(tmp_path, endless, end=50))[1]
    with pytest.raises(InputError, match="may never end"):
        checked(with_generator(tmp_path, endless))


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ("None", "returned nothing. Yield tuples"),
        ("[]", "gave no request"),
        ("{'time': [], 'node': [], 'object': []}", "gave no request"),
        ("np.arange(9), np.zeros(9), np.arange(9)", "request 0 is array.*return a dict"),
        ("[(0, 0, 1, 5), (1, 0, 1)]", "request 1 has 3 values"),
        ("[(0, 0, 1), (2, 0, 1), (1, 0, 1)]", "request 2 has the time 1. .* Sort"),
        ("[(0, 0, 1), (np.nan, 0, 1)]", "request 1 has the time nan"),
        ("[(0, 0, 1), ('noon', 0, 1)]", "request 1 has the time 'noon'"),
        ("[(1.7e12, 0, 1)]", "Give seconds"),
        ("[(0, 2, 1)]", "the node 2. .* from 0 to 1"),
        ("[(0, -1, 1)]", "the node -1"),
        ("[(0, 0.5, 1)]", "the node 0.5"),
        ("[(0, 'c', 1)]", "the node 'c'"),
        ("[(0, 0, 1), (0, 0, None)]", "request 1 has the object None"),
        ("[(0, 0, 1.5)]", "the object 1.5"),
        ("[(0, 0, (1, 2))]", "the object .1, 2."),
        ("[(0, 0, 1, 0)]", "the size 0"),
        ("[(0, 0, 1, 2.5)]", "the size 2.5"),
        ("[(0, 0, 1, 10**400)]", "the size 1000"),
        ("[(0, 0, 'x', 5), (0, 0, 'y', 5), (0, 0, 'x', 6)]", "'x' has 5 bytes in request 0, and 6"),
        ("{'time': [0, 1], 'node': [0], 'object': [1, 2]}", "time 2, node 1, object 2"),
        ("{'time': [0], 'node': [0], 'object': [1], 'sizes': [1]}", "Did you mean 'size'"),
        ("{'time': [0], 'node': [0], 'object': [1], 'size': 9}", "'size' is not a flat list"),
        ("{'time': [0], 'object': [1]}", "no column 'node'"),
    ],
)
def test_bad_output_names_the_file_and_the_request(tmp_path, monkeypatch, returned, message):
    monkeypatch.setattr(own, "BLOCK", 2)
    with pytest.raises(InputError, match=f"mine.py: .*{message}"):
        checked(with_generator(tmp_path, f"return {returned}"))


@pytest.mark.parametrize("body", ["return 1 / 0", "yield 0, 0, 1; nodes[5]", "sys.exit(3)", "return ("])
def test_an_exception_shows_only_the_users_lines(tmp_path, body):
    with pytest.raises(InputError) as raised:
        checked(with_generator(tmp_path, body))
    assert 'mine.py", line 9' in str(raised.value)
    assert body in str(raised.value)
    assert str(ROOT / "orchestrator") not in str(raised.value)


@pytest.mark.parametrize(
    ("workload", "message"),
    [
        ({"generator": {"file": "flash.py", "peek": 2}}, "generator.peek: .* Did you mean 'peak'"),
        ({"generator": {"file": "flash.py", "peak": "high"}}, "generator.peak: should be a valid number"),
        ({"generator": "flash.py", "limt": 5}, "Did you mean 'limit'"),
        ({"generator": "flash.py", "zipf": {}}, "one source"),
        ({"generator": "gone.py"}, "cannot read .*gone.py"),
        ({"generator": "zipf"}, "a key of `workload` itself"),
        ({"generator": None}, "the generator is not named"),
        ({"generator": str(ROOT / "playbooks/own_metric/fairness.py")}, "no subclass of .*WorkloadGenerator"),
        ({"file": "flash.py", "peak": 3}, "go under `generator`"),
        ("flash.py", "go under `generator`"),
    ],
)
def test_a_mistake_in_the_playbook_has_its_place_and_remedy(tmp_path, workload, message):
    shutil.copy(FLASH, tmp_path)
    with pytest.raises(InputError, match=f"playbook.yaml:1: workload.*{message}"):
        checked(Experiment(tmp_path, workload=workload))


def test_check_tries_each_point_of_a_sweep_and_warns_of_unseeded_draws(tmp_path, caplog):
    checked(with_flash(tmp_path))
    assert not caplog.text
    checked(with_generator(tmp_path, "return [(0, 0, 1, np.random.default_rng().integers(1, 2**40))]"))
    assert "different requests for the same seed" in caplog.text
    with pytest.raises(InputError, match="ZeroDivisionError"):
        checked(with_flash(tmp_path, "flash.py", sweep={"workload.generator.rate": [1, 0]}))


def test_its_text_options_and_data_identify_a_run_and_the_folder_has_them(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    (home / "names.txt").write_text("p q p")
    body = "return [(0, 0, name, self.options.size) for name in self.options.names.read_text().split()]"

    def experiment(body=body, size=10):
        generator = {"file": "mine.py", "names": "names.txt", "size": size}
        return with_generator(home, body, "names: pathlib.Path; size: int = 1", generator)

    out = tmp_path / "out"
    first = experiment().simulate(out)
    assert rows_of(first) == [(0, "a", name, 10) for name in "pqp"]
    for edit in ({"size": 11}, {"body": f"{body}[:2]"}):
        with pytest.raises(InputError, match="differs in its workload"):
            experiment(**edit).simulate(out)
    (home / "names.txt").write_text("p q q")
    with pytest.raises(InputError, match="differs in its workload"):
        experiment().simulate(out)
    shutil.rmtree(home)
    for target in (out, tmp_path / "again"):
        assert (
            simulate(out / "inventory.yaml", out / "playbook.yaml", target, report=False).runs == first.runs
        )


def test_objects_are_the_paths_of_an_origin_folder(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "a b.txt").write_text("12345")
    workload = with_generator(tmp_path, "return [(0, 0, '/a b.txt')]").playbook.read_text()
    results = Experiment(tmp_path, {"origin": {"folder": "site"}}, **json.loads(workload)).simulate()
    assert rows_of(results) == [(0, "a", "a%20b.txt", 5)]


def test_a_package_offers_one_by_entry_point(tmp_path, monkeypatch):
    source = f"{FLASH.read_text()}\nclass Other(FlashCrowd): pass\n"
    install(tmp_path / "site", monkeypatch, "edgebed.workloads", "flash = {0}:FlashCrowd\nboth = {0}", source)
    installed = with_flash(tmp_path, {"name": "flash", "seconds": 3}).simulate(tmp_path / "installed")
    assert rows_of(installed) == rows_of(with_flash(tmp_path).simulate())
    for name, message in (("flsh", "Did you mean 'flash'"), ("both", "defines FlashCrowd and Other")):
        with pytest.raises(InputError, match=message):
            checked(with_flash(tmp_path, name))


def test_the_trace_command_describes_and_converts_it(tmp_path):
    saved = tmp_path / "saved.csv"
    arguments = ["trace", FLASH, "--option", "seconds=3", "--nodes", 2, "--json", "--convert", saved]
    facts = json.loads(CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout)
    (direct,) = with_flash(tmp_path).simulate().runs
    assert facts["requests"] == sum(direct["requests"].values())
    assert Experiment(tmp_path / "t", workload={"trace": str(saved)}).simulate().runs == [direct]


def test_workers_and_live_nodes_give_the_same_requests_and_metric(tmp_path):
    metrics = [str(ROOT / "playbooks/own_metric/fairness.py")]
    experiment = with_flash(tmp_path, SHORT | {"seconds": 1}, seeds=[1, 2], metrics=metrics)
    simulated = experiment.simulate(jobs=2)
    live = run(experiment.inventory, experiment.playbook, tmp_path / "live", report=False)
    assert rows_of(live, 0) == rows_of(simulated, 0) != rows_of(simulated, 1)
    assert [each["fairness"] for each in live.runs] == [each["fairness"] for each in simulated.runs]
    assert live.passed and 0 < live.runs[0]["fairness"] <= 1
