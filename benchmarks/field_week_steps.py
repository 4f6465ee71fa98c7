"""The steps of benchmarks.field_week. Each runs in a process of its own, on the campaign in `folder`/out."""

import json
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from agent_node import wire
from agent_node.cluster import OUTCOMES
from benchmarks.field_traffic import Clients
from harness.command import write_yaml
from orchestrator.campaign.exporting import export_from
from orchestrator.campaign.field_folder import stored_runs
from orchestrator.campaign.field_runs import write_runs
from orchestrator.campaign.plan import Plan, plan_campaign
from orchestrator.campaign.reporting import report_on
from orchestrator.campaign.writer import writing
from orchestrator.field import plans
from orchestrator.field.boots import Reading
from orchestrator.field.collected import Delivery
from orchestrator.field.ledger import FOLDER, Ledger
from orchestrator.field.record import record_of
from orchestrator.field.segments import ReadingRow
from orchestrator.field.store import Store
from orchestrator.results.folder import ResultFolder

VISIT_SECONDS = 60  # between two deliveries of a node, and between two readings of its health
MOST_ENTRIES = 1200  # in a delivery
SILENCE = 2 / 7, 5 / 7  # the part of the campaign in which the last node delivers nothing


def collect(folder: Path, seconds: int, nodes: int, unique: bool) -> None:
    """It ends as a killed orchestrator does, with a log that is in no segment yet."""
    inventory = {
        "nodes": {f"n{number}": {"kind": "local", "cache": "1GB"} for number in range(nodes)},
        "origin": {"url": "http://127.0.0.1:9"},
    }
    write_yaml(folder / "inventory.yaml", inventory)
    field = {"duration": seconds // 2, "period": "1h"}
    write_yaml(folder / "playbook.yaml", {"field": field, "policies": ["lru", "lfu"]})
    plan, clients = _plan(folder), Clients(nodes, unique=unique)
    with writing(folder / "out", plan, "live"):
        ledger, store = Ledger(), Store(folder / "out" / FOLDER)
        plans.adopt(ledger, plan.runs, 0.0)
        plans.lay_out_again(ledger, plan.runs, 0.0)
        ledger.began, ledger.attended = time.time() - seconds, seconds
        ledger.write(store.folder)
        journals = {name: _journal(ledger, clients, number) for number, name in enumerate(ledger.roster)}
        reached = dict.fromkeys(journals, 0.0)
        for now in range(VISIT_SECONDS, seconds + VISIT_SECONDS, VISIT_SECONDS):
            is_silent = SILENCE[0] < now / seconds < SILENCE[1]
            for name in ledger.roster[: -1 if is_silent else None]:
                reached[name] = _deliver(store, name, journals[name], now) or reached[name]
            _note_health(store, ledger, min(now, seconds) - 1)
        assert set(reached.values()) == {seconds}, reached
    counts = {ledger.runs[name].number: counts for name, counts in clients.counts.items()}
    (folder / "counts.json").write_text(json.dumps(counts))


def resume(folder: Path) -> None:
    """All that comes before the first contact with a node."""
    with writing(folder / "out", _plan(folder), "live"):
        assert Ledger.read(folder / "out")
        assert Store(folder / "out" / FOLDER).stored_of("n0")


def report(folder: Path) -> None:
    assert "PARTIAL" in report_on(folder / "out").read_text()
    (folder / "out/replay.json").unlink()  # so that the last report replays, too


def conclude(folder: Path) -> None:
    out = folder / "out"
    with writing(out, _plan(folder), "live") as writer:
        ledger, store = Ledger.read(out), Store(out / FOLDER)
        assert ledger
        store.close()
        ledger.has_ended = True
        ledger.write(store.folder)
        list(write_runs(writer, record_of(ledger, store, stored_runs(out)).logs))
        writer.write_summary()
        assert "PARTIAL" not in report_on(out).read_text()


def export(folder: Path) -> None:
    export_from(folder / "out", folder / "export")


def check(folder: Path) -> None:
    results, total = ResultFolder(folder / "out"), 0
    for number, counts in json.loads((folder / "counts.json").read_text()).items():
        expected, summary = +Counter(counts), results.finished[int(number)]["summary"]
        found = Counter(
            {f"{name} {unit}": n for unit in ("requests", "bytes") for name, n in summary[unit].items()}
        )
        links = Counter({f"{name} bytes": summary[f"{name}_bytes"] for name in ("prefetch", "backhaul")})
        assert found + links == expected, (found, links, expected)
        assert all(" failed" in reason for reason in summary["reasons"]), summary["reasons"]
        assert summary["cost_bound"] is not None  # made-up hits follow no cache, so they can beat it
        assert summary["joules_per_request"]
        paths = (
            results.run_path(int(number)) / "requests.parquet",
            folder / f"export/requests-{number:0>4}.parquet",
        )
        path = next(path for path in paths if path.exists())
        assert _totals_of_rows(path) == found
        total += pq.read_metadata(path).num_rows
    (trace,) = folder.glob("export/trace.csv*")
    assert sum(len(batch) for batch in pyarrow.csv.open_csv(trace)) == total


def _totals_of_rows(path: Path) -> Counter[str]:
    totals, latest, file = Counter[str](), -1.0, pq.ParquetFile(path)
    for group in range(file.num_row_groups):
        rows = file.read_row_group(group, ["started", "outcome", "sent", "is_request"])
        started = rows["started"].to_numpy()
        assert latest <= started[0] and (started[:-1] <= started[1:]).all()
        latest, outcomes = started[-1], rows["outcome"].cast(pa.string())
        for name in OUTCOMES:
            own = rows.filter(pc.equal(outcomes, name))
            requests, sent = (int(own[column].to_numpy().sum()) for column in ("is_request", "sent"))
            totals += Counter({f"{name} requests": requests, f"{name} bytes": sent})
    return totals


def _plan(folder: Path) -> Plan:
    return plan_campaign(folder / "inventory.yaml", folder / "playbook.yaml")


def _journal(ledger: Ledger, clients: Clients, node: int) -> Iterator[tuple[float, bytes]]:
    """Each entry with its time."""
    yield 0.0, wire.encode({"names": ledger.roster, "kernel": "boot", "least_offset": 0.0, "offset": 0.0})
    for turn in ledger.turns:
        yield from clients.entries(node, turn.run, round(turn.begin), round(turn.end))


def _deliver(store: Store, node: str, journal: Iterator[tuple[float, bytes]], now: int) -> float:
    """Returns the time of the last entry."""
    at, entries = 0.0, []
    for at, entry in journal:
        entries.append(entry)
        if at >= now or len(entries) == MOST_ENTRIES:
            break
    piece = node, store.stored_of(node).get(node, 0), entries
    assert store.add(Delivery(node, [piece], "boot", Reading(now, 0.0, 0.001), at >= now)) is not None
    return at


def _note_health(store: Store, ledger: Ledger, now: int) -> None:
    run = next(turn.run for turn in ledger.turns if now < turn.end)
    counts = store.collected.tallies[run].requests
    rows = {node: dict(zip(OUTCOMES, own, strict=True)) | {"alive": True} for node, own in counts.items()}
    store.add_readings([ReadingRow("health", run, node, now, values) for node, values in rows.items()])
