from contextlib import contextmanager
from unittest import mock

from orchestrator.live.driver import LiveDriver
from orchestrator.runs.observer import Observer
from orchestrator.workloads.build import build_workload
from tests.support.requirements import require


@contextmanager
def live_testbed(folder, run, *, emulate=False):
    """The nodes of a run from `make_run`, deployed. It serves any run that has the same nodes."""
    require("mosquitto")
    if emulate:
        require("runc", "sshd", "ip", root=True)
    with (
        mock.patch.dict("os.environ", XDG_STATE_HOME=str(folder / "state")),
        LiveDriver(folder / "inventory.yaml", [run], emulate=emulate, notice=print) as driver,
    ):
        yield driver


def run_live(driver, run, workload=None, observer=None):
    workload = workload or build_workload(run.playbook.workload, run.inventory, run.seed)
    log = driver.execute(run, workload, observer or Observer())
    assert log.failure is None, log.failure
    return log


def updates(log):
    return sum(node.metrics.updates for node in log.nodes.values())
