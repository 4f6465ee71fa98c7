from contextlib import contextmanager
from unittest import mock

from harness.requirements import require
from orchestrator.live.driver import LiveDriver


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
