import random
from itertools import pairwise

import pytest

from orchestrator.field.timetable import lay_out

HOUR = 3600


def served(turns, run):
    return sum(turn.end - turn.begin for turn in turns if turn.run == run)


def test_without_a_period_each_run_has_one_turn_from_empty_caches():
    assert lay_out([], 0, {"a": 10, "b": 20}, None) == [(0, 10, "a", True), (10, 30, "b", True)]


def test_with_a_period_each_round_has_every_run_and_none_is_tied_to_a_time_of_day():
    turns = lay_out([], 0, {"a": 84 * HOUR, "b": 84 * HOUR}, HOUR)
    hours = [turn.run for turn in turns for _ in range(round((turn.end - turn.begin) / HOUR))]
    assert all({*hours[n : n + 2]} == {"a", "b"} for n in range(0, 168, 2))
    assert sum(len(set(hours[hour::24])) == 2 for hour in range(24)) >= 22
    assert [turn.empties for turn in turns] == [True] + [False] * (len(turns) - 1)


@pytest.mark.parametrize("seed", range(30))
def test_a_resume_changes_nothing_and_a_new_duration_only_the_future(seed):
    chance = random.Random(seed)
    runs, duration, period = (
        "abcd"[: chance.randint(1, 4)],
        chance.randint(20, 99),
        chance.choice([None, 3, 7]),
    )
    turns = lay_out([], 0, dict.fromkeys(runs, duration), period)
    now = round(chance.uniform(0, turns[-1].end), 3)
    assert lay_out(turns, now, dict.fromkeys(runs, duration), period) == turns

    past, wanted = lay_out(turns, now, {}, period), chance.randint(1, 200)
    changed = lay_out(turns, now, dict.fromkeys(runs, wanted), period)
    assert lay_out(changed, now, {}, period) == past
    assert all(turn.end == following.begin for turn, following in pairwise(changed))
    for run in runs:
        assert served(changed, run) == pytest.approx(max(wanted, served(past, run)), abs=0.02)


def test_a_campaign_that_had_ended_goes_on_from_now():
    assert lay_out(lay_out([], 0, {"a": 10}, 5), 50, {"a": 15}, 5) == [
        (0, 10, "a", True),
        (50, 55, "a", False),
    ]
