"""Takes a live run from its first request to its last record."""

import time
from collections.abc import Callable

from orchestrator.live.control import SILENCE_SECONDS
from orchestrator.live.live_run import LiveRun

POLL_SECONDS = 0.02
CLOCK_CORRECTION_SECONDS = 60.0


def carry_out(live: LiveRun) -> None:
    live.begin()
    live.control.while_waiting = live.tend
    try:
        if live.lockstep:
            _step_through(live)
        else:
            _watch(live)
        live.agenda.pending.clear()
        live.log.seconds, live.is_over = live.roster.clock(), True
        live.faults.mend()
        _collect(live)
    finally:
        live.control.while_waiting = lambda: None
        live.faults.call_off()


def _step_through(live: LiveRun) -> None:
    assert live.schedule, "lockstep replays a workload"
    for home, request in live.schedule.in_order():
        live.position = request[0]
        if live.tend():
            _wait_until(live, lambda: not live.faults.busy)
            live.roster.readmit(list(range(len(live.control.nodes))))
        elif strangers := live.roster.strangers():
            live.roster.readmit(strangers)
        replies = live.control.call(live.name, "step", [home], request=request)
        if "record" in replies.get(home, {}):
            live.recorder.add_request(home, replies[home]["record"])
        via = int(live.log.via[request[0]])
        live.settle(replies.values(), {via} if via >= 0 else set())
        if live.failure:
            return


def _watch(live: LiveRun) -> None:
    """At the other paces, and in field mode, the nodes go on by themselves."""
    roster = live.roster
    correct_at = roster.clock() + CLOCK_CORRECTION_SECONDS
    while not live.failure and not _is_over(live):
        live.tend()
        if not live.broker_is_away():
            if strangers := roster.strangers():
                roster.readmit(strangers)
            if roster.clock() > correct_at:
                roster.correct_clocks(list(roster.boots))
                correct_at = roster.clock() + CLOCK_CORRECTION_SECONDS
        time.sleep(POLL_SECONDS)


def _is_over(live: LiveRun) -> bool:
    field, due = live.run.playbook.field, live.schedule.due if live.schedule else None
    if field:
        return live.roster.clock() >= field.duration
    if live.faults.busy or (due is not None and live.roster.clock() < due[-1]):
        return False
    if live.broker_is_away():
        return due is not None or not live.agenda.pending
    return not _still_replaying(live)


def _still_replaying(live: LiveRun) -> bool:
    for node, boot in live.roster.boots.items():
        status = live.control.nodes[node].status
        is_done = status.get("run") == live.name and status["replayed"]
        if live.control.alive(node) and status.get("boot", boot) == boot and not is_done:
            return True
    return False


def _collect(live: LiveRun) -> None:
    """Wait for the last requests and for spooled records, and take the nodes' closing figures."""
    control, everyone = live.control, range(len(live.control.nodes))
    if live.schedule and not live.lockstep and not live.failure:
        _wait_until(live, lambda: not _still_replaying(live))
    live.settle(control.call(live.name, "finish", everyone).values(), set())
    least, give_up_at = float("inf"), float("inf")
    while least and time.monotonic() < give_up_at:
        time.sleep(POLL_SECONDS)
        statuses = control.call(live.name, "ping", everyone)
        backlog = sum(status["backlog"] for status in statuses.values())
        if backlog < least:
            least, give_up_at = backlog, time.monotonic() + SILENCE_SECONDS
    for node, status in statuses.items():
        if status["run"] == live.name:
            live.recorder.add_figures(node, status)
        if status["backlog"]:
            live.log.degraded.append(
                f"{live.roster.spec.cluster.names[node]} could not deliver all its records"
            )
    control.call(live.name, "idle", everyone)


def _wait_until(live: LiveRun, condition: Callable[[], bool]) -> None:
    while not condition():
        live.tend()
        live.control.check_broker()
        time.sleep(POLL_SECONDS)
