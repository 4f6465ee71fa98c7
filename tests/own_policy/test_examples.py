"""The example policies of docs/own-policy.md and own-learner.md, and a mistake, simulated and live."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from harness.command import orchestrator
from harness.live import live_testbed
from harness.simulation import make_run, simulate
from orchestrator.runs.observer import Observer
from orchestrator.simulation.simulate import simulate_run
from orchestrator.workloads.build import build_workload
from tests.support.guides import blocks
from tests.support.live import run_live, updates

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "playbooks" / "own_policy"
HEURISTIC = EXAMPLES / "spare_first.py"
WORKLOAD = {"zipf": {"objects": 300, "requests": 450, "size": ["1KiB", "5KiB"]}}


def run_of(entry):
    return make_run(entry, workload=WORKLOAD)


def workload_for(run):
    return build_workload(run.playbook.workload, run.inventory, run.seed)


@pytest.fixture
def mistaken(tmp_path):
    """A run of the heuristic policy with a slip that shows on the second node alone."""
    path = tmp_path / "slip.py"
    path.write_text(
        HEURISTIC.read_text().replace("self.order, 32)", "self.order, 32 // (self.node.index != 1))")
    )
    return run_of({"file": path})


def assert_names_the_slip(failure):
    assert re.search(r"\bn1\b", failure)
    assert "ZeroDivisionError" in failure
    assert 'slip.py", line 23, in victim' in failure
    assert "32 // (self.node.index != 1)" in failure


def test_the_pages_show_the_files_as_they_are():
    assert HEURISTIC.read_text() in blocks("own-policy.md", "python")
    assert "\n\n".join(blocks("own-learner.md", "python")) == (EXAMPLES / "doorman.py").read_text()


def test_both_examples_beat_lru_in_their_playbook(tmp_path):
    files = ROOT / "inventory" / "local.yaml", EXAMPLES / "own_policy.yaml"
    orchestrator("simulate", *files, "--out", tmp_path / "out", "--no-report", "--jobs", 1)
    lru, heuristic, learner = json.loads((tmp_path / "out" / "summary.json").read_text())["runs"]
    assert (heuristic["policy"], learner["policy"]) == ("spare_first", "doorman")
    assert max(heuristic["cost_per_byte"], learner["cost_per_byte"]) < lru["cost_per_byte"]
    assert learner["updates"] > 0


def test_an_installed_package_offers_a_policy_by_entry_point(tmp_path, monkeypatch):
    (tmp_path / "my_policies.py").write_text(HEURISTIC.read_text())
    metadata = tmp_path / "my_policies-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: my-policies\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[edgebed.policies]\nspare-first = my_policies\n")
    monkeypatch.syspath_prepend(tmp_path)
    installed, from_file = simulate(run_of("spare-first")), simulate(run_of({"file": HEURISTIC}))
    assert np.array_equal(installed.outcome, from_file.outcome)
    assert not np.array_equal(installed.outcome, simulate(run_of("lru")).outcome)


def test_a_simulated_mistake_gives_its_line_and_node(mistaken):
    assert_names_the_slip(simulate_run(mistaken, workload_for(mistaken)).failure)


def test_on_containers_a_mistake_is_named_and_the_examples_then_run(tmp_path, mistaken):
    heuristic, learner = run_of({"file": HEURISTIC}), run_of({"file": EXAMPLES / "doorman.py", "window": 20})
    with live_testbed(tmp_path, learner, emulate=True) as driver:
        assert_names_the_slip(driver.execute(mistaken, workload_for(mistaken), Observer()).failure)
        live = run_live(driver, replace(heuristic, number=1))
        assert np.array_equal(live.outcome, simulate(heuristic).outcome)
        assert updates(run_live(driver, replace(learner, number=2))) > 0
