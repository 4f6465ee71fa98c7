"""A board with a 32-bit system and Debian's own numpy."""

import contextlib
import json
import tarfile
from pathlib import Path

import pytest

from agent_node.registry import load_policy
from harness.command import write_yaml
from orchestrator.doctor.recordings import live_policies
from tests.support.selfchecks import changed, findings_of, verdicts

pytestmark = [pytest.mark.systems, pytest.mark.timeout(3000)]
RELEASED = Path(__file__).parents[1] / "release/a529cee/testbed-upgrade.tar.xz"


def released_text(file):
    with tarfile.open(RELEASED) as archive:
        member = next(each for each in archive if each.name.endswith(f"/agent_node/{file}"))
        return archive.extractfile(member).read().decode()


@pytest.fixture
def made(bed, armhf_board):
    made = bed({"arm": {**armhf_board.node, "cache": "40KiB"}}, origin={})
    assert made.deploy()["arm"]["provider"] == "numpy"
    yield made
    made.command("down", "--purge")


def test_every_policy_agrees_with_simulation_and_a_released_fault_is_found(made, armhf_board):
    assert verdicts(findings_of(made)) == dict.fromkeys(live_policies(), "agrees")

    (home,) = armhf_board.root.glob("root/.edgebed/*")
    with contextlib.ExitStack() as stack:
        for file in "numpy_graph.py", "policies/parts/active_set.py":
            stack.enter_context(changed(home, file, None, released_text(file)))
        faults = {name: found.cause for name, found in findings_of(made).items() if not found.ok}
    assert list(faults) == ["drl", "jal", "macocache", "periodic", "qlearning"]
    assert all("from dtype('int64') to dtype('int32')" in cause for cause in faults.values()), faults


def test_every_policy_runs_live(made, tmp_path):
    zipf = {"objects": 200, "alpha": 0.9, "requests": 400, "size": ["1KiB", "2KiB"]}
    entries = [{"name": name, "learn": True} if name == "actor" else name for name in live_policies()]
    playbook = write_yaml(tmp_path / "play.yaml", {"workload": {"zipf": zipf}, "policies": entries})
    runs = {}
    for command in "run", "simulate":
        made.command(command, playbook, "--out", tmp_path / command, "--no-report")
        runs[command] = json.loads((tmp_path / command / "summary.json").read_text())["runs"]
    assert [run["policy"] for run in runs["run"] if run["status"] == "complete"] == live_policies()
    for live, simulated in zip(runs["run"], runs["simulate"], strict=True):
        if load_policy(live["policy"]).learns:
            assert live["updates"] > 0, live["policy"]
        else:
            assert live["requests"] == simulated["requests"], live["policy"]
