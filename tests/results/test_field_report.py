"""A field campaign's results at any moment, and its replay."""

import csv
import json
import re
from html import unescape

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

from agent_node.cluster import FROM_ORIGIN, LOCAL
from agent_node.served import PREFETCHED
from harness.reference_cache import reference_hits
from harness.simulation import workload_of
from orchestrator import InputError, Results
from orchestrator.campaign import exporting, field_runs, replay_store, reporting
from orchestrator.campaign import field_folder as store
from orchestrator.campaign.reporting import ResultsSoFar, overview_of
from orchestrator.campaign.writer import ResultWriter
from orchestrator.cli import app
from orchestrator.field.gaps import NOT_COLLECTED
from orchestrator.results.analysis.field_tables import replay_scope
from orchestrator.results.field_files import write_field_run
from orchestrator.results.folder import ResultFolder
from orchestrator.results.lock import locked
from orchestrator.results.report import field_words
from orchestrator.results.report.canvas import Subject, styled
from orchestrator.results.report.field_timeline import draw_field_timeline
from orchestrator.results.run_files import Occasion, write_run
from orchestrator.runs.field_log import Gap, Milestone
from orchestrator.runs.run_log import Prefetch, RunLog
from orchestrator.workloads.workload import Workload
from tests.results.field_folders import (
    BEGAN,
    PERIOD,
    RATE,
    ROOM,
    SIZE,
    field_folder,
    in_turns,
    record_of,
    serve,
    visits,
)
from tests.support.campaigns import Experiment

MARK = "PARTIAL: up to 2027-01-15 08:04:00 UTC"


@pytest.fixture
def recorded(tmp_path, monkeypatch):
    """Makes a folder whose record has `seconds` of a campaign of `turns` turns."""

    def make(seconds=240, turns=20, failing=(), nodes=2, record=None, **playbook):
        out, runs = field_folder(tmp_path, **playbook)
        timetable = in_turns(runs, turns)
        table = serve(visits(seconds, nodes), timetable, runs, failing)
        made = record_of(runs, table, timetable, seconds, **(record or {}))
        for module in (reporting, store):
            monkeypatch.setattr(module, "read_field", lambda _: made)
        return out, made, table

    return make


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def campaign_of(out, limit=None):
    return overview_of(ResultsSoFar(out), limit, lambda _: None)


def headline_of(out, limit=None):
    return field_words.opening(Subject(ResultsSoFar(out), campaign_of(out, limit)))[0]


def write_runs(out, record):
    for log in record.logs:
        (out / "runs" / f"{log.run.number:04}").mkdir(parents=True)
        write_field_run(out / "runs" / f"{log.run.number:04}", log, with_requests=True)


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def hits_by_libcachesim(policy, table):
    keys, nodes = np.array([int(key[1:]) for key in table["key"].to_pylist()]), table["node"].to_numpy()
    own = (workload_of(keys[nodes == node], sizes=[SIZE] * (keys.max() + 1)) for node in set(nodes))
    return sum(sum(reference_hits(policy, ROOM * SIZE, workload)) for workload in own)


def test_the_report_of_a_running_campaign_is_marked_and_judges_nothing(recorded):
    events = {
        "gaps": [Gap(70, 72.5, "b", "its agent was killed")],
        "milestones": [Milestone(71, "kill", "b")],
    }
    events["gaps"].append(Gap(200, 240, "a", NOT_COLLECTED))
    out, _, _ = recorded(record=events, expect=[{"policy": "lru", "below": 1e6}])
    before = set(out.rglob("*"))
    with locked(out):
        done = command("report", out)
    assert done.stdout == f"{out / 'report.html'}\n"
    assert (
        "PARTIAL: the campaign has not ended, and these results go up to 2027-01-15 08:04:00" in done.stderr
    )
    assert (
        "the remaining 16 min of the campaign; the records that have not been collected from a;"
        in done.stderr
    )
    assert {path.name for path in set(out.rglob("*")) - before} == {"report.html", "replay.json"}
    page = unescape((out / "report.html").read_text())
    assert "<h1>Partial results. Simulated on the same traffic, lru costs " in page
    assert "Not judged yet" in page
    assert ">Holds<" not in page
    assert "its agent was killed" in page
    parts = re.findall(r"<figure.*?</figure>|<details id=\"table-.*?</summary>", page, re.DOTALL)
    assert len(parts) > 10
    assert all(MARK in part for part in parts)


def test_its_export_is_marked_and_has_the_traffic_until_the_end_replaces_it(recorded, monkeypatch):
    out, _, table = recorded(failing={5})
    assert "PARTIAL" in command("export", out).stderr
    export = out / "export"
    assert "2027-01-15 08:04:00 UTC" in (export / "PARTIAL.txt").read_text()
    assert not list(export.glob(".*"))
    tables = [path for path in export.glob("*.csv") if path.stem not in ("trace", "changes")]
    assert [{row["partial"] for row in rows_of(path)} for path in tables] == [{MARK}] * 7
    assert all(MARK in path.read_text() for path in [*export.glob("*.tex"), *export.glob("*.svg")])
    assert {"replay.tex", "replay.pdf", "timeline.pdf"} <= {path.name for path in export.iterdir()}
    sent = [(f"/{key}", "ab"[node]) for _, node, key in visits(240)]
    assert [(row["object"], row["node"]) for row in rows_of(export / "trace.csv")] == sent
    assert sum(pq.read_metadata(path).num_rows for path in export.glob("requests-*.parquet")) == len(table)

    _, record, _ = recorded(turns=4)
    write_runs(out, record)
    monkeypatch.setattr(exporting, "MAX_PLAIN_TRACE", len(sent) - 1)
    assert "PARTIAL" not in command("export", out, "--replay", 0).stderr
    assert [path.name for path in export.iterdir() if b"PARTIAL" in path.read_bytes()] == []
    assert not [*export.glob("requests-*"), *export.glob("replay.pdf"), *export.glob("trace.csv")]
    assert pa.input_stream(export / "trace.csv.zst").read().count(b"\n") == 1 + len(sent)


def test_a_long_campaigns_requests_are_stored_once_and_given_on_demand(recorded, monkeypatch):
    out, record, table = recorded(turns=4)
    monkeypatch.setattr(field_runs, "MAX_COPIED_REQUESTS", len(table) - 1)
    for log in record.logs:
        log.nodes["a"].requests[LOCAL] = len(table) // 2
    assert len(list(field_runs.write_runs(ResultWriter(out), record.logs))) == 2
    assert [path.name for path in out.glob("runs/*/*")] == ["run.json"] * 2
    assert len(Results(out).series(1)) == len(table) // 2
    assert "PARTIAL" not in command("export", out, "--replay", 0).stderr
    assert [pq.read_metadata(path).num_rows for path in out.glob("export/requests-*")] == [
        len(table) // 2
    ] * 2
    monkeypatch.setattr(reporting, "read_field", lambda _: None)
    with pytest.raises(InputError, match="the only copy of run 1's requests"):
        Results(out).series(1)
    assert headline_of(out) == "The policies served different traffic, and no replay ranks them"


def test_the_replay_agrees_with_libcachesim_and_reverses_the_measured_ranking(recorded):
    out, _, table = recorded()
    lru, fifo = campaign_of(out).replay.rows
    assert [row.on_all.hits for row in (lru, fifo)] == [
        hits_by_libcachesim(p, table) for p in ("lru", "fifo")
    ]
    assert lru.on_all.cost_per_byte < fifo.on_all.cost_per_byte
    assert lru.measured.cost_per_byte > fifo.measured.cost_per_byte
    assert headline_of(out).startswith("Simulated on the same traffic, lru costs")
    assert headline_of(out, 0) == "The policies served different traffic, and no replay ranks them"


def test_own_turns_are_simulated_as_they_went_and_measured_as_the_runs_are(recorded):
    out, _, _ = recorded(warmup=700)
    for row, run in zip(campaign_of(out).replay.rows, ResultsSoFar(out).runs, strict=True):
        assert row.simulated == row.measured
        assert (row.measured.requests, row.on_all.requests) == (1200 - 700, 2400 - 700)
        assert row.measured.cost_per_byte == pytest.approx(run["cost_per_byte"])


def test_a_margin_within_the_simulators_error_is_called_so(recorded):
    out, _, _ = recorded(inventory={"defaults": {"kind": "local", "cache": "25KiB"}})  # served with 40
    assert headline_of(out).endswith("which is within the simulator's error")


def test_seeds_share_a_row_and_each_point_of_a_sweep_has_its_own(recorded):
    out, _, table = recorded(policies=["lru"], seeds=[1, 2], sweep={"cache": ["10KiB", "40KiB"]})
    small, large = campaign_of(out).replay.rows
    assert [row.measured.requests for row in (small, large)] == [1200, 1200]
    assert small.on_all.hits < large.on_all.hits == hits_by_libcachesim("lru", table)


def test_a_bounded_replay_says_what_it_left_out(recorded):
    record = {"milestones": [Milestone(100, "remove", "b"), Milestone(110, "away", "orchestrator")]}
    out, _, table = recorded(failing={3, 2000}, record=record)
    campaign = campaign_of(out, 1000)
    served = pa.concat_tables([table.slice(0, 3), table.slice(4, 997)])
    assert campaign.replay.rows[0].on_all.hits == hits_by_libcachesim("lru", served)
    scope = " ".join(replay_scope(campaign, campaign.replay))
    for words in ("first 1,000 of 2,398 served", "2 requests that failed", "changes (remove)"):
        assert words in scope
    assert headline_of(out, 1000).startswith("Simulated on the first 1,000 requests")


def test_a_replay_is_kept_until_its_traffic_changes(recorded, monkeypatch):
    out, _, _ = recorded(seconds=120)
    first = campaign_of(out, 1500).replay
    alone, replayed = replay_store.replay_alone, []
    monkeypatch.setattr(replay_store, "replay_alone", lambda *given: replayed.append(alone(*given)))
    assert replay_store.last_limit(ResultFolder(out)) == 1500
    assert (campaign_of(out, 1500).replay, replayed) == (first, [])
    recorded(seconds=180)
    assert (campaign_of(out, 1500).replay.requests, len(replayed)) == (1500, 2)
    recorded(seconds=240)
    assert (campaign_of(out, 1500).replay.requests, len(replayed)) == (1500, 2)
    (out / "replay.json").write_text("{")
    assert (campaign_of(out, 1500).replay.requests, len(replayed)) == (1500, 4)


def test_a_policy_that_raises_costs_only_its_row_and_one_with_no_turn_is_replayed(recorded, tmp_path):
    (tmp_path / "brittle.py").write_text(
        "from agent_node.policies.fifo import Fifo\n"
        "class Brittle(Fifo):\n"
        "    def victim(self):\n"
        "        raise KeyError('no victim')\n"
    )
    out, _, table = recorded(seconds=120, policies=["lru", "brittle.py", "sieve"])
    lru, brittle, sieve = campaign_of(out).replay.rows
    assert "KeyError: 'no victim'" in brittle.problem
    assert (brittle.on_all.cost_per_byte, brittle.error, brittle.measured.requests) == (None, None, 600)
    assert (lru.problem, lru.error) == (None, 0)
    assert (sieve.on_all.hits, sieve.measured.requests) == (hits_by_libcachesim("sieve", table), 0)


def test_a_run_that_failed_live_is_ranked_but_does_not_test_the_simulator(recorded):
    out, record, _ = recorded(seconds=120)
    record.logs[1].failure = "the policy failed on node a"
    _, fifo = campaign_of(out).replay.rows
    assert (fifo.on_all.requests, fifo.measured.requests, fifo.error) == (1200, 0, None)


def test_a_learner_is_replayed_with_a_node_that_has_left_the_inventory(recorded, tmp_path):
    out, runs = field_folder(tmp_path / "before", inventory={"nodes": {"a": {}, "gone": {}, "b": {}}})
    record = {"cluster": runs[0].inventory.cluster()}
    out, _, _ = recorded(seconds=180, nodes=3, record=record, policies=["qlearning", "lru"])
    learner, _ = campaign_of(out).replay.rows
    assert (learner.problem, learner.on_all.requests, learner.simulated.requests) == (None, 1800, 1200)
    assert learner.on_all.hits > 0


def test_a_playbook_that_no_longer_loads_costs_only_the_replay(recorded):
    out, _, _ = recorded(seconds=60)
    (out / "playbook.yaml").unlink()
    campaign = campaign_of(out)
    assert campaign.replay is None
    assert "playbook.yaml" in campaign.no_replay


def test_a_campaign_with_no_request_yet_has_a_report(recorded):
    out, _, _ = recorded(seconds=0)
    assert "2 of the 2 runs" in command("report", out).stderr
    assert "Nothing was replayed: no request has been served" in (out / "report.html").read_text()


def finish_as_the_release_did(out, run, began):
    """Two requests for one object, and a prefetch between them."""
    homes = np.ones(2, np.int16)
    log = RunLog(Workload(np.arange(2.0), np.zeros(2, np.int32), homes, np.array([SIZE]), ["old"]), "local")
    log.outcome[:], log.latency[:], log.started = [FROM_ORIGIN, LOCAL], 0.01, np.array([1.0, 2.0])
    log.prefetches, log.seconds = [Prefetch(1, 0, -1, SIZE)], 3
    (out / "runs" / f"{run.number:04}").mkdir(parents=True)
    write_run(out / "runs" / f"{run.number:04}", run, log, Occasion(began))


def test_a_folder_that_an_earlier_release_finished_is_replayed_from_its_runs(tmp_path):
    out, runs = field_folder(tmp_path, field={"duration": 3})
    for run in runs:
        finish_as_the_release_did(out, run, BEGAN - 10 * run.number)
    assert "PARTIAL" not in command("export", out).stderr
    assert [row["object"] for row in rows_of(out / "export" / "trace.csv")] == ["/old"] * 4
    assert [row["label"] for row in rows_of(out / "export" / "turns.csv")] == ["fifo", "lru"]
    for row, run in zip(rows_of(out / "export" / "replay.csv"), Results(out).runs, strict=True):
        assert (float(row["same_hit_ratio"]), float(row["own_simulated_hit_ratio"])) == (0.75, 0.5)
        assert float(row["own_measured_cost_per_byte"]) == run["cost_per_byte"]


def test_runs_of_an_earlier_release_come_before_the_record(tmp_path, monkeypatch):
    out, runs = field_folder(tmp_path)
    finish_as_the_release_did(out, runs[0], BEGAN - 100)
    turns = in_turns(runs[1:], 2)
    record = record_of(runs, serve(visits(60), turns, runs), turns, 60, gaps=[Gap(1, 2, "a", "killed")])
    monkeypatch.setattr(reporting, "read_field", lambda _: record)
    assert [run["status"] for run in ResultsSoFar(out).runs] == ["complete", "partial"]
    campaign = campaign_of(out)
    assert (campaign.turns, campaign.gaps[0][:2]) == ([(0, 3, 0), (100, 160, 1)], (101, 102))
    traffic = pa.concat_tables(campaign.traffic())
    assert traffic["started"].to_pylist()[:4] == [1, 2, 2, 100]
    assert traffic["outcome"].to_pylist()[:3] == [FROM_ORIGIN, PREFETCHED, LOCAL]
    assert [row.measured.requests for row in campaign.replay.rows] == [2, 600]


def test_runs_that_took_turns_keep_their_timeline_without_the_record(recorded, monkeypatch):
    out, record, table = recorded(turns=4)
    with_record = campaign_of(out)
    write_runs(out, record)
    monkeypatch.setattr(reporting, "read_field", lambda _: None)
    (out / "replay.json").unlink()
    without = campaign_of(out)
    assert (without.turns, without.replay.rows) == (with_record.turns, with_record.replay.rows)
    assert pa.concat_tables(without.traffic())["key"].to_pylist() == table["key"].to_pylist()


def test_python_compare_and_influxdb_say_that_it_is_unfinished(recorded):
    out, _, _ = recorded(inventory={"influxdb": {"url": "http://127.0.0.1:9"}})
    with pytest.warns(UserWarning, match="PARTIAL"):
        results = Results(out)
    assert (results.passed, {run["status"] for run in results.runs}) == (False, {"partial"})
    assert results.table("policies")["partial"].to_pylist() == [MARK] * 2
    assert results.series(1)["key"].to_pylist()[:3] == [key for *_, key in visits(240)][600:603]
    assert "A is PARTIAL" in command("compare", out, out).stdout
    assert (
        "orchestrator stop" in json.loads(command("compare", out, out, "--json").stdout)["second"]["partial"]
    )
    with pytest.raises(InputError, match=r"has not ended.*orchestrator stop"):
        command("export", out, "--influxdb")


def test_replay_is_refused_where_there_is_no_field_traffic(tmp_path):
    with pytest.raises(InputError, match="not a field campaign"):
        command("report", Experiment(tmp_path).simulate().path, "--replay", 10)


def test_a_crowded_timeline_stays_small_and_counts_every_request(recorded):
    gaps = [Gap(n * 100, n * 100 + 0.5, f"n{n % 50}", "killed") for n in range(500)]
    milestones = [Milestone(gap.begin, "kill", gap.node) for gap in gaps]
    out, record, _ = recorded(turns=1000, record={"gaps": gaps, "milestones": milestones})
    record.seconds = 1000 * PERIOD
    campaign = campaign_of(out, 0)
    assert campaign.course.requests.sum() == 240 * RATE
    with styled():
        drawing = draw_field_timeline(Subject(ResultsSoFar(out), campaign))
        svg = drawing.saved_as("svg").decode()
    assert all(f">n{number}<" in svg for number in range(50))
    assert (len(svg) < 1_000_000, drawing.figure.get_figheight() < 15) == (True, True)


def test_a_long_series_is_sampled_over_its_whole_length(tmp_path):
    folder = ResultFolder(Experiment(tmp_path).simulate().path)
    pq.write_table(pa.table({"seconds": np.arange(300_000)}), folder.run_path(0) / "sensors.parquet", 50_000)
    seconds = folder.sample(0, "sensors", 1000)["seconds"].to_numpy()
    assert 900 < len(seconds) < 1100
    assert np.histogram(seconds, 10, (0, 300_000))[0].min() > 60
