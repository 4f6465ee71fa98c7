"""What happens to a campaign in the field. Each result must match the client's log, times included."""

import signal
import time

import pyarrow.parquet as pq
import pytest

from harness.disks import kept_full
from harness.processes import is_alive
from harness.soak.clients import REST_SECONDS, now
from harness.soak.origin import serving
from tests.support.outings import OBJECTS, SLACK, STOPPED, outing, times_of, verdict_of

__all__ = ["outing"]


def test_a_full_disk_and_then_a_dead_orchestrator_neither_lose_a_request_nor_shift_its_time(outing):
    site = outing.site
    outing.begin("a")
    outing.ask("a", 10)
    outing.await_collection("a")
    with kept_full(site.disk):
        outing.ask("a", 200)  # more than the rest of a disk block holds
        outing.await_words("collection is paused")
    outing.await_collection("a")
    outing.ask("a", 10)
    outing.leave(signal.SIGKILL)
    for _ in range(10):  # for longer than the audit's tolerance, so that a clock that had stopped would show
        outing.ask("a", 1)
        time.sleep(0.2)
    site.write_playbook(["lru"], duration="1s")  # it has served that, and so it ends once it has the records
    site.start()
    assert site.campaign.wait() == 0
    run = outing.result()
    assert (verdict_of(run), run.gaps) == (["complete"], [])
    (left,), (back,) = times_of(run, "away", "orchestrator"), times_of(run, "back", "orchestrator")
    assert left - SLACK < outing.log[-10].sent < outing.log[-1].sent < back + SLACK


def test_a_week_is_watched_interrupted_read_given_another_node_and_stopped_early(outing):
    site = outing.site
    outing.begin("a")
    outing.ask("a", 20)
    outing.await_collection("a")
    view = outing.view_of("a")
    assert view["p50_latency_ms"] > 0 and view["last_contact_s"] >= 0

    assert outing.leave(signal.SIGINT) == 130
    exported = site.command("export", site.out, "--replay", 0)
    assert exported.returncode == 0 and "PARTIAL" in exported.stdout
    outing.check_trace(site.out / "export/trace.csv")
    assert pq.read_metadata(site.out / "export/requests-0000.parquet").num_rows == 20

    outing.ask("a", 10)
    site.add_board("b")
    edited = now()
    outing.run_on("a", "b")
    outing.expect(lambda: outing.view_of("b").get("alive"))
    outing.ask("b", 10)
    outing.ask("a", 10)
    site.stop()
    run = outing.result()
    assert verdict_of(run)[:2] == ["degraded", STOPPED]
    assert {gap.cause for gap in run.gaps if gap.node == "a"} == {"its agent was stopped"}  # to learn of b
    (added,) = times_of(run, "add", "b")
    assert edited - SLACK < added < outing.log[30].sent + SLACK


def test_an_orchestrator_that_wakes_with_a_new_address_wins_its_node_back(outing):
    site = outing.site
    outing.begin("a")
    outing.ask("a", 10)
    (agent,) = site.boards["a"].agents()
    site.laptop.sleep()
    site.laptop.move()
    time.sleep(REST_SECONDS)
    outing.ask_for("a", [asked.key for asked in outing.log])
    site.laptop.wake()
    outing.expect(lambda: not is_alive(agent))
    outing.ask("a", 10)  # from the origin, which has moved with the laptop
    outing.await_collection("a")
    outing.expect(lambda: outing.view_of("a")["contact_by"] == "mqtt")
    site.stop()
    run = outing.result()
    assert [row.outcome for row in run.rows] == ["origin"] * 10 + ["local"] * 10 + ["origin"] * 10
    assert verdict_of(run) == ["degraded", STOPPED, "a has a gap of T in its records: its agent was stopped"]


@pytest.mark.systems
def test_ssh_alone_collects_from_a_board_that_can_reach_no_broker_and_forwards_nothing(outing):
    site = outing.site
    with serving(OBJECTS, site.switch.own_address) as url:
        outing.origin = {"url": url}
        outing.begin("a", sshd="AllowTcpForwarding no")
        outing.ask("a", 10)
        site.boards["a"].block(f"ip saddr {site.laptop.address} tcp dport != 22", "drop")
        outing.ask("a", 10)
        outing.await_collection("a")
        outing.await_words("AllowTcpForwarding")  # a new deploy has found no way to the broker either
        outing.ask("a", 10)
        outing.await_collection("a")
        assert outing.view_of("a")["contact_by"] == "ssh"
        outing.ask("a", 10)
        site.stop()
    assert verdict_of(outing.result()) == ["degraded", STOPPED]


@pytest.mark.systems
def test_a_node_that_is_taken_away_first_gives_up_its_records(outing):
    site = outing.site
    outing.begin("a", "b")
    outing.leave(signal.SIGKILL)
    outing.ask("b", 20)
    outing.run_on("a")
    outing.expect(lambda: not site.boards["b"].agents() and not outing.view_of("b"))
    outing.ask("a", 10)
    site.stop()
    run = outing.result()
    (removed,) = times_of(run, "remove", "b")
    assert outing.log[19].sent - SLACK < removed < outing.log[20].sent + SLACK
    assert not any("deliver" in reason for reason in verdict_of(run))


@pytest.mark.systems
def test_a_board_and_then_the_orchestrator_reboot_out_of_contact_with_wrong_wall_clocks(outing):
    site = outing.site
    with serving(OBJECTS, site.switch.own_address) as url:
        outing.origin = {"url": url}
        outing.begin("a", "b", cron=True)
        outing.leave(signal.SIGKILL)
        outing.ask("a", 10)
        time.sleep(3)  # what a power cut may cost
        site.boards["a"].power_off()
        off = now()
        time.sleep(2)
        site.boards["a"].power_on()
        site.step_clock(site.boards["a"], -5)
        outing.ask("a", 10)
        site.laptop.reboot()
        site.step_clock(site.laptop, 7)
        site.start()
        outing.await_collection("a")
        outing.ask("a", 10)
        site.stop()
    run = outing.result()
    (gap,) = [gap for gap in run.gaps if gap.cause == "it lost power, or was reset"]
    assert gap.node == "a" and off - 3 < gap.begin < off + SLACK < gap.end < outing.log[10].ended + SLACK
