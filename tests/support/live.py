from orchestrator.runs.observer import Observer
from orchestrator.workloads.build import build_workload


def run_live(driver, run, workload=None, observer=None):
    workload = workload or build_workload(run.playbook.workload, run.inventory, run.seed)
    log = driver.execute(run, workload, observer or Observer())
    assert log.failure is None, log.failure
    return log


def updates(log):
    return sum(node.metrics.updates for node in log.nodes.values())
