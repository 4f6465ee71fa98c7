import pytest

from agent_node.cluster import FAILED
from agent_node.control import messages
from harness.live import live_testbed
from harness.simulation import make_run, workload_of
from orchestrator.live.control import Control
from tests.support.live import run_live


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    with live_testbed(tmp_path_factory.mktemp("admission"), make_run()) as driver:
        yield driver


@pytest.mark.timing
@pytest.mark.timeout(60)
@pytest.mark.parametrize("step", [messages.ExtendSchedule, messages.SetClock, messages.Go])
def test_a_node_that_misses_a_step_of_its_admission_is_admitted_again(driver, monkeypatch, step):
    call_each, missed, delivered = Control.call_each, [], []

    def lose_it_once(control, run, commands):
        if not missed and isinstance(commands.get(2), step):
            missed.append(commands[2])
            commands = {node: command for node, command in commands.items() if node != 2}
        delivered.append(type(commands.get(2)))
        return call_each(control, run, commands)

    monkeypatch.setattr(Control, "call_each", lose_it_once)
    log = run_live(driver, make_run(pace={"speed": 1}), workload_of([0, 1], homes=[0, 2], times=[0, 2]))
    assert (delivered.count(messages.Start), delivered.count(messages.Go)) == (2, 1)
    assert FAILED not in log.outcome
