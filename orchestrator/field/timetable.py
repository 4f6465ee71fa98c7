"""Lays out the turns in which a field campaign's runs serve."""

from collections import Counter
from collections.abc import Mapping
from random import Random

from agent_node.field.assignment import Turn

SHORTEST = 0.01  # seconds; what is left below this is rounding


def lay_out(
    before: list[Turn], now: float, durations: Mapping[str, float], period: float | None
) -> list[Turn]:
    """The past as it was, and from `now` on what each run lacks of its duration.

    Without a period each run serves in one turn, from empty caches. With one they serve in rounds, the first
    in the order given and the others shuffled, so that no run is tied to a time of day.
    """
    now = round(now, 3)
    turns = [turn._replace(end=min(turn.end, now)) for turn in before if turn.begin < now]
    left, rounds = dict(durations), Counter[str]()
    for turn in turns:
        left[turn.run] = left.get(turn.run, 0.0) - (turn.end - turn.begin)
    if period:
        rounds.update({run: int((durations[run] - left[run]) / period + 0.999) for run in durations})

    def add(run: str, seconds: float) -> None:
        nonlocal now
        if (seconds := min(seconds, left[run])) < SHORTEST:
            return
        begin, now, left[run] = now, round(now + seconds, 3), left[run] - seconds
        if turns and (turns[-1].run, turns[-1].end) == (run, begin):
            turns[-1] = turns[-1]._replace(end=now)
        else:
            turns.append(Turn(begin, now, run, empties=not period or not turns))

    if turns and turns[-1].end == now and (run := turns[-1].run) in durations:  # it ends as it would have
        add(run, rounds[run] * period - (durations[run] - left[run]) if period else left[run])
    while waiting := [run for run in durations if left[run] >= SHORTEST]:
        number = min(rounds[run] for run in waiting)
        order = list(durations)
        if number:
            Random(number).shuffle(order)
        for run in (run for run in order if run in waiting and rounds[run] == number):
            rounds[run] += 1
            add(run, period or left[run])
    return turns
