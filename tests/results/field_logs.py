"""Field logs made up from rows."""

import json

import numpy as np
import pyarrow as pa

from agent_node.cluster import FROM_ORIGIN
from agent_node.served import ServedRecord
from harness.simulation import make_run
from orchestrator.results.field_files import write_field_run
from orchestrator.runs.field_log import TRAFFIC, FieldLog, Turn, of_whole_objects
from orchestrator.runs.run_log import NodeLog


def row(started, key="a", size=100, outcome=FROM_ORIGIN, **others):
    """Of a whole object, but for what `others` say."""
    via = others.get("via", -1)
    record = ServedRecord.read((key, size, outcome, via, False, started, 0.125))
    return {"node": 0} | record._asdict() | others


def field_run(policy="lru", nodes=2, **playbook):
    return make_run(policy, nodes=nodes, workload=None, field={"duration": 5}, **playbook)


def field_log(rows, run=None, *, turns=((0, 100),), readings=None, **given):
    """`rows` come three at a time, after a table with none."""
    run = run or field_run()
    table = rows if isinstance(rows, pa.Table) else pa.Table.from_pylist(rows, TRAFFIC)
    cluster, step = run.inventory.cluster(), max(3, len(table) // 7)
    usual = {
        "run": run,
        "mode": "local",
        "cluster": cluster,
        "began": 1.7e9,
        "turns": [Turn(begin, end, run.number) for begin, end in turns],
        "is_partial": False,
        "nodes": {name: NodeLog() for name in cluster.names},
        "milestones": [],
        "gaps": [],
        "degraded": [],
        "failure": None,
        "checkpoint": None,
        "traffic": lambda: iter([table[:0], *(table.slice(n, step) for n in range(0, len(table), step))]),
        "readings": lambda series: iter((readings or {}).get(series, [])),
    }
    return FieldLog(**usual | given)


def traffic_of(log, started):
    """A simulated run's requests, as if clients had made them at these times."""
    workload = log.workload
    keys, sizes = workload.keys(workload.objects), workload.sizes[workload.objects]
    columns = np.asarray(started, float), workload.homes, keys, sizes, log.outcome, log.via, log.shared
    return of_whole_objects(pa.table([*columns, log.latency], TRAFFIC.names[:8])).cast(TRAFFIC)


def written(folder, log, **options):
    """Its run.json."""
    folder.mkdir(exist_ok=True)
    write_field_run(folder, log, **options)
    return json.loads((folder / "run.json").read_text())
