"""A field campaign on boards, with one client whose log the result must match exactly."""

import csv
import re
from contextlib import closing

import pytest

from agent_node.cluster import OUTCOMES
from harness.soak.audit import audit
from harness.soak.clients import Client
from harness.soak.origin import make_objects
from harness.soak.result import read_result
from harness.soak.site import field_site
from harness.waiting import wait_for
from tests.support.light_libraries import light_libraries

OBJECTS = make_objects(300, seed=1)
SLACK = 0.6  # seconds, for a busy machine
STOPPED = "it was stopped after T of T"


class Outing:
    def __init__(self, site):
        self.site, self.log, self.origin = site, [], {"folder": "www"}
        self._keys, self._light = iter(OBJECTS), light_libraries(site.folder)
        (site.folder / "www").mkdir()
        for key, body in OBJECTS.items():
            (site.folder / "www" / key).write_bytes(body)
        site.write_playbook(["lru"], duration="7d")

    def begin(self, *nodes, **board_options):
        for node in nodes:
            self.site.add_board(node, **board_options)
        self.run_on(*nodes)
        self.site.await_recording()

    def run_on(self, *nodes):
        self.site.write_inventory(nodes, self.origin, **self._light)
        self.site.start()

    def leave(self, by):
        """Sends the orchestrator a signal, and returns its exit status."""
        self.site.orchestrator().send_signal(by)
        return self.site.campaign.wait()

    def ask(self, node, count):
        """Each time for an object that nobody has asked for yet."""
        self.ask_for(node, [next(self._keys) for _ in range(count)])

    def ask_for(self, node, keys):
        with closing(Client(0, self.site.addresses(), OBJECTS)) as client:
            for key in keys:
                self.log.append(wait_for(lambda key=key: client.ask(node, key)))
                assert self.log[-1].status == 200

    def view_of(self, node):
        return next((each for each in self.site.progress().get("nodes", []) if each["name"] == node), {})

    def await_collection(self, node):
        asked = sum(each.node == node for each in self.log)
        self.expect(lambda: sum(self.view_of(node).get(outcome, 0) for outcome in OUTCOMES) == asked)

    def await_words(self, words):
        self.expect(lambda: words in self.site.log.read_text())

    def expect(self, condition):
        wait_for(lambda: condition() or self.site.campaign.poll() is not None, 200)
        assert self.site.campaign.poll() is None, self.site.log.read_text()

    def check_trace(self, path):
        with path.open() as trace:
            rows = list(csv.DictReader(line for line in trace if not line.startswith("#")))
        for node in self.site.boards:
            asked = [(f"/{each.key}", str(each.size)) for each in self.log if each.node == node]
            assert [(row["object"], row["size"]) for row in rows if row["node"] == node] == asked

    def result(self):
        """The only run, once it is known to hold each of the client's requests once, at its true time."""
        (run,) = read_result(self.site.out)
        assert audit(self.log, [run], [], SLACK).violations == []
        assert sum(run.details["summary"]["requests"].values()) == len(self.log)
        self.check_trace(self.site.out / "runs/0000/trace.csv")
        return run


def verdict_of(run):
    """Its status and reasons, with T for each length of time."""
    summary = run.details["summary"]
    return [summary["status"], *(re.sub(r"[\d.]+ (ms|s|min|d)\b", "T", text) for text in summary["reasons"])]


def times_of(run, action, target):
    events = (each for each in run.details["events"] if (each["action"], each["target"]) == (action, target))
    return [run.details["began"] + each["seconds"] for each in events]


@pytest.fixture
def outing(tmp_path, tmp_path_factory):
    with field_site(tmp_path, tmp_path_factory.getbasetemp() / "packed") as site:
        yield Outing(site)
