"""A local worker that dies ends the campaign with a message, whichever it is and whatever it was doing."""

import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from harness.waiting import wait_for
from tests.support.campaigns import Experiment, at_the_gate, gated_policy


@pytest.fixture
def gated(tmp_path):
    """A campaign whose two workers both wait in a run, those workers in order of birth, and the gate."""
    gate = gated_policy(tmp_path)
    # The records of so many requests overfill a pipe.
    workload = {"zipf": {"objects": 50_000, "requests": 100_000}}
    experiment = Experiment(tmp_path, policies=["gated.py"], seeds=[1, 2], workload=workload)
    with experiment.start("--jobs", 2, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: len(at_the_gate(tmp_path)) == 2)
            yield process, at_the_gate(tmp_path), gate
        finally:
            process.kill()


def assert_reports_the_death(process):
    said = process.communicate(timeout=60)[1]
    assert "error: a worker died, perhaps for lack of memory" in said
    assert "Traceback" not in said
    assert process.returncode == 1


@pytest.mark.parametrize("which", [0, 1])
def test_in_a_run(gated, which):
    process, workers, _ = gated
    workers[which].kill()
    assert_reports_the_death(process)
    assert not workers[1 - which].is_running()


def test_halfway_through_sending_its_result(gated):
    process, workers, gate = gated
    campaign = psutil.Process(process.pid)
    campaign.suspend()
    wait_for(lambda: campaign.status() == psutil.STATUS_STOPPED)
    gate.touch()
    wait_for(lambda: all(map(is_stuck_sending, workers)))
    for worker in workers:
        worker.kill()
    campaign.resume()
    assert_reports_the_death(process)


def test_a_script_without_a_main_guard_is_told_of_it(tmp_path):
    Experiment(tmp_path, seeds=[1, 2])
    (tmp_path / "script.py").write_text(
        "from orchestrator import simulate\nsimulate('inventory.yaml', 'playbook.yaml', 'out', jobs=2)\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120, check=False
    )
    assert 'under `if __name__ == "__main__":`' in done.stderr.splitlines()[-1]
    assert "lack of memory" not in done.stderr


def is_stuck_sending(worker):
    """Asleep in a system call whose arguments are a socket, a buffer and a large size."""
    call = Path(f"/proc/{worker.pid}/syscall").read_text().split()
    if len(call) < 4:  # running, or not in a call
        return False
    descriptor, _, size = (int(argument, 16) for argument in call[1:4])
    return Path(f"/proc/{worker.pid}/fd/{descriptor}").is_socket() and size > 2**16
