"""The code of the "Writing a ..." guides that no example file holds, taken from their pages."""

import json
import runpy
import shlex
import shutil
from pathlib import Path
from textwrap import indent

import pytest
from typer.testing import CliRunner

import orchestrator as package
from harness.command import orchestrator
from harness.requirements import require
from orchestrator.campaign.plan import plan_campaign
from orchestrator.cli import app
from tests.support.campaigns import Experiment
from tests.support.guides import block, blocks
from tests.support.layout_samples import Sample

ROOT = Path(__file__).parents[2]
FORMAT, KIND = "own-trace-format.md", "own-node-kind.md"


def commands(page, containing):
    """The arguments of each `orchestrator` line in a shell block."""
    lines = map(shlex.split, block(page, "sh", containing).splitlines())
    return [words[1:] for words in lines if words[0] == "orchestrator"]


def subclass(base, method):
    return f"from orchestrator import {base}\nclass Mine({base}):\n{indent(method, '    ')}"


@pytest.fixture
def checkout(tmp_path):
    """A copy of the package to edit. `python -m` finds it first when this is the working folder."""
    shutil.copytree(Path(package.__file__).parent, tmp_path / "orchestrator")
    return tmp_path


@pytest.mark.parametrize("name", ["policy", "metric", "workload"])
def test_a_guide_shows_its_playbook_as_it_is(name):
    playbook = ROOT / "playbooks" / f"own_{name}" / f"own_{name}.yaml"
    assert playbook.read_text() in blocks(f"own-{name}.md", "yaml")


def test_the_policy_with_an_option_obeys_it(tmp_path):
    (tmp_path / "small_only.py").write_text(block("own-policy.md", "python", "class SmallOnly"))
    workload = {"zipf": {"objects": 50, "requests": 300, "size": ["1KiB", "4KiB"]}}
    policies = [{"file": "small_only.py", "largest": 2048}]
    requests = Experiment(tmp_path, workload=workload, policies=policies).simulate().series(0).to_pylist()
    assert 0 < max(each["size"] for each in requests if each["outcome"] != "origin") <= 2048


def test_the_learners_playbook_has_a_frozen_control(tmp_path):
    shutil.copy(ROOT / "playbooks/own_policy/doorman.py", tmp_path)
    (tmp_path / "doorman.yaml").write_text(block("own-learner.md", "yaml", "doorman.py"))
    plan = plan_campaign(ROOT / "inventory/emulated.yaml", tmp_path / "doorman.yaml")
    assert [run.entry.learning for run in plan.runs] == [True, False, False]


def test_the_metric_over_rows_adds_up_the_peers_bytes(tmp_path):
    (tmp_path / "mine.py").write_text(subclass("Metric", block("own-metric.md", "python", "requests.rows")))
    (run,) = Experiment(tmp_path, metrics=["mine.py"]).simulate().runs
    assert run["mine"] == pytest.approx(run["bytes"]["peer"] / 600) and run["mine"] > 0


def test_the_generator_of_columns_runs(tmp_path):
    method = block("own-workload.md", "python", "10_000_000").replace("10_000_000", "100")
    (tmp_path / "mine.py").write_text(subclass("WorkloadGenerator", method))
    assert len(Experiment(tmp_path, workload={"generator": "mine.py"}).simulate().series(0)) == 100


@pytest.mark.parametrize(
    ("file", "shown"),
    [("downloads.csv", "time=at"), ("gateway.csv", "time=time"), ("gateway.py", "generator")],
)
def test_a_format_is_read_with_no_change_to_edgebed(tmp_path, monkeypatch, file, shown):
    monkeypatch.chdir(tmp_path)
    Path("downloads.csv").write_text(block(FORMAT, "csv", "handset"))
    Path("gateway.log").write_text(block(FORMAT, "text", "gateway started"))
    Path("gateway.py").write_text(block(FORMAT, "python", "class GatewayLog"))
    Path("convert.py").write_text(block(FORMAT, "python", "csv.writer"))
    runpy.run_path("convert.py")
    (words,) = commands(FORMAT, file)
    assert CliRunner().invoke(app, words).stdout.startswith(block(FORMAT, "text", shown))


def test_one_declaration_adds_a_layout(checkout):
    logs = checkout / "orchestrator/trace_layouts/logs.py"
    opening = block(FORMAT, "python", "LogLine(").removesuffix(")\n")
    logs.write_text(logs.read_text().replace(opening.splitlines(keepends=True)[0], opening))
    (checkout / "gateway.log").write_text(block(FORMAT, "text", "gateway started"))
    printed = orchestrator("trace", "gateway.log", cwd=checkout).stdout.replace(f"{checkout}/", "")
    assert printed.startswith(block(FORMAT, "text", "lab gateway"))

    (sample,) = eval("{" + block(FORMAT, "python", "Sample(") + "}", {"Sample": Sample}).values()
    (checkout / "sample.log").write_text(sample.text())
    read = json.loads(orchestrator("trace", "sample.log", "--json", cwd=checkout).stdout)
    assert sample.title in read["layout"]
    assert (read["requests"], read["bytes"]) == (len(sample.rows()), sum(row[2] for row in sample.expected()))


def test_the_background_kind_deploys_and_runs_commands(checkout):
    require("mosquitto", "nice")
    (checkout / "orchestrator/provision/kinds/background.py").write_text(block(KIND, "python", "KIND ="))
    (checkout / "background.yaml").write_text(block(KIND, "yaml", "background"))
    deploy, ask, down = commands(KIND, "deploy")
    try:
        orchestrator(*deploy, cwd=checkout)
        assert orchestrator(*ask, cwd=checkout).stdout == "patient | 19\n"
        assert orchestrator("ssh", "background.yaml", "patient", "--", "nice", cwd=checkout).stdout == "19\n"
    finally:
        orchestrator(*down, cwd=checkout)
