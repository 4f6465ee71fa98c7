"""The same tests on each back end: the delay line here, and netem under QEMU."""

from functools import cache
from statistics import mean, median

import pytest
from scipy.stats import binom

from harness import link_trials, qemu
from harness.requirements import require

pytestmark = pytest.mark.timeout(1000)
# The guest has a clock of its own, so only the delay line needs the machine to itself.
BACKENDS = [
    pytest.param("delay-line", marks=pytest.mark.timing),
    pytest.param("netem", marks=pytest.mark.systems),
]


@cache
def guest_results(module="tests.support.guest_trials"):
    require("qemu-system-x86_64", "ping", "runc", "sshd", root=True)
    if not qemu.kernel_is_prepared():
        pytest.skip("needs a kernel with netem: run scripts/prepare/netem-kernel")
    return qemu.run_in_guest(module)


@pytest.fixture(scope="module")
def guest():
    return guest_results()


@pytest.fixture(scope="module", params=BACKENDS)
def found(request):
    require("ip", "tc", "ping", root=True)
    results = guest_results() if request.param == "netem" else link_trials.on_the_delay_line()
    assert results["backend"] == request.param  # The guest chose for itself.
    return results


def is_binomial(count, trials, chance):
    low, high = binom.interval(0.99999, trials, chance)
    return low <= count <= high


def test_netem_delays_and_limits_a_link():
    """The one trial under QEMU that is short enough for every run of the tests."""
    found = guest_results("tests.support.netem_trial")
    assert found["backend"] == "netem" and found["whole"]
    assert (found["rtt"], found["rate"]) == (pytest.approx(30, abs=1.5), pytest.approx(5, rel=0.1))
    assert found["shared"] == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("tool", ["ping", "probe"])
@pytest.mark.parametrize("rtt", link_trials.RTTS_MS)
def test_round_trip(found, rtt, tool):
    trips = found["round_trips"]
    assert trips[str(rtt)][tool] - trips["0"][tool] == pytest.approx(rtt, rel=0.05, abs=1.5)


def test_each_pair_and_direction_has_its_own_delay(found):
    assert found["pairs"] == pytest.approx([6, 18, 30, 42], abs=1.5)


@pytest.mark.parametrize("tool", ["tcp", "probe"])
@pytest.mark.parametrize("rate", link_trials.RATES_MBIT)
def test_rate(found, rate, tool):
    assert found["rates"][str(rate)][tool] == pytest.approx(rate, rel=0.1)
    assert found["rates"][str(rate)]["whole"]


@pytest.mark.parametrize("loss", link_trials.LOSSES)
def test_loss_in_one_direction(found, loss):
    reading = found["losses"][str(loss)]
    assert is_binomial(reading["outward"]["lost"], reading["outward"]["sent"], loss)
    assert reading["inward"]["lost"] == 0


def test_a_fast_long_link_holds_more_than_a_thousand_packets(found):
    assert found["fast_long_link"]["arrived"] == found["fast_long_link"]["sent"] > 1000


def test_a_flooded_slow_link_does_not_queue_for_seconds(found):
    assert 0.1 < found["flooded_slow_link"]["seconds"] < 0.5


def test_jitter_keeps_order(found):
    assert found["jitter"]["order"] == list(range(300))


def test_jitter_spreads_round_trips_around_the_rtt(found):
    trips = found["jitter"]["round_trips"]  # 20 ms, and up to 5 ms either way in each direction
    assert median(trips) == pytest.approx(20, abs=3.5)
    assert 10 <= min(trips) < 17 and max(trips) > 23


def test_tcp_must_mend_losses_itself(found):
    trial = found["tcp_under_loss"]
    assert is_binomial(round(sum(trial["holes"])), trial["segments"], 0.01)
    assert trial["resent"] >= len(trial["holes"]) > 0
    assert trial["whole"]


def test_offloaded_packets_lose_single_segments(found):
    assert mean(found["tcp_under_loss"]["holes"]) < 1.5


def test_a_connection_lives_through_a_change_a_cut_and_a_healing(found):
    changes = found["changes"]
    assert [changes[when] for when in ("before", "after", "healed")] == pytest.approx([10, 40, 0], abs=2)
    assert changes["answers_while_cut"] == 0


def test_flows_share_a_backhaul_a_channel_and_an_access_link(found):
    sharing, asked = found["sharing"], link_trials.SHARED_MBIT
    assert {name: sharing[name] for name in asked} == pytest.approx(asked, rel=0.1)
    assert [sharing["access_ms"], sharing["this_machine_ms"]] == pytest.approx([12, 0], abs=1.5)


def test_nodes_that_are_no_neighbours_are_shaped_too(found):
    assert found["unlikely_pairs"] == pytest.approx([7, 17], abs=1.5)


def test_a_link_follows_its_series_and_repeats_it(found):
    series = found["series"]
    assert series["rates"] == pytest.approx([2, 0, 6, 2], rel=0.1, abs=0.1)
    assert [series[f"{when}_ms"] for when in ("first", "second", "held")] == pytest.approx(
        [10, 30, 20], abs=1.5
    )


def test_packets_sit_out_an_outage(found):
    assert found["series"]["during_outage"] <= 1 and found["series"]["after_outage"] == 10


@pytest.mark.systems
def test_a_board_has_one_access_link_which_can_follow_a_series(guest):
    board = guest["board_with_access"]
    assert [board["fetch_ms"], board["ssh_ms"]] == pytest.approx([28, 0], abs=1.5)
    assert board["whole"] and [board["up"], board["down"]] == pytest.approx([2, 4], rel=0.1)
    assert board["series"] == pytest.approx([2, 0, 6, 2], rel=0.1, abs=0.1)
    assert board["strain"] == [] and board["after"] == board["before"]


@pytest.mark.systems
def test_a_board_shapes_its_data_and_not_ssh(guest):
    board = guest["board"]
    assert [board["fetch_ms"], board["serve_ms"], board["changed_ms"]] == pytest.approx([30, 30, 10], abs=1.5)
    assert board["whole"] and board["rate"] == pytest.approx(5, rel=0.1)
    assert board["cut"] and max(board["ssh_ms"], board["ssh_while_cut_ms"]) < 1
    assert board["after"] == board["before"]


@pytest.mark.systems
def test_a_board_undoes_its_shaping_when_it_is_not_renewed(guest):
    timer = guest["timer"]
    assert timer["renewed_ms"] == pytest.approx(10, abs=1.5)
    assert timer["seconds_after_renewal"] == 5
    assert timer["expired_ms"] < 1
    assert timer["after"] == timer["before"] and timer["timers"] == []
    assert "safety timer removed it" in timer["late_renewal"]


@pytest.mark.systems
def test_a_container_has_its_limits_on_cgroup_v2(guest):
    assert guest["container"] == {"limits": ["10000", "20000", str(64 * 2**20)], "cgroups_left": []}
