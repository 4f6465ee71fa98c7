"""The audit passes a faithful log, and finds each kind of flaw."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from harness.chaos.audit import Fate, audit
from harness.chaos.faults import Action
from harness.chaos.records import NodeRecords, Record
from harness.chaos.traffic import Exchange, Served, Traffic

HIT = Served("local")
BROKER_AWAY = [("kill", "broker", 8, 8.1), ("restart", "broker", 11, 11.1)]
PARTITION = [("partition", "a", 8, 8.1), ("heal", "a", 11, 11.1)]


class Story:
    """Request n is due at n / 100 s. The agent is killed at 10 s, starts at 12 s and rejoins at 13 s."""

    def __init__(self, *actions, started=12, rejoined=13):
        self.actions = [("kill", "a", 9.8, 10.1), ("restart", "a", 11.5, started + 0.1), *actions]
        self.traffic, self.records, self.doubled = Traffic(), [], Counter()
        self.traffic.pulses[b"1"] = (np.arange(2001) / 200).tolist()
        self.traffic.pulses[b"2"] = np.arange(started, 30, 0.005).tolist()
        for number in range(3000):
            due = number / 100
            self.records.append(Record(number, due, due, True, HIT))
            self.traffic.exchanges[due].append(Exchange(due, due + 0.001, HIT, 200))
            if 10 <= due < rejoined:
                self.skip(number)

    def lose(self, *numbers):
        for number in numbers:
            self.records[number] = replace(self.records[number], reported=False, served=None)
        return self

    def skip(self, number):
        del self.traffic.exchanges[number / 100]
        return self.lose(number)

    def fail(self, number, status=502):
        self.records[number] = replace(self.records[number], served=None)
        self.traffic.exchanges[number / 100] = [Exchange(number / 100, number / 100 + 0.001, None, status)]
        return self

    def audit(self):
        totals = Counter(record.served.outcome if record.served else "failed" for record in self.records)
        records = {"a": NodeRecords(self.records, totals + self.doubled)}
        return audit(records, {"a": self.traffic}, [Action(*action) for action in self.actions])

    def passes(self):
        found = self.audit()
        assert found.violations == []
        return found.fates

    def violation(self):
        (violation,) = self.audit().violations
        return violation


def test_a_faithful_log_passes():
    assert Story().passes() == {Fate.RECORDED: 2700, Fate.AGENT_DOWN: 200, Fate.AGENT_REJOINING: 100}


@pytest.mark.parametrize("number", [500, 2999])
def test_a_lost_record(number):
    assert f"request {number}, due at {number / 100:.3f} s, has no record" in Story().lose(number).violation()


def test_a_doubled_record():
    story = Story()
    story.doubled["local"] = 1
    assert "its totals are {'local': 2701" in story.violation()


def test_a_request_issued_twice():
    story = Story()
    story.traffic.exchanges[5.0] *= 2
    assert "issued twice" in story.violation()


@pytest.mark.parametrize("served", [Served("peer", 1), Served("local", shared=True), None])
def test_a_record_of_another_outcome(served):
    story = Story()
    story.records[500] = replace(story.records[500], served=served)
    assert "is recorded as" in story.violation()


def test_a_record_of_a_request_that_was_never_issued():
    story = Story()
    story.records[1100] = replace(story.records[1100], reported=True, served=HIT)
    assert "has a record, but was never issued" in story.violation()


def test_the_window_before_a_kill():
    assert Story().lose(*range(995, 1000)).passes()[Fate.LOST_IN_BATCH] == 5
    assert "request 994," in Story().lose(994).violation()


@pytest.mark.parametrize("outage", [BROKER_AWAY, PARTITION])
def test_the_window_without_a_broker(outage):
    assert Story(*outage).lose(950).passes()[Fate.LOST_BEFORE_SPOOL] == 1
    assert "request 949," in Story(*outage).lose(949).violation()


@pytest.mark.parametrize("gone, back", [(2, 3), (9.9, 11)])
def test_an_outage_before_or_after_a_batch_does_not_excuse_it(gone, back):
    story = Story(("kill", "broker", gone, gone), ("restart", "broker", back, back))
    assert "request 960," in story.lose(960).violation()


def test_a_full_disk_lengthens_the_window_only_without_a_broker():
    full = ("full disk", "a", 8, 11)
    assert Story(full, *BROKER_AWAY).lose(850).passes()[Fate.LOST_IN_MEMORY] == 1
    assert "request 850," in Story(full).lose(850).violation()
    assert "request 850," in Story(("full disk", "a", 8, 9), *BROKER_AWAY).lose(850).violation()


def test_the_window_leaves_out_the_time_that_an_agent_was_held_up():
    story = Story()
    story.traffic.pulses[b"1"] = [at for at in story.traffic.pulses[b"1"] if not 9.8 < at < 9.99]
    assert story.lose(978).passes()[Fate.LOST_IN_BATCH] == 1
    assert "request 975," in story.lose(975).violation()


def test_a_failure_needs_a_fault_that_can_cause_it():
    assert Story(*PARTITION).fail(900).passes()[Fate.FAILED_IN_PARTITION] == 1
    assert "no fault explains it" in Story(*PARTITION).fail(700).violation()
    harmless = [*BROKER_AWAY, ("full disk", "a", 8, 11), ("corrupt files", "a", 8, 11)]
    assert "no fault explains it" in Story(*harmless).fail(900).violation()


def test_a_kill_excuses_a_request_under_way_but_not_one_that_hung():
    story = Story().lose(500, 990)
    for due in 5.0, 9.9:
        story.traffic.exchanges[due] = [Exchange(due)]
    assert "request 500," in story.violation()


@pytest.mark.parametrize("number", [500, 996, 1301])
def test_a_request_that_a_running_agent_skipped(number):
    assert "never issued, though its agent was up" in Story().skip(number).violation()


def test_rejoining_is_bounded():
    assert "request 1700," in Story(rejoined=17.005).violation()
    assert Story(("restart", "trainer", 11, 16), rejoined=17.005).passes()[Fate.AGENT_REJOINING] == 501


def test_starting_is_bounded():
    assert "still down" in Story(started=16.515, rejoined=17).violation()


def test_an_agent_that_died_by_itself():
    story = Story()
    story.actions[0] = ("kill", "a", 11, 11.1)
    assert "a: its agent ended without being killed" in story.audit().violations


def restarted_while_running():
    """As after two kills that overlap: the second restart, at 20 s, finds the agent running."""
    story = Story(("kill", "a", 11, 11.1), ("restart", "a", 19.85, 20.4))
    pulses = story.traffic.pulses
    pulses[b"2"], pulses[b"3"] = np.arange(12, 20, 0.005).tolist(), np.arange(20.3, 30, 0.005).tolist()
    for number in range(2000, 2060):
        story.skip(number)
    return story


def test_a_restart_of_a_running_agent_is_an_outage_of_its_own():
    story = restarted_while_running()
    assert story.passes() == {Fate.RECORDED: 2640, Fate.AGENT_DOWN: 230, Fate.AGENT_REJOINING: 130}
    assert (story.audit().kills, story.audit().stops, story.audit().rejoins) == (1, 1, 2)


def test_a_restart_of_a_running_agent_may_lose_no_record_and_cut_off_no_request():
    assert "request 1999," in restarted_while_running().lose(1999).violation()
    story = restarted_while_running().lose(1999)
    story.traffic.exchanges[19.99] = [Exchange(19.99)]
    assert "request 1999," in story.violation()
    assert "though its agent was up" in restarted_while_running().skip(1980).violation()


def test_an_agent_that_was_restarted_before_the_run():
    story = Story()
    story.traffic.pulses[b"0"] = [-2.0, -1.995]
    assert story.passes() == Story().passes()
    assert story.audit().rejoins == 1
