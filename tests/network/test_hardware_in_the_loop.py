"""A board and containers in one inventory. A namespace with its own sshd stands for the board and the lab."""

import time

import pytest

from emulation.commands import run
from emulation.probes.probing import Effort
from orchestrator.errors import RunError
from orchestrator.network.measure import check_links
from orchestrator.network.meter import LinkMeter
from tests.support.sites import require_containers
from tests.support.testbeds import CONTENT, curl

LIGHT = {"onnxruntime": False}


def host_settings():
    return run(["sh", "-c", "cat /proc/sys/net/ipv4/ip_forward; nft list ruleset || true"])


@pytest.mark.timing
def test_a_board_and_a_container_fetch_from_each_other(lab, bed):
    require_containers()
    lab.add("pi")
    links = {"peer": {"rtt": "20ms", "rate": "10Mbit"}}
    mixed = bed({"pi": lab.node("pi", **LIGHT), "box": LIGHT}, links=links)
    before = host_settings()
    with mixed.testbed().running() as testbed:
        assert (testbed.mode, testbed.unreachable, host_settings()) == ("mixed", {}, before)
        for first, second in (("pi", "box"), ("box", "pi")):
            assert is_shared(testbed, mixed, first, second)
        assert check_links(testbed) == []
        with LinkMeter(testbed, 60) as meter:
            between = meter.read(("pi", "box"), Effort(rate_seconds=0.1, loss_packets=0))
            to_origin = meter.read(("pi", "origin"), Effort(rate_seconds=0, loss_packets=0))
        assert [(r.shaped, r.problems, round(r.rate / 1e6)) for r in between] == [(True, [], 10)] * 2
        assert [(r.shaped, r.problems, r.note) for r in to_origin] == [(False, [], None)] * 2
        with pytest.raises(RunError, match="cannot partition pi"):
            testbed.network.partition("pi")


def is_shared(testbed, mixed, first, second):
    """A directory update takes a moment to reach a neighbour, so try new ones until one has."""
    for number in range(50):
        key = f"{first}-{number}"
        (mixed.path.parent / "files" / key).write_bytes(CONTENT)
        assert curl(f"{testbed.url(first)}/{key}") == ("origin", CONTENT)
        time.sleep(0.05 * number)
        if curl(f"{testbed.url(second)}/{key}") == ("peer", CONTENT):
            return True
    return False


def test_a_board_that_cannot_be_shaped_is_refused(lab, bed):
    lab.add("pi")
    boards = bed({"pi": lab.node("pi", shape=True, **LIGHT)}, links={"origin": {"rtt": "50ms"}})
    said = boards.command("measure", status=1).stderr
    assert "cannot shape the links of pi: it needs root, or sudo without a password" in said
    assert not boards.state().up
