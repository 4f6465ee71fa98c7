"""Whole field campaigns on local nodes: turns, changes of plan, failures and events."""

import itertools
import json
import os
import shutil
import signal
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest

from harness.command import orchestrator, write_yaml
from harness.requirements import require
from harness.waiting import wait_for
from orchestrator import Results
from orchestrator.provision.state import State
from tests.support.campaigns import INVENTORY, Experiment

POLICY = """\
from agent_node.policies.fifo import Fifo
class Own(Fifo):
    def admit(self, key, size):
        {}
"""


class Field(Experiment):
    def __init__(self, folder, **playbook):
        (folder / "www").mkdir(exist_ok=True)
        for number in range(2000):
            (folder / "www" / str(number)).write_bytes(b"video")
        self.keys = {"workload": None, "policies": ["lru"], "route": "isolated"} | playbook
        super().__init__(folder, {"origin": {"folder": "www"}, "links": {}}, **self.keys)
        self.asked, self.process = [], None

    def edit(self, **playbook):
        write_yaml(self.playbook, self.keys | playbook)

    def resume(self):
        (self.out / "progress.json").unlink(missing_ok=True)
        self.process = self.start(command="run")
        wait_for(lambda: self.process.poll() is not None or self.progress().get("nodes"))

    def progress(self):
        with suppress(FileNotFoundError):
            return json.loads((self.out / "progress.json").read_text())
        return {}

    def ask(self, node, key):
        url = State.of(self.inventory, False).active_nodes()[node].url
        with urllib.request.urlopen(f"{url}/{key}") as response:
            assert response.read() == b"video"
        self.asked.append((node, str(key)))

    def stop(self, status=0):
        done = orchestrator("stop", self.out, "--no-report", status=status)
        self.process.wait()
        return done

    def requests(self, run):
        return Results(self.out).series(run).to_pylist()

    def details(self, run):
        return json.loads((self.out / f"runs/{run:04}/run.json").read_text())


@pytest.fixture
def field(tmp_path, monkeypatch):
    require("mosquitto")
    monkeypatch.setitem(os.environ, "XDG_STATE_HOME", str(tmp_path / "state"))
    made = []
    yield lambda **playbook: made.append(Field(tmp_path, **playbook)) or made[0]
    if made[0].process:
        made[0].process.kill()
        made[0].process.wait()
    orchestrator("down", made[0].inventory, "--purge")


def test_nodes_alternate_policies_by_themselves_and_each_request_counts_for_the_one_that_served_it(
    field, tmp_path
):
    (tmp_path / "never.py").write_text(POLICY.format("return False"))
    campaign = field(field={"duration": "30min", "period": 1}, policies=["lru", "never.py"])
    campaign.resume()
    campaign.process.kill()
    for key in range(60):  # each twice, so that the outcomes show which policy admitted it
        campaign.ask("a", key)
        campaign.ask("a", key)
        time.sleep(0.07)
    campaign.stop()
    rows = [row | {"run": run} for run in (0, 1) for row in campaign.requests(run)]
    rows.sort(key=lambda row: campaign.details(row["run"])["began"] + row["started"])
    assert [(row["node"], row["key"]) for row in rows] == campaign.asked
    pairs = {
        (first["run"], second["run"], second["outcome"])
        for first, second in zip(rows[::2], rows[1::2], strict=True)
    }
    assert {pair for pair in pairs if pair[0] == pair[1]} == {(0, 0, "local"), (1, 1, "origin")}
    assert campaign.details(0)["gaps"] == [] and len(campaign.details(0)["turns"]) > 1


def test_a_duration_is_shortened_and_then_lengthened_in_one_folder(field):
    campaign = field(field={"duration": "1d"})
    campaign.resume()
    campaign.ask("a", 1)
    time.sleep(1.5)
    campaign.process.send_signal(signal.SIGTERM)
    assert campaign.process.wait() == 130
    campaign.ask("a", 2)
    campaign.edit(field={"duration": 0.1})
    moved = shutil.copy(campaign.inventory, campaign.inventory.with_stem("moved"))
    done = orchestrator("run", moved, campaign.playbook, "--out", campaign.out, "--no-report")
    assert "all of that is kept" in done.stderr
    assert [row["key"] for row in campaign.requests(0)] == ["1", "2"]
    assert campaign.summary()["runs"][0]["status"] == "complete"
    assert not State.of(campaign.inventory, False).up

    campaign.edit(field={"duration": "2d"})
    campaign.resume()
    campaign.ask("a", 1)
    campaign.stop()
    rows, details = campaign.requests(0), campaign.details(0)
    assert [row["key"] for row in rows] == ["1", "2", "1"]
    assert [each["target"] for each in details["events"] if each["action"] == "duration"] == ["0.1 s", "2 d"]
    first, second = details["turns"]
    assert rows[1]["started"] < first["end"] < second["begin"] < rows[2]["started"]


def test_a_policy_that_fails_gives_up_its_turn_and_can_be_mended(field, tmp_path):
    (tmp_path / "own.py").write_text(POLICY.format("raise ValueError('a slip')"))
    campaign = field(field={"duration": "1d"}, policies=["own.py", "lru"])
    campaign.resume()
    campaign.ask("a", 1)
    wait_for(lambda: campaign.progress()["running"][0]["title"].startswith("lru"))
    campaign.process.kill()
    campaign.process.wait()
    orchestrator("report", campaign.out, "--replay", 0)
    assert "a slip" in (campaign.out / "report.html").read_text()
    (tmp_path / "own.py").write_text(POLICY.format("return True"))
    campaign.resume()
    campaign.stop()
    assert [run["status"] for run in campaign.summary()["runs"]] == ["degraded", "degraded"]


@pytest.mark.systems
def test_networks_that_nodes_cannot_run_get_no_turn_and_the_others_learn(field):
    learner = str(Path(__file__).parents[1] / "own_policy/many_networks.py")
    policies = [{"file": learner, "odd": odd} for odd in ("spectrum", "upsampling", "")]
    campaign = field(field={"duration": "1d"}, policies=policies)
    inventory = json.loads(campaign.inventory.read_text())
    write_yaml(campaign.inventory, inventory | {"nodes": {"a": {}, "b": {"onnxruntime": False}}})
    campaign.resume()
    keys = itertools.count()

    def has_learnt():
        campaign.ask("b", next(keys) % 2000)
        return any(node["updates"] for node in campaign.progress()["nodes"])

    wait_for(has_learnt)
    campaign.stop(status=1)
    spectrum, upsampling, twelve = campaign.summary()["runs"]
    assert "cannot export aten::fft_rfft" in spectrum["reasons"][0]
    assert "b cannot run the network 'upsampling'" in upsampling["reasons"][0]
    assert twelve["status"] != "failed" and twelve["nodes"]["b"]["updates"] > 0


@pytest.mark.systems
def test_a_replay_on_the_same_nodes_costs_the_campaign_a_gap_and_no_record(field, tmp_path):
    campaign = field(field={"duration": "1d"})
    campaign.resume()
    campaign.process.kill()
    campaign.process.wait()
    campaign.ask("b", 7)
    workload = {"zipf": {"objects": 10, "requests": 20}, "catalogue": "www"}
    replay = write_yaml(tmp_path / "replay.yaml", {"workload": workload, "policies": ["fifo"]})
    done = orchestrator("run", campaign.inventory, replay, "--out", tmp_path / "other", "--no-report")
    assert "are running the field campaign" in done.stderr
    assert Results(tmp_path / "other").runs[0]["status"] == "complete"
    campaign.resume()
    campaign.ask("b", 8)
    campaign.stop()
    assert [(row["node"], row["key"]) for row in campaign.requests(0)] == campaign.asked
    causes = {(gap["node"], gap["cause"]) for gap in campaign.details(0)["gaps"]}
    assert causes == {(node, "it was lent to another campaign") for node in INVENTORY["nodes"]}


def test_a_learner_is_trained_and_its_node_comes_back_from_an_event_with_the_policy(field):
    events = [{"at_request": 50, "kill": "a"}, {"at_request": 50, "restart": "a"}]
    campaign = field(field={"duration": "1d"}, policies=["qlearning"], events=events)
    campaign.resume()
    noted = Path(State.of(campaign.inventory, False).active_nodes()["a"].home, "agent.pid")
    first, keys, versions = noted.readlink(), itertools.count(), set()

    def is_trained():
        """Several versions, since the view may still show the last of the killed agent."""
        with suppress(OSError):
            campaign.ask("a", next(keys) % 2000)
            if noted.readlink() != first:
                versions.add(campaign.progress()["nodes"][0]["updates"])
        return len(versions - {0, None}) > 3

    wait_for(is_trained)
    campaign.stop()
    details = campaign.details(0)
    assert [gap["cause"] for gap in details["gaps"]] == ["its agent was killed, or crashed"]
    assert details["summary"]["updates"] > 0 and (campaign.out / "runs/0000/checkpoint.npz").exists()


@pytest.mark.systems
def test_a_request_that_outlasts_a_turn_counts_for_the_policy_under_which_it_began(field, tmp_path):
    campaign = field(field={"duration": "30min", "period": 1}, policies=["lru", "fifo"])
    (tmp_path / "www/film").write_bytes(bytes(2**25))  # more than the sockets' buffers hold
    campaign.resume()
    url = State.of(campaign.inventory, False).active_nodes()["a"].url
    responses = []
    for number in range(8):  # through turns of both policies, each between two quick requests
        campaign.ask("a", 100 + number)
        responses.append(urllib.request.urlopen(f"{url}/film?{number}"))
        campaign.ask("a", 200 + number)
        time.sleep(0.5)
    assert [len(response.read()) for response in responses] == [2**25] * 8
    campaign.stop()
    rows = {row["key"]: row | {"run": run} for run in (0, 1) for row in campaign.requests(run)}
    trios = [(rows[f"10{number}"], rows[f"film?{number}"], rows[f"20{number}"]) for number in range(8)]
    within_a_turn = {
        (before["run"], film["run"])
        for before, film, after in trios
        if before["run"] == after["run"] and after["started"] - before["started"] < 0.9
    }
    assert within_a_turn == {(0, 0), (1, 1)}
