"""Against VictoriaMetrics, a real server of the v2 write API. It keeps duplicates, so they would show."""

import json
import re
import shutil
import socket
import subprocess
import urllib.request
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from harness.command import orchestrator, write_yaml
from harness.ports import free_port, is_listening
from harness.requirements import require
from harness.waiting import wait_for
from orchestrator import Results
from orchestrator.campaign.conduct import Campaign, conduct
from tests.support.campaigns import HOSTILE, Experiment, gated_policy

FORMAT_1 = Path(__file__).parents[1] / "release/a529cee/live"
DASHBOARD = Path(__file__).parents[2] / "grafana/dashboard.json"


class Server:
    def __init__(self, folder):
        self.folder, self.port, self.process = folder, free_port(), None
        self.url = f"http://127.0.0.1:{self.port}"
        self.section = {"influxdb": {"url": self.url}}

    def start(self, *flags):
        flags = [f"-httpListenAddr=127.0.0.1:{self.port}", f"-storageDataPath={self.folder}", *flags]
        self.process = subprocess.Popen(
            ["victoria-metrics", "-retentionPeriod=100y", "-influxMeasurementFieldSeparator=:", *flags],
            stderr=subprocess.DEVNULL,
        )
        wait_for(lambda: is_listening(self.port))
        return self

    def series(self):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        direct.open(f"{self.url}/internal/force_flush").close()
        with direct.open(f"{self.url}/api/v1/export", b'match[]={__name__=~"edgebed.*"}') as response:
            return [json.loads(line) for line in response]

    def points(self):
        """A point is a measurement, its tags and a time; the server keeps each of its fields apart."""
        points, values = set(), Counter()
        for series in self.series():
            tags = dict(series["metric"])
            name = tags.pop("__name__")
            for time in series["timestamps"]:
                points.add((name.partition(":")[0].removeprefix("edgebed_"), str(sorted(tags.items())), time))
                values[name, str(sorted(tags.items())), time] += 1
        assert set(values.values()) <= {1}
        return Counter(point[0] for point in points)


@pytest.fixture
def server(tmp_path):
    require("victoria-metrics")
    server = Server(tmp_path / "database")
    yield server
    if server.process:
        server.process.kill()
        server.process.wait()


def points_in(path):
    results, counts = Results(path), Counter()
    for run in results.runs:
        details = json.loads((path / f"runs/{run['run']:04}/run.json").read_text())
        counts.update(
            run=1, node=len(run["nodes"]), timeline=len(details["timeline"]), events=len(details["events"])
        )
        counts.update(
            {name: len(results.series(run["run"], name)) for name in ("sensors", "health", "learning")}
        )
    return +counts


def test_a_campaign_is_copied_whole_and_names_stay_text(server, tmp_path):
    policies = [{"name": "lru", "label": HOSTILE}, {"name": "lfu", "label": "a\\,b=1 c\nd\\"}]
    experiment = Experiment(tmp_path, server.start().section, policies=policies, seeds=[1, 2])
    results = experiment.simulate()
    experiment.simulate()  # it has nothing to send
    wait_for(lambda: server.points() == points_in(results.path), 30)
    costs = {
        (series["metric"]["label"], series["metric"]["seed"]): series["values"][0]
        for series in server.series()
        if series["metric"]["__name__"] == "edgebed_run:cost_per_byte"
    }
    keys = [(label, seed) for label in (HOSTILE, "a⧵,b=1 c d⧵") for seed in "12"]
    assert [costs[key] for key in keys] == pytest.approx([run["cost_per_byte"] for run in results.runs])


def test_a_live_run_streams_while_it_goes_on(server, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    experiment = Experiment(tmp_path, server.start().section | {"links": {}}, pace={"rate": 100})
    process = experiment.start(command="run")
    wait_for(lambda: server.points()["health"] or process.poll() is not None)
    assert not experiment.finished()
    assert process.wait() == 0
    wait_for(lambda: server.points() == points_in(experiment.out), 30)


def test_a_field_campaign_streams_too_and_its_end_doubles_no_point(server, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    server.start("-dedup.minScrapeInterval=1ms")  # as in InfluxDB, a point that comes again overwrites
    inventory = server.section | {"links": {}, "origin": {"url": "http://127.0.0.1:1"}}
    experiment = Experiment(tmp_path, inventory, workload=None, field={"duration": "1d"})
    process = experiment.start(command="run")
    try:
        wait_for(lambda: {"health", "sensors"} <= server.points().keys() or process.poll() is not None)
    finally:
        (experiment.out / ".stop").touch()
    assert process.wait() == 0
    wait_for(lambda: server.points() == points_in(experiment.out), 30)


def test_a_database_that_comes_up_late_gets_everything(server, tmp_path):
    gate = gated_policy(tmp_path)
    experiment = Experiment(tmp_path, server.section, policies=["lru", "gated.py"])
    process = experiment.start(stderr=subprocess.PIPE, text=True)
    try:
        assert any("does not respond" in line for line in process.stderr)
        server.start()
    finally:
        gate.touch()
    assert "not in InfluxDB" not in process.communicate()[1]
    wait_for(lambda: server.points() == points_in(experiment.out), 30)


def test_a_database_that_hangs_holds_up_no_run_and_a_later_start_catches_up(server, tmp_path, monkeypatch):
    monkeypatch.setattr("orchestrator.results.influxdb.client.TIMEOUT_SECONDS", 3600)
    experiment, shown = Experiment(tmp_path, server.section, seeds=[1, 2]), []
    with monkeypatch.context() as patch, socket.create_server(("127.0.0.1", server.port)):
        patch.setattr("orchestrator.campaign.influxdb_stream.PATIENCE", 0.2)
        campaign = Campaign(
            experiment.inventory, experiment.playbook, experiment.out, "simulated", report=False
        )
        assert len(conduct(campaign, shown.append).runs) == 2
    assert "2 runs are not in InfluxDB yet" in shown[-1]["messages"][-1][1]
    server.start()
    experiment.simulate()
    wait_for(lambda: server.points() == points_in(experiment.out), 30)


def test_a_finished_folder_is_exported_with_all_that_the_dashboard_asks_for(server, tmp_path):
    folder = Path(shutil.copytree(FORMAT_1, tmp_path / "old"))
    inventory = write_yaml(tmp_path / "db.yaml", {"nodes": {"a": {}}, **server.start().section})
    for name in "sensors", "health":  # rows with one time must stay two points
        path = folder / f"runs/0000/{name}.parquet"
        pq.write_table(pa.concat_tables([pq.read_table(path)] * 2), path)
    expected = points_in(folder)
    assert len(expected) == 7
    sent = orchestrator("export", folder, "--influxdb", "--inventory", inventory).stdout
    assert sent.startswith(f"sent {expected.total():,} points")
    wait_for(lambda: server.points() == expected, 30)
    names = {series["metric"]["__name__"] for series in server.series()}
    queries = [
        target["query"]
        for panel in json.loads(DASHBOARD.read_text())["panels"]
        for target in panel["targets"]
    ]
    asked = {
        ":".join(re.search(r'_measurement == "(\w+)" and r._field == "(\w+)"', q).groups()) for q in queries
    }
    assert asked - names <= {
        "edgebed_sensors:temperature_c",
        "edgebed_sensors:power_w",
    }  # containers lack these
    assert len(asked & names) >= 6


def test_the_token_comes_from_the_environment_and_stays_out_of_the_folder(server, tmp_path, monkeypatch):
    monkeypatch.setenv("LAB_TOKEN", "s3cret")
    experiment = Experiment(tmp_path, {"influxdb": {"url": server.url, "token_env": "LAB_TOKEN"}})
    with socket.create_server(("127.0.0.1", server.port)) as listener:
        process = experiment.start()
        connection, _ = listener.accept()
        with connection:
            assert b"Authorization: Token s3cret" in connection.recv(65536)
    assert process.wait() == 0
    assert not [
        path for path in experiment.out.rglob("*") if path.is_file() and b"s3cret" in path.read_bytes()
    ]
    server.start("-httpAuth.username=someone", "-httpAuth.password=else")
    refusal = orchestrator("export", experiment.out, "--influxdb", status=1).stderr
    assert "401 Unauthorized. Put a token in $LAB_TOKEN" in refusal
