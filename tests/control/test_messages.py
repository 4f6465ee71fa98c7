"""Messages keep their form on the wire, since spools hold them and an older agent may still send them."""

import pytest

from agent_node import wire
from agent_node.cluster import FAILED, Cluster
from agent_node.control import messages
from agent_node.control.messages import Envelope, Reply, Status
from agent_node.control.records import RecordBatch, Records, RequestRecord
from agent_node.control.replay import ScheduledRequest
from agent_node.metrics import NodeMetrics
from agent_node.run_spec import RunSpec
from harness.simulation import workload_of
from orchestrator.live.recorder import Recorder
from orchestrator.live.verdict import failure_of_requests
from orchestrator.runs.run_log import RunLog

SPEC = RunSpec(Cluster(["a"], [4], [[]], [[0.0, 1.0]], [[0.0, 0.0]], [[0.0, 0.0]]))


def carried(payload):
    return wire.decode(wire.encode(payload))


@pytest.mark.parametrize(
    ("command", "action", "arguments"),
    [
        (messages.Ping(), "ping", {}),
        (messages.SetClock(1.5), "clock", {"zero": 1.5}),
        (messages.Go(None), "go", {"clients": None}),
        (messages.SetMembers([0, 2]), "members", {"members": [0, 2]}),
        (
            messages.Step(ScheduledRequest(3, "k", 5, 9, 0.5, None)),
            "step",
            {"request": [3, "k", 5, 9, 0.5, None]},
        ),
    ],
)
def test_a_command_has_its_wire_form(command, action, arguments):
    payload = carried(Envelope("7", "run", command.action, command.to_payload()).to_payload())
    assert payload == {"id": "7", "run": "run", "action": action, "arguments": arguments}
    assert Envelope.from_payload(payload).open() == command


def test_a_start_arrives_with_its_types():
    start = messages.Start(SPEC, patient=True)
    assert messages.Start.from_payload(carried(start.to_payload())) == start


def test_a_status_that_leaves_out_counts_of_zero_is_read():
    counts = {"updates": 2, "evictions": 1, "provider": None, "counters": {"stale_news": 1}}
    payload = {
        "id": "7",
        "run": "r",
        "boot": "b",
        "clock": 1.0,
        "replayed": False,
        "backlog": 3,
        "figures": counts,
    }
    reply = Reply.from_payload(payload)
    assert reply == Reply("7", Status("r", "b", 1.0, False, 3, NodeMetrics(2, 1, counters={"stale_news": 1})))
    assert Reply.from_payload(carried(reply.to_payload())) == reply


def test_counts_add_up_over_a_restart_and_times_do_not():
    first = NodeMetrics(
        2, news_bytes=10, decision_us={"p50": 9}, counters={"peer_errors": 1, "stale_news": 0}
    )
    later = NodeMetrics(3, provider="numpy", decision_us={"p50": 4}, counters={"peer_errors": 2})
    counters = {"peer_errors": 3, "stale_news": 0}
    assert first.followed_by(later) == NodeMetrics(
        5, 0, 0, "numpy", 10, decision_us={"p50": 4}, counters=counters
    )


@pytest.mark.parametrize(
    ("ending", "fails_the_run"),
    [
        (["the checksum differs", True], True),
        (["wrong bytes were feared", False], False),
        (["wrong bytes: 4 instead of 5"], True),  # as the first release wrote it
        (["status 502"], False),
    ],
)
def test_a_wrong_byte_is_known_by_its_flag(ending, fails_the_run):
    served = RequestRecord(1, 0, -1, False, 0.0, 0.1, 0.0, None)
    payload = carried(RecordBatch("run", "boot", 0, Records(requests=[served])).to_payload())
    payload["requests"].append([0, FAILED, -1, False, 0.0, 0.1, 0.0, *ending])
    log = RunLog(workload_of([0, 0]), "local")
    Recorder(log, ["a"]).add_batch(0, RecordBatch.from_payload(payload))
    assert log.errors[0].text == ending[0]
    assert (failure_of_requests(log) is not None) == fails_the_run
