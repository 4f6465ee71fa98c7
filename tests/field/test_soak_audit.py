"""The soak's audit passes a faithful result, and finds each kind of flaw."""

from collections import Counter

import pytest

from harness.soak.audit import KILL_WINDOW, POWER_CUT_WINDOW, Death, audit
from harness.soak.clients import Asked
from harness.soak.faults import SHARES, draw_faults
from harness.soak.result import Gap, Row, RunResult


class Story:
    """Request n comes at n / 100 s: two to `a`, two to `b`, and so on. Each key comes again after 2 s.

    One run has the first 5 s, and another the next 5 s. The agent of `a` is killed at 8 s.
    """

    def __init__(self):
        self.log = [
            Asked(0, "aabb"[n % 4], f"f{n % 200}", n / 100, n / 100 + 0.005, 200, "local", 9)
            for n in range(1000)
        ]
        self.rows = {n: Row(a.node, a.key, 9, "local", a.sent + 0.001) for n, a in enumerate(self.log)}
        self.gaps = [Gap("a", 7, 9, "its agent was killed")]
        self.turns = [[(0, 5)], [(5, 10)]]

    def change(self, number, **values):
        self.rows[number] = self.rows[number]._replace(**values)
        return self

    def lose(self, number):
        del self.rows[number]
        return self

    def runs(self):
        rows = sorted(self.rows.values(), key=lambda row: row.started)
        return [
            RunResult([row for row in rows if row.started < 5], self.turns[0], [], {}),
            RunResult([row for row in rows if row.started >= 5], self.turns[1], self.gaps, {}),
        ]

    def audit(self, runs=None):
        return audit(self.log, runs or self.runs(), [Death("a", 8, 8.01, KILL_WINDOW)])

    def violation(self, runs=None):
        (violation,) = self.audit(runs).violations
        return violation


def test_a_faithful_result_passes():
    found = Story().audit()
    assert (found.violations, found.answered, found.recorded) == ([], 1000, {"local": 1000})
    assert (found.clock_error, found.hops, found.swapped_hops) == (0, 499, 0)


@pytest.mark.parametrize(
    "number", [0, 749, 782, 804, 999], ids=["first", "early", "elsewhere", "after", "last"]
)
def test_a_lost_record(number):
    assert f"at {number / 100:.3f}, has no record" in Story().lose(number).violation()


def test_a_loss_in_the_window_needs_a_gap_of_its_node_and_time():
    story = Story().lose(752)
    found = story.audit()
    assert (found.violations, found.lost, round(found.oldest_loss, 3)) == ([], 1, 0.475)
    for story.gaps in [], [Gap("b", 7, 9, "")], [Gap("a", 7.9, 9, "")]:
        assert "shows no gap" in story.violation()


def test_a_doubled_record_in_one_run_or_in_two():
    story = Story()
    runs = story.runs()
    runs[1].rows.insert(0, runs[0].rows[-1])
    assert "recorded twice" in story.violation(runs)
    story.rows["again"] = story.rows[300]
    assert "recorded twice" in story.violation()


def test_a_doubled_record_does_not_make_up_for_a_lost_one_of_the_same_key():
    story = Story()
    story.rows[100] = story.rows[300]
    assert [text.split(", ")[2] for text in story.audit().violations] == [
        "is recorded twice",
        "has no record",
    ]


def test_records_of_one_node_in_the_wrong_order():
    assert "before its client's previous request" in Story().change(101, started=0.999).violation()


def test_rows_that_stand_in_the_wrong_order():
    story = Story()
    runs = story.runs()
    runs[0].rows[10:12] = runs[0].rows[11], runs[0].rows[10]
    assert "stands after a later request" in story.violation(runs)


def test_a_clock_may_be_wrong_only_within_the_tolerance():
    def with_b_late(seconds):
        story = Story()
        for number, row in story.rows.items():
            story.change(number, started=row.started + seconds * (row.node == "b"))
        return story.audit()

    found = with_b_late(0.015)
    assert (found.violations, found.swapped_hops, round(found.clock_error, 3)) == ([], 249, 0.011)
    assert sum("no client asked for it then" in text for text in with_b_late(0.11).violations) == 500


def test_a_record_that_no_client_asked_for():
    story = Story()
    story.rows["made up"] = Row("a", "other", 9, "local", 3)
    assert "no client asked for it" in story.violation()


def test_a_record_outside_its_runs_turns():
    story = Story()
    story.turns[0] = [(0, 2), (2.21, 5)]
    assert "f10 at b, at 2.101, is in run 0, but in none of its turns" in story.violation()


def test_a_rebooted_board_may_serve_out_of_turn_if_the_run_says_so():
    story, cuts = Story(), [Death(node, -1, -1, POWER_CUT_WINDOW) for node in "ab"]
    story.turns[0] = [(0, 1)]
    runs = story.runs()
    runs[0].details["summary"] = {"reasons": ["a served under this policy for 4 s outside its turns"]}
    found = audit(story.log, runs, cuts)
    assert found.astray > 0 and {text.split()[2] for text in found.violations} == {"b,"}
    assert audit(story.log, runs, []).astray == 0


@pytest.mark.parametrize("values", [{"size": 8}, {"outcome": "peer"}])
def test_a_record_that_says_something_else(values):
    assert "is recorded as" in Story().change(5, **values).violation()


@pytest.mark.parametrize(
    "values, text", [({"is_right": False}, "wrong bytes"), ({"status": 502}, "status 502")]
)
def test_a_bad_response(values, text):
    story = Story()
    story.log[5] = story.log[5]._replace(**values)
    assert text in story.violation()


def test_a_request_that_was_cut_off_may_have_a_record_or_none():
    story = Story().lose(6)
    story.log[5:7] = [asked._replace(status=0) for asked in story.log[5:7]]
    found = story.audit()
    assert (found.violations, found.answered, found.unanswered) == ([], 998, 2)


def test_the_schedule_follows_its_seed_and_its_shares():
    faults = draw_faults(500, 1_000_000, ["a", "b"], seed=1)
    assert (
        faults
        == draw_faults(500, 1_000_000, ["a", "b"], seed=1)
        != draw_faults(500, 1_000_000, ["a", "b"], 2)
    )
    assert Counter(fault.kind for fault in faults) == {kind: 10 * share for kind, share in SHARES.items()}
