import os

import numpy as np
import psutil
import pytest

from agent_node.cluster import FAILED, FROM_ORIGIN, LOCAL, PEER
from harness.live import live_testbed
from harness.simulation import make_run, workload_of
from orchestrator.runs.observer import Observer
from tests.support.live import run_live, updates

WORKLOAD = {"zipf": {"objects": 200, "requests": 900, "size": ["1KiB", "5KiB"]}}
MISTAKEN = """
from agent_node import Policy

class Mistaken(Policy):
    def victim(self):
        return self.no_such_thing
"""


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    with live_testbed(tmp_path_factory.mktemp("paces"), make_run()) as driver:
        yield driver


@pytest.mark.parametrize("pace", [{"rate": 600}, {"speed": 6}, {"clients": 4}])
def test_every_request_is_answered_at_each_pace(driver, pace):
    log = run_live(driver, make_run(workload=WORKLOAD, pace=pace))
    assert set(log.outcome) == {LOCAL, PEER, FROM_ORIGIN}
    assert (log.latency > 0).all()
    assert {reading.node for reading in log.sensors} == {0, 1, 2}
    if "clients" not in pace:
        due = np.arange(900) / 600 if "rate" in pace else log.workload.times / 6
        assert np.allclose(log.started, due, atol=0.002)


def test_no_trainer_starts_up_beside_a_heuristic_that_runs_before_the_learner(tmp_path):
    def trainers():
        # Unlike cmdline(), process_iter copes with a child that has ended.
        ours = [each for each in psutil.process_iter(["ppid", "cmdline"]) if each.info["ppid"] == os.getpid()]
        return {each.pid for each in ours if "trainer_process" in str(each.info["cmdline"])}

    heuristic, learner = (
        make_run(policy=name, workload=WORKLOAD, pace={"clients": 4}) for name in ("lru", "maac")
    )
    others = trainers()
    with live_testbed(tmp_path, learner) as driver:
        run_live(driver, heuristic)
        assert trainers() == others
        run_live(driver, learner)
        assert trainers() > others


def test_no_record_is_lost_while_the_broker_is_dead(driver):
    events = [{"at": 0.5, "kill": "broker"}, {"at": 2, "restart": "broker"}]
    log = run_live(driver, make_run(workload=WORKLOAD, pace={"rate": 300}, events=events))
    assert FAILED not in log.outcome
    assert sum(sum(node.requests) for node in log.nodes.values()) == 900


def test_a_run_that_ends_without_its_broker_still_collects_all(driver):
    log = run_live(
        driver, make_run(workload=WORKLOAD, pace={"clients": 1}, events=[{"at": 0.1, "kill": "broker"}])
    )
    assert FAILED not in log.outcome


def test_a_broker_that_dies_by_itself_is_restarted(driver):
    class Accident(Observer):
        happened = False

        def progress(self, log, done):
            if done > 50 and not self.happened:
                self.happened = True
                driver.testbed.kill("broker")

    log = run_live(driver, make_run(workload=WORKLOAD, pace={"rate": 600}), observer=Accident())
    assert FAILED not in log.outcome
    assert "the broker stopped unexpectedly, and was restarted" in log.degraded


def test_nodes_serve_on_while_the_trainer_is_dead(driver):
    events = [{"at_request": 600, "kill": "trainer"}]
    log = run_live(driver, make_run("maac", workload=WORKLOAD, events=events))
    assert FAILED not in log.outcome
    assert updates(log) > 0
    assert any("training reports were dropped" in reason for reason in log.degraded)


def test_learning_goes_on_after_the_trainer_restarts(driver):
    events = [{"at_request": 10, "kill": "trainer"}, {"at_request": 20, "restart": "trainer"}]
    assert updates(run_live(driver, make_run("maac", workload=WORKLOAD, events=events))) > 0


def test_without_the_origin_only_misses_fail(driver):
    events = [{"at_request": 1, "kill": "origin"}, {"at_request": 4, "restart": "origin"}]
    log = run_live(driver, make_run(events=events), workload_of([0, 0, 0, 1, 1], homes=[0, 0, 1, 0, 0]))
    assert log.outcome.tolist() == [FROM_ORIGIN, LOCAL, PEER, FAILED, FROM_ORIGIN]


@pytest.mark.timing
def test_a_restarted_node_takes_up_its_schedule(driver):
    events = [{"at": 0.5, "kill": "n2"}, {"at": 1, "restart": "n2"}]
    run = make_run(pace={"speed": 1}, events=events)
    log = run_live(driver, run, workload_of([0, 1, 0], homes=[2, 2, 2], times=[0, 0.95, 7]))
    assert log.outcome.tolist() == [FROM_ORIGIN, FAILED, LOCAL]


def test_wrong_bytes_from_the_origin_fail_the_run(driver):
    class Vandal(Observer):
        def progress(self, log, done):
            (driver.testbed.generated_folder / "0").write_bytes(b"x" * 77)

    log = driver.execute(make_run(), workload_of([0, 1], sizes=[77, 5]), Vandal())
    assert "wrong bytes" in log.failure


@pytest.mark.parametrize("pace", ["lockstep", {"rate": 100}])
def test_a_mistake_in_a_policy_names_its_node_and_the_testbed_stays_up(driver, tmp_path, pace):
    (tmp_path / "mistaken.py").write_text(MISTAKEN)
    workload = workload_of([0, 1, 1], homes=[1, 1, 1])
    log = driver.execute(make_run(str(tmp_path / "mistaken.py"), cache=1, pace=pace), workload, Observer())
    assert "node n1" in log.failure and "self.no_such_thing" in log.failure
    assert run_live(driver, make_run(cache=1), workload).outcome.tolist() == [FROM_ORIGIN, FROM_ORIGIN, LOCAL]
