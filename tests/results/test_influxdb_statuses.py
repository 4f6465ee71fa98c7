"""InfluxDB's documented write statuses, from a small server: the real one at hand gives few of them."""

import http.server
import json
import pickle
import shutil
import threading
import time
from email.utils import formatdate
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from orchestrator.campaign.conduct import Campaign, conduct
from orchestrator.config.influxdb import InfluxDb
from orchestrator.errors import RunError
from orchestrator.results.folder import ResultFolder
from orchestrator.results.influxdb.client import export_folder
from orchestrator.results.influxdb.points import RunPoints, lines_of
from tests.support.campaigns import Experiment

FORMAT_1 = Path(__file__).parents[1] / "release/a529cee/live"
RETENTION = "failure writing points to database: partial write: points beyond retention policy dropped={}"


class Handler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        lines = self.rfile.read(int(self.headers["Content-Length"])).decode().splitlines()
        self.server.requests.append((time.time(), lines))
        status, message, kept, headers = self.server.rule(lines) or (204, "", lines, {})
        self.server.kept += kept
        if status is None:
            return  # the connection breaks
        body = json.dumps({"code": "invalid", "message": message}).encode() if message else b""
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    """Its `rule` gives a request's status, message, the lines that it keeps, and headers; or None for 204."""
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.kept = [], []
        server.settings = InfluxDb(url=f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("orchestrator.results.influxdb.client.FIRST_EXPORT_RETRY", 0.01)
    return ResultFolder(Path(shutil.copytree(FORMAT_1, tmp_path / "old")))


def all_lines(folder):
    return [line for number in sorted(folder.finished) for line in lines_of(folder, number)]


def simulate(server, tmp_path):
    """The folder, and the warnings."""
    experiment, shown = Experiment(tmp_path, {"influxdb": {"url": server.settings.url}}, seeds=[1, 2, 3]), []
    campaign = Campaign(experiment.inventory, experiment.playbook, experiment.out, "simulated", report=False)
    conduct(campaign, shown.append)
    return ResultFolder(experiment.out), " ".join(text for _, text in shown[-1]["messages"])


@pytest.mark.parametrize("status", [422, 400, 500])  # of InfluxDB 2, of 1 and 3, and of 2.0
def test_points_that_are_refused_for_good_are_counted_and_block_no_later_run(server, tmp_path, status):
    def rule(lines):
        kept = [line for line in lines if not (line.startswith("edgebed_node") and ",run=0," in line)]
        return kept != lines and (status, RETENTION.format(len(lines) - len(kept)), kept, {})

    server.rule = rule
    folder, said = simulate(server, tmp_path)
    assert len(server.kept) == len(all_lines(folder)) - 2 and len(server.requests) == 3
    assert "refused 2 points" in said and "Lengthen the bucket's retention" in said
    assert "not in InfluxDB yet" not in said


def test_a_count_that_the_server_does_not_give_is_not_made_up(server, folder):
    server.rule = lambda lines: (422, "schema conflict\x1b[2J", lines[1:], {})
    with pytest.raises(
        RunError, match=rf"refused up to {len(all_lines(folder))} points \(422 schema conflict \["
    ):
        export_folder(folder, server.settings)


@pytest.mark.parametrize("status", [400, 413])
def test_one_line_for_which_a_batch_is_turned_away_costs_no_other(server, folder, status):
    lines = all_lines(folder)
    bad = lines.pop(7)
    server.rule = lambda sent: bad in sent and (status, "no", [], {})
    with pytest.raises(RunError, match=rf"refused 1 points \({status} no\)"):
        export_folder(folder, server.settings)
    assert server.kept == lines


def test_a_batch_that_is_too_large_is_split(server, folder):
    server.rule = lambda lines: len(lines) > 20 and (413, "", [], {})
    assert export_folder(folder, server.settings) == len(server.kept) > 40
    assert server.kept == all_lines(folder)


def test_what_passes_is_retried_and_not_before_the_server_asks(server, folder):
    date = int(time.time()) + 2
    waits = [{"Retry-After": formatdate(date, usegmt=True)}, {"Retry-After": 1}, {"Retry-After": "soon"}, {}]
    responses = iter(
        (status, "", [], wait) for status, wait in zip([503, 429, 500, None], waits, strict=True)
    )
    server.rule, said = lambda _: next(responses, None), []
    export_folder(folder, server.settings, said.append)
    times = [time for time, _ in server.requests]
    assert times[1] >= date and times[2] >= times[1] + 1
    assert server.kept == all_lines(folder) and len(said) == 4


def test_a_campaign_that_ends_still_waits_as_it_is_asked(server, tmp_path, monkeypatch):
    monkeypatch.setattr("orchestrator.campaign.influxdb_stream.INTERVAL", 3600)
    monkeypatch.setattr("orchestrator.campaign.influxdb_stream.PATIENCE", 60)
    server.rule = lambda _: len(server.requests) == 1 and (429, "over quota", [], {"Retry-After": 1})
    folder, said = simulate(server, tmp_path)
    assert server.requests[1][0] >= server.requests[0][0] + 1
    assert server.kept == all_lines(folder) and "429 Too Many Requests. over quota" in said


@pytest.mark.parametrize(
    ("status", "message", "remedy", "tries"),
    [
        (401, "", r"Put a token in \$INFLUXDB_TOKEN", 1),
        (403, "", "a token that may write", 1),
        (404, "", "Check `org` and `bucket`", 1),
        (405, "", "Check `url`", 1),
        (400, "Client sent an HTTP request to an HTTPS server.", "with https", 1),
        (503, "", "responded with 503", 5),
    ],
)
def test_an_export_that_cannot_go_on_says_why(server, folder, status, message, remedy, tries):
    server.rule = lambda _: (status, message, [], {})
    with pytest.raises(RunError, match=remedy):
        export_folder(folder, server.settings)
    assert len(server.requests) == tries


def test_rows_with_one_time_stay_apart_whether_streamed_or_sent_later(folder):
    times = [
        ("a", 1.0),
        ("a", 1.0),
        ("b", 1.0),
        ("a", 1.001),
        ("a", 0.5),
        ("x\ty", 2.0),
        ("x y", 2.0),
        ("a", 1.0),
    ]
    rows = [{"seconds": at, "node": node, "power_w": float(n)} for n, (node, at) in enumerate(times)]
    pq.write_table(pa.Table.from_pylist(rows), folder.path / "runs/0000/sensors.parquet")

    def sensors(**sent):
        return [line for line in lines_of(folder, 0, sent) if line.startswith("edgebed_sensors")]

    lines = sensors()
    assert len({(line.rsplit(" ", 2)[0], line.split()[-1]) for line in lines}) == len(rows)
    first = int(lines[0].split()[-1])
    assert [int(line.split()[-1]) - first for line in lines] == [0, 1, 0, 2, -500, 1000, 1001, 3]
    details = folder.run_details(0)
    live = RunPoints(folder, details["summary"], details["began"])
    assert [
        *live.readings("sensors", rows[:1]),
        *live.readings("sensors", rows[1:4]),
        *sensors(sensors=4),
    ] == lines


def test_a_week_of_readings_takes_no_more_memory_than_a_few_hours(folder):
    details = folder.run_details(0)
    points = RunPoints(folder, details["summary"], details["began"])
    rows = [{"seconds": 600.0 * (n // 2), "node": "a", "power_w": 1.0} for n in range(2016)]
    assert len({line.split()[-1] for line in points.readings("sensors", rows)}) == len(rows)
    assert len(pickle.dumps(points)) < 2000
