"""A field folder whose record is made up here, by caches that share no code with the product's."""

from collections import OrderedDict, defaultdict
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from agent_node.cluster import FAILED, FROM_ORIGIN, LOCAL
from orchestrator.campaign.plan import plan_campaign
from orchestrator.campaign.writer import writing
from orchestrator.runs.field_log import TRAFFIC, FieldLog, FieldRecord, Turn, of_whole_objects
from orchestrator.runs.run_log import NodeLog
from tests.support.campaigns import Experiment

BEGAN = 1_800_000_000.0  # 2027-01-15 08:00:00 UTC
SIZE, ROOM = 1024, 40  # the bytes of an object, and the objects in a cache
RATE, PERIOD = 10, 60  # requests a second, and seconds in a turn


def field_folder(folder, policies=("lru", "fifo"), inventory=None, **playbook):
    """Its path and its runs."""
    origin = {"origin": {"url": "http://127.0.0.1:9"}}
    playbook = {"route": "isolated", "field": {"duration": 600, "period": PERIOD}} | playbook
    files = Experiment(folder, origin | (inventory or {}), workload=None, policies=list(policies), **playbook)
    plan = plan_campaign(files.inventory, files.playbook)
    with writing(files.out, plan, "live"):
        return files.out, plan.runs


def in_turns(runs, count):
    return [Turn(n * PERIOD, (n + 1) * PERIOD, runs[n % len(runs)].number) for n in range(count)]


def visits(seconds, nodes=2):
    """(seconds, node, key). Every other turn has easy traffic, which flatters the policy that meets it."""
    chance = np.random.default_rng(1)
    for number in range(seconds * RATE):
        started = number / RATE
        objects = 50 if started // PERIOD % 2 else 2000
        yield started, int(chance.integers(nodes)), f"o{int(objects ** chance.random())}"


def serve(requests, turns, runs, failing=()):
    """A policy that is not `lru` serves as FIFO. Files that others fetched join its own, oldest first."""
    rows, caches, files, current = [], defaultdict(OrderedDict), defaultdict(dict), None
    for number, (started, node, key) in enumerate(requests):
        turn = turns[int(started // PERIOD)]
        for other, held in files.items() if turn != current else ():
            kept = [each for each in caches[turn.run, other] if each in held]
            caches[turn.run, other] = OrderedDict.fromkeys([*kept, *held])
        current, cache, by_age = turn, caches[turn.run, node], files[node]
        outcome = FAILED if number in failing else LOCAL if key in cache else FROM_ORIGIN
        if outcome == LOCAL and runs[turn.run].entry.name == "lru":
            cache.move_to_end(key)
        elif outcome == FROM_ORIGIN:
            cache[key] = by_age[key] = None
            if len(cache) > ROOM:
                del by_age[cache.popitem(last=False)[0]]
        latency = {LOCAL: 0.001, FROM_ORIGIN: 0.08}.get(outcome, np.nan)
        row = started, node, key, SIZE * (outcome != FAILED), outcome, -1, False, latency
        rows.append(dict(zip(TRAFFIC.names, row, strict=False)))
    return of_whole_objects(pa.Table.from_pylist(rows, pa.schema(list(TRAFFIC)[:8])))


def record_of(runs, table, turns, seconds, *, gaps=(), milestones=(), cluster=None, began=BEGAN):
    is_partial = seconds < turns[-1].end
    run_of_row = np.array([turn.run for turn in turns])[(table["started"].to_numpy() // PERIOD).astype(int)]
    logs = []
    for run in runs:
        if own := [turn for turn in turns if turn.run == run.number and turn.begin < seconds]:
            first, rows = own[0].begin, table.filter(pa.array(run_of_row == run.number))
            rows = rows.set_column(0, "started", pc.subtract(rows["started"], float(first)))
            nodes = cluster or run.inventory.cluster()
            log = FieldLog(
                run=run,
                mode="local",
                cluster=nodes,
                began=began + first,
                turns=[Turn(turn.begin - first, min(turn.end, seconds) - first, turn.run) for turn in own],
                is_partial=is_partial,
                nodes={name: NodeLog() for name in nodes.names},
                milestones=[],
                gaps=[],
                degraded=[],
                failure=None,
                checkpoint=None,
                traffic=partial(_in_pieces, rows),
                readings=lambda _: iter(()),
            )
            logs.append(log)
    traffic = partial(_in_pieces, table)
    return FieldRecord(began, seconds, is_partial, turns, list(milestones), list(gaps), traffic, logs)


def _in_pieces(table):
    return (table.slice(first, 700) for first in range(0, len(table), 700))
