"""What a result says of the times in which a node did not record."""

import pytest

from agent_node.field.entries import OFF_DUTY
from tests.field.deliveries import Campaign, Process


@pytest.fixture
def campaign(tmp_path):
    """Of 1,000 s, in which n1 records all along."""
    made = Campaign(tmp_path, 1000)
    made.store.add(Process("n1", "z").note(0.1, begins=True).note(1000, "", why=OFF_DUTY).delivery(1001))
    return made


def gaps(campaign):
    return [(round(gap.begin), round(gap.end), gap.node, gap.cause) for gap in campaign.log().gaps]


def to_the_end(process, since):
    return process.note(since, begins=True).note(1000, "", why=OFF_DUTY).delivery(1001)


def test_a_node_that_recorded_all_along_leaves_the_run_complete(campaign):
    campaign.store.add(to_the_end(Process("n0", "a"), 0.2))
    assert gaps(campaign) == [] and campaign.log().degraded == []


def test_a_killed_agent_leaves_a_gap_from_its_last_entry(campaign):
    campaign.store.add(Process("n0", "a").note(0, begins=True).note(400).delivery(400))
    campaign.store.add(to_the_end(Process("n0", "b"), 403))
    assert gaps(campaign) == [(400, 403, "n0", "its agent was killed, or crashed")]
    assert campaign.log().degraded == ["n0 has a gap of 3 s in its records: its agent was killed, or crashed"]


@pytest.mark.parametrize("wall_clock_error", [0, 86400, -86400])
def test_a_boot_that_nobody_saw_stays_between_its_neighbours_whatever_its_wall_clock_said(
    campaign, wall_clock_error
):
    first = Process("n0", "a").note(0, begins=True)
    campaign.store.add(first.delivery(1))
    unseen = Process("n0", "b", kernel="second", booted=300, estimate=300 + wall_clock_error)
    last = Process("n0", "c", kernel="third", booted=700, estimate=9e4).note(720, begins=True).serve(800, "3")
    campaign.store.add(last.note(1000, "", why=OFF_DUTY).delivery(1001))
    campaign.store.add(unseen.note(320, begins=True).serve(400, "2").note(600).delivery())
    campaign.store.add(first.serve(100, "1").note(200).delivery())
    times = {row["key"]: round(row["started"]) for row in campaign.rows()}
    assert list(times) == ["1", "2", "3"] and (times["1"], times["3"]) == (100, 800)
    assert times["2"] == 400 if not wall_clock_error else 200 < times["2"] < 720
    assert sum(end - begin for begin, end, *_ in gaps(campaign)) == 240
    assert {cause for *_, cause in gaps(campaign)} == {"it lost power, or was reset"}
    assert any("are estimates" in reason for reason in campaign.log().degraded)


def test_entries_that_a_full_disk_dropped_are_a_gap(campaign):
    node = Process("n0", "a").note(0, begins=True).note(100)
    campaign.store.add(node.delivery(100))
    node.note(101).note(102).delivery()
    campaign.store.add(node.note(500).note(1000, "", why=OFF_DUTY).delivery(1001))
    assert gaps(campaign) == [(100, 500, "n0", "its disk was full or damaged")]


def test_a_node_that_is_out_of_contact_has_a_gap_until_it_delivers(campaign):
    node = Process("n0", "a").note(0, begins=True).note(100)
    campaign.store.add(node.delivery(100))
    assert gaps(campaign) == [(100, 1000, "n0", "its records have not been collected")]
    campaign.store.add(node.note(1000, "", why=OFF_DUTY).delivery(5000))
    assert gaps(campaign) == []


def test_a_node_has_no_gap_before_it_was_added_or_after_it_was_taken_away(campaign):
    campaign.ledger.members["n0"] = [(300.0, 600.0)]
    node = Process("n0", "a").note(300.5, begins=True).note(602, "", why="its agent was stopped")
    campaign.store.add(node.delivery(603))
    assert gaps(campaign) == []


def test_a_node_that_missed_the_end_keeps_its_requests_and_the_run_says_so(campaign):
    node = Process("n0", "a").note(0, begins=True).serve(1500, "late").note(2000, "", why=OFF_DUTY)
    campaign.store.add(node.delivery(2001))
    assert [row["key"] for row in campaign.rows()] == ["late"]
    assert "outside its turns" in campaign.log().degraded[0]


def test_a_moment_outside_its_turns_is_told_too(campaign):
    node = Process("n0", "a").note(0, begins=True).note(1000, "", why=OFF_DUTY)
    node.note(1500, begins=True).serve(1500.01, "astray").note(1500.03, "", why=OFF_DUTY)
    campaign.store.add(node.delivery(1501))
    assert "for 0.03 s outside its turns" in campaign.log().degraded[0]
