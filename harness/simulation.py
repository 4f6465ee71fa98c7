import numpy as np

from orchestrator.config.inventory import Inventory
from orchestrator.config.playbook import Playbook
from orchestrator.runs.run import Run
from orchestrator.simulation.simulate import simulate_run
from orchestrator.workloads.build import build_workload
from orchestrator.workloads.workload import Workload


def make_run(policy="lru", *, nodes=3, cache=50_000, seed=1, inventory=None, **playbook):
    """A run from the same data that the two files would hold."""
    members = {f"n{number}": {"kind": "local"} for number in range(nodes)}
    where = Inventory.model_validate(
        {"name": "test", "defaults": {"cache": cache}, "nodes": members, **(inventory or {})}
    )
    what = Playbook.model_validate({"workload": {"zipf": {}}, "policies": [policy], **playbook})
    return Run(0, where, what, what.policies[0], seed, {})


def workload_of(objects, homes=None, sizes=None, times=None):
    objects = np.array(objects, np.int32)
    return Workload(
        np.arange(len(objects), dtype=float) if times is None else np.array(times, float),
        objects,
        np.zeros(len(objects), np.int16) if homes is None else np.array(homes, np.int16),
        np.ones(objects.max() + 1, np.int64) if sizes is None else np.array(sizes, np.int64),
    )


def build(workload, *, seed=1, **where):
    run = make_run(workload=workload, **where)
    return build_workload(run.playbook.workload, run.inventory, seed)


def simulate(run, workload=None):
    log = simulate_run(run, workload or build_workload(run.playbook.workload, run.inventory, run.seed))
    assert log.failure is None, log.failure
    return log


def cost_per_byte(run, log):
    warmup, cluster = run.playbook.warmup_requests(len(log.workload)), run.inventory.cluster()
    ahead = sum(p.size * cluster.cost[p.node][p.source] for p in log.prefetches if p.request >= warmup)
    requested = log.workload.sizes[log.workload.objects[warmup:]].sum()
    return (log.costs(cluster, slice(warmup, None)).sum() + ahead) / requested
