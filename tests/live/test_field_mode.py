import time
import urllib.request
from collections import Counter
from dataclasses import replace

import pytest

from agent_node.cluster import OUTCOMES
from agent_node.control.records import RecordBatch, Records
from harness.live import live_testbed
from harness.simulation import make_run
from orchestrator.live.field import Journal, JournalEntry
from orchestrator.runs.observer import Observer


class Visitors(Observer):
    """Real clients, who come once the run has begun."""

    def __init__(self, testbed, visits, crash_at=None):
        self.testbed, self.visits, self.crash_at = testbed, visits, crash_at

    def progress(self, log, done):
        while self.visits:
            node, path = self.visits.pop(0)
            with urllib.request.urlopen(f"{self.testbed.url(node).rstrip('/')}/{path}") as response:
                assert response.read() == b"video"
        if done == self.crash_at:
            raise KeyboardInterrupt


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    folder = tmp_path_factory.mktemp("field")
    (folder / "videos").mkdir()
    for name in "a b.mp4", "c.mp4":
        (folder / "videos" / name).write_bytes(b"video")
    inventory = {"origin": {"folder": folder / "videos"}}
    run = make_run(inventory=inventory, route="isolated", workload=None, field={"duration": 3})
    with live_testbed(folder, run) as driver:
        yield driver, run


def lasting(run, seconds):
    field = run.playbook.field.model_copy(update={"duration": seconds})
    return replace(run, playbook=run.playbook.model_copy(update={"field": field}))


def seen(log):
    keys = log.workload.keys(log.workload.objects)
    return [
        (int(home), key, OUTCOMES[outcome])
        for home, key, outcome in zip(log.workload.homes, keys, log.outcome, strict=True)
    ]


def test_real_clients_requests_become_the_workload(field):
    driver, run = field
    visits = [("n0", "a%20b.mp4"), ("n0", "a%20b.mp4"), ("n2", "c.mp4")]
    log = driver.execute(run, None, Visitors(driver.testbed, visits))
    assert Counter(seen(log)) == {
        (0, "a%20b.mp4", "origin"): 1,
        (0, "a%20b.mp4", "local"): 1,
        (2, "c.mp4", "origin"): 1,
    }
    assert log.workload.sizes.tolist() == [5, 5]
    assert log.seconds >= 3


def test_an_interrupted_run_goes_on_from_its_journal_with_warm_caches(field, tmp_path):
    driver, run = field
    journal, began = tmp_path / "field.journal", time.monotonic()
    until_recorded = Visitors(driver.testbed, [("n0", "c.mp4")], crash_at=1)
    with pytest.raises(KeyboardInterrupt):
        driver.execute(lasting(run, 120), None, until_recorded, journal=journal)
    run = lasting(run, time.monotonic() - began + 3)
    log = driver.execute(run, None, Visitors(driver.testbed, [("n0", "c.mp4")]), journal=journal)
    assert seen(log) == [(0, "c.mp4", "origin"), (0, "c.mp4", "local")]


def test_a_journal_cut_short_keeps_its_whole_entries(tmp_path):
    path = tmp_path / "journal"
    entries = [JournalEntry(0, RecordBatch("run", "boot", n, Records()), 0.5) for n in range(4)]
    journal = Journal(path)
    journal.append(entries[1])
    journal.append(entries[2])
    journal.close()
    path.write_bytes(path.read_bytes()[:-1])
    journal = Journal(path)
    assert list(journal.entries()) == [entries[1]]
    journal.append(entries[3])
    assert list(journal.entries()) == [entries[1], entries[3]]
    journal.close()
