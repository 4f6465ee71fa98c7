import random
import time

import numpy as np
import pytest

from agent_node.field.clock import CampaignClock, uptime
from agent_node.field.journal_files import Haul
from orchestrator.field.boots import Boot, Reading
from orchestrator.field.channels import Contact
from orchestrator.field.ledger import Ledger
from orchestrator.field.timekeeper import Timekeeper

DAY = 86400


@pytest.mark.parametrize("seed", range(3))
def test_a_drifting_clock_is_followed_through_slow_round_trips_and_days_without_contact(seed):
    chance, boot, rate = random.Random(seed), Boot(), 1 + 80e-6
    for seconds in [*range(0, DAY, 5), *range(5 * DAY, 6 * DAY, 5)]:
        error = chance.choice([0.002, 0.002, 0.02, 1.5])
        boot.add(Reading(seconds * rate, seconds - seconds * rate + chance.uniform(-error, error), error))
    true = np.linspace(60, 6 * DAY, 5000)
    assert np.abs(boot.times(true * rate) - true).max() < 0.05  # left alone, it would be 41 s out
    assert len(boot.knots) < 2500


def test_after_a_reboot_a_clock_takes_the_time_off_from_the_wall_clock_but_never_goes_back():
    def rebooted(wall_zero):
        clock = CampaignClock("an earlier boot", 5.0, True, wall_zero, noted=100.0)
        clock.resume()
        return clock

    assert not rebooted(0).is_sure
    assert rebooted(time.time() - uptime() - DAY).now() == pytest.approx(uptime() + DAY, abs=30)
    assert rebooted(time.time() + DAY).now() == pytest.approx(uptime() + 100, abs=30)


@pytest.mark.parametrize("was_rebooted", [True, False])
def test_the_nodes_tell_the_time_to_an_orchestrator_that_was_rebooted_or_whose_clock_stood_still(
    was_rebooted,
):
    ledger = Ledger(began=1.0)
    ledger.clock.set(50 - uptime())
    if was_rebooted:
        ledger.clock.kernel, ledger.clock.wall_zero = "an earlier boot", 0.0
    keeper, now = Timekeeper(ledger, 50.0), uptime()
    contact = Contact("node", 1000.0 + DAY, now, now + 0.002, None, Haul([], [], 0))
    reading = keeper.compare(contact, Boot([Reading(1050.0, -1000.0, 0.001)]))
    assert reading.offset == pytest.approx(-1000.0)
    assert keeper.at(now) == pytest.approx(DAY, abs=0.01)


@pytest.mark.parametrize("trips", [[4.0, 0.004], [4.0, 0.3, 0.04, 0.5, 2.0], [4.0, 0.04]])
def test_a_rebooted_orchestrator_takes_the_time_from_its_quickest_round_trip(trips):
    ledger, now, boot = Ledger(began=1.0), uptime(), Boot([Reading(1050.0, -1000.0, 0.001)])
    keeper = Timekeeper(ledger, 50.0)
    for seconds in trips:  # each is slow on its way back
        assert not keeper.is_sure
        keeper.compare(Contact("node", 1100.0, now, now + seconds, None, Haul([], [], 0)), boot)
    keeper.settle(DAY)
    assert keeper.at(now) == pytest.approx(100 - min(trips) / 2)


def test_a_rebooted_orchestrator_trusts_its_wall_clock_only_if_no_node_can_tell_the_time():
    def rebooted():
        clock = CampaignClock("an earlier boot", 5.0, True, time.time() - uptime() - DAY, noted=50.0)
        keeper = Timekeeper(Ledger(began=1.0, clock=clock), 50.0)
        keeper.settle()  # no node is in reach
        assert not keeper.is_sure and keeper.attend() == 0
        return keeper

    def contact(at):
        return Contact("node", 1500.0, at, at + 0.002, None, Haul([], [], 0))

    keeper, now = rebooted(), uptime()
    keeper.compare(contact(now), Boot([Reading(1050.0, -1000.0, 0.001)]))
    assert keeper.is_sure and keeper.at(now) == pytest.approx(500, abs=0.01)
    keeper = rebooted()
    readings = [keeper.compare(contact(now + second), Boot()) for second in range(15)]
    assert readings[0] is None and readings[-1]
    assert keeper.at(now) == pytest.approx(now + DAY, abs=30)
