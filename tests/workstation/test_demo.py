"""`make demo` for a user who is not root."""

import json

import pytest

from emulation.root.sudo import WHY
from harness.waiting import wait_for
from tests.support.workstation import PROMPT, WITH_PASSWORD, WITHOUT_PASSWORD

BOTH_LENGTHS = pytest.mark.parametrize("length", ["short", pytest.param("whole", marks=pytest.mark.systems)])


def shorten(workstation):
    workstation.write("playbooks/demo.yaml", "{workload: {zipf: {requests: 50}}, policies: [lru]}")
    for name, kind in (("emulated", "container"), ("local", "local")):
        inventory = {"name": name, "nodes": {"a": {"kind": kind, "onnxruntime": False}}}
        workstation.write(f"inventory/{name}.yaml", json.dumps(inventory))


def assert_it_ran_and_left_only_her_files(workstation, mode):
    (results,) = workstation.checkout.glob("results/demo-*")
    assert json.loads((results / "testbed.json").read_text())["mode"] == mode
    runs = json.loads((results / "summary.json").read_text())["runs"]
    assert runs and all(run["status"] != "failed" for run in runs) and (results / "report.html").exists()
    wait_for(lambda: not workstation.processes())
    assert workstation.new_files_of_others() == []


@BOTH_LENGTHS
def test_make_demo_asks_once_runs_on_containers_and_leaves_only_her_files(workstation, length):
    if length == "short":
        shorten(workstation)
    workstation.allow(WITH_PASSWORD, "Defaults requiretty, timestamp_timeout=0, umask=077")
    terminal = workstation.terminal("umask 077; make demo")
    terminal.give_password()
    screen = terminal.finish()
    assert screen.count(PROMPT) == 1 and screen.index(WHY) < screen.index(PROMPT)
    assert_it_ran_and_left_only_her_files(workstation, "emulated")


@BOTH_LENGTHS
def test_sudo_make_demo_leaves_only_her_files_and_returns_those_of_earlier_runs(workstation, length):
    if length == "short":
        shorten(workstation)
    workstation.allow(WITHOUT_PASSWORD)
    workstation.run("sudo mkdir -p results/earlier emulation/__pycache__ .venv/share")
    assert "sudo chown -R 64200:64200 /home/ada/edgebed/results" in workstation.run("make demo", status=2)
    workstation.run("sudo make demo")
    assert_it_ran_and_left_only_her_files(workstation, "emulated")


@pytest.mark.systems
def test_with_no_way_to_get_root_the_demo_says_so_and_runs_local_processes(workstation):
    shorten(workstation)
    said = workstation.run("make demo")
    assert "no terminal" in said and "The nodes are local processes" in said
    assert_it_ran_and_left_only_her_files(workstation, "local")
