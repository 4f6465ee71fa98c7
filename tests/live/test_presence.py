"""Which agent speaks for a node, when more than one has been heard."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from agent_node.settings import AgentSettings
from emulation.linux.process import wait_until
from harness.live import live_testbed
from harness.simulation import make_run, workload_of
from orchestrator.runs.observer import Observer


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    with live_testbed(tmp_path_factory.mktemp("presence"), make_run()) as driver:
        yield driver


def boot_of(state):
    return state.status and state.status.boot


@pytest.fixture
def succession(driver, monkeypatch):
    """Restarts n2. Gives the former agent's last status and will, and the way to deliver them late."""
    control, last = driver.control, {}
    deliver, state = control.connection._handler, control.nodes[2]

    def note(direction, node, rest, payload):
        deliver(direction, node, rest, payload)
        if node == 2 and "gone" not in last:
            last[rest] = direction, node, rest, payload

    monkeypatch.setattr(control.connection, "_handler", note)
    assert wait_until(lambda: "status" in last, 30)
    driver.testbed.kill("n2")
    assert wait_until(lambda: "gone" in last, 30)
    assert not control.alive(2)
    driver.testbed.restart("n2")
    assert wait_until(lambda: boot_of(state) != last["status"][3]["boot"], 30)
    return lambda kind: deliver(*last[kind])


def test_the_last_will_of_a_former_agent_does_not_count_against_its_successor(driver, succession):
    succession("gone")
    assert driver.control.alive(2)


def test_late_statuses_of_a_killed_agent_do_not_make_it_a_double(driver, succession):
    """The kernel still sends what an agent wrote behind a partition, in turn with its successor's."""
    state = driver.control.nodes[2]
    successor = state.status.boot
    for _ in range(3):
        latest = state.status
        succession("status")
        assert wait_until(lambda after=latest.clock: state.status.clock > after, 30)
    assert not state.has_a_double
    succession("status")
    assert state.status.boot == successor


def test_a_second_agent_of_a_node_fails_the_run_and_the_first_is_heard_again_without_it(driver, tmp_path):
    state = driver.control.nodes[1]
    assert wait_until(lambda: state.status, 30)
    original, home = state.status.boot, driver.testbed._state.active_nodes()["n1"].home
    settings = AgentSettings.read(Path(home, "current/settings.json"))
    path = tmp_path / "settings.json"
    path.write_text(replace(settings, port=0, folder=str(tmp_path)).to_json())
    with subprocess.Popen([sys.executable, "-m", "agent_node", path]) as double:
        try:
            assert wait_until(lambda: state.has_a_double, 60)
            log = driver.execute(make_run(), workload_of([0, 1]), Observer())
        finally:
            double.kill()
    assert "two agents respond as n1" in log.failure
    assert wait_until(lambda: state.status.boot == original and driver.control.alive(1), 30)
