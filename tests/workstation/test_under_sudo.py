"""`sudo orchestrator ...` acts as the user who called it, and still finds what root deployed."""

import json
import shutil

import pytest

from harness.waiting import wait_for
from tests.support.boards import public_key
from tests.support.workstation import ADA, LAB_GROUP, WITHOUT_PASSWORD, make_workstation

SUDO = "sudo .venv/bin/orchestrator"
NOT_ROOT = "This command runs as root, not as ada"


def write_files(workstation, node):
    workstation.allow(WITHOUT_PASSWORD)
    workstation.write("bed.yaml", json.dumps({"name": "bed", "nodes": {"a": {"onnxruntime": False, **node}}}))
    workstation.write("play.yaml", "{workload: {zipf: {requests: 30}}, policies: [lru, fifo]}")


@pytest.fixture
def in_the_lab(tmp_path):
    yield from make_workstation(tmp_path, own_network=False)


def test_a_board_is_reached_with_her_config_known_hosts_agent_and_groups(lab, in_the_lab):
    workstation, board = in_the_lab, lab.add("pi")
    write_files(workstation, {"kind": "ssh", "host": "shelf"})
    only_her_group = f'Match exec "id -G | grep -qw {LAB_GROUP}"\n User pi\n'
    workstation.write("../.ssh/config", f"Host shelf\n HostName {board.address}\n{only_her_group}")
    workstation.write("../.ssh/known_hosts", f"{board.address} {public_key(board.host_keys[0])}\n")
    workstation.write("key", lab.key.read_text()).chmod(0o600)
    said = workstation.run(f"ssh-agent sh -c 'ssh-add -q key && rm key && {SUDO} deploy bed.yaml --dry-run'")
    assert "would change" in said
    assert workstation.new_files_of_others() == []


def test_her_own_state_folder_is_used_with_and_without_sudo(workstation):
    write_files(workstation, {"kind": "local"})
    export = "export XDG_STATE_HOME=$HOME/states"
    workstation.run(f"{export}; {SUDO} deploy bed.yaml")
    wait_for(lambda: {process.info["uids"].real for process in workstation.processes()} == {ADA})
    assert "is down" in workstation.run(f"{export}; orchestrator down bed.yaml")
    assert workstation.processes() == workstation.new_files_of_others() == []


def test_results_may_go_where_only_root_can_write_and_are_hers(workstation):
    write_files(workstation, {"kind": "local"})
    workstation.run(f"{SUDO} simulate bed.yaml play.yaml --out /var/lib/runs/first --no-report")
    assert (workstation.folder / "var/lib/runs/first/summary.json").exists()
    assert workstation.new_files_of_others() == []


@pytest.mark.parametrize("kind", ["local", pytest.param("container", marks=pytest.mark.systems)])
def test_what_root_deployed_is_found_resumed_and_taken_down(workstation, kind):
    """Plain root leaves what a529cee left under sudo: its state in root's home, and results of root's."""
    write_files(workstation, {"kind": kind})
    run, out = "run bed.yaml play.yaml --out all/out --no-report", workstation.checkout / "all/out"
    earlier = f"export PYTHONDONTWRITEBYTECODE=1; orchestrator deploy bed.yaml && orchestrator {run}"
    workstation.run(earlier, user="root")
    shutil.rmtree(max(out.glob("runs/*")))

    said = workstation.run(f"{SUDO} status bed.yaml")
    assert NOT_ROOT in said and "running" in said
    assert "1 of 2 runs are already in all/out" in workstation.run(f"{SUDO} {run}")
    assert len(list(out.glob("runs/*/run.json"))) == 2 and workstation.new_files_of_others("home") == []
    assert "is down" in workstation.run(f"{SUDO} down bed.yaml")
    assert workstation.processes() == []
    assert NOT_ROOT not in workstation.run(f"{SUDO} status bed.yaml")
    workstation.run(f"{SUDO} down bed.yaml --purge")
    assert list(workstation.folder.glob("root/.local/state/edgebed/*")) == []


def test_tests_and_benchmarks_stay_root_under_sudo_and_leave_her_no_file_of_roots(workstation):
    workstation.allow(WITHOUT_PASSWORD)
    said = workstation.run("sudo scripts/isolated .venv/bin/orchestrator init /root/examples; ls -d */__*__")
    assert (workstation.folder / "root/examples/playbooks/demo.yaml").stat().st_uid == 0
    assert "orchestrator/__pycache__" in said and workstation.new_files_of_others("home") == []
