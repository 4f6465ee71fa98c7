"""Whatever makes a run other than the one that was asked for is among its reasons, by name."""

import threading
import time

import psutil
import pytest

from agent_node.serving.service import COUNTERS
from orchestrator.live.verdict import HARMLESS, NODE_TROUBLES, PEER_TROUBLES
from tests.support.testbeds import bed

__all__ = ["bed"]


@pytest.fixture(autouse=True)
def own_state(tmp_path, monkeypatch):
    """Set before `bed` is made, so that it still holds when that is taken down."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


def test_a_slow_node_is_named_and_so_is_an_event_that_never_came(bed):
    made = bed({name: {"kind": "local"} for name in ("quick", "slow")}, origin={})
    made.deploy()
    agent, over = psutil.Process(made.status()["nodes"]["slow"]["pid"]), threading.Event()

    def throttle():
        while not over.wait(0.02):
            agent.suspend()
            time.sleep(0.2)
            agent.resume()

    throttling = threading.Thread(target=throttle)
    throttling.start()
    try:
        run = made.run(pace={"rate": 60}, events=[{"at": "1h", "kill": "quick"}])
    finally:
        over.set()
        throttling.join()
    assert run["status"] == "degraded"
    assert any(reason.startswith("slow fell behind") for reason in run["reasons"])
    assert "the run ended before the event `kill: quick`" in run["reasons"]
    # A counter that nobody has judged would pass for harmless.
    assert (
        set(COUNTERS) < set(run["nodes"]["slow"]["counters"]) <= {*NODE_TROUBLES, *PEER_TROUBLES, *HARMLESS}
    )
