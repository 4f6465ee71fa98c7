"""What really happened to one node: its agent's processes, and the faults that bore on it."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from typing import NamedTuple

from harness.chaos.faults import Action
from harness.chaos.pulse import PULSE_SECONDS

RECONNECT_SECONDS = 2.0  # the longest pause between a client's attempts to reach the broker


class Span(NamedTuple):
    start: float
    end: float


def overlaps(spans: list[Span], start: float, end: float) -> bool:
    return any(span.start <= end and start <= span.end for span in spans)


@dataclass
class Life:
    """One process of the agent."""

    pulses: list[float]
    killed: bool = False
    stopped_from: float = math.inf  # when a restart began that found it running, and sent it SIGTERM

    @property
    def born(self) -> float:
        return self.pulses[0]

    @property
    def died(self) -> float:
        return self.pulses[-1]

    def running_seconds(self, start: float, end: float = math.inf) -> float:
        """The time for which it was not held up, to within two pulses and never too much."""
        pulses = bisect_right(self.pulses, end) - bisect_left(self.pulses, start)
        return round(max(pulses - 1, 0) * PULSE_SECONDS, 6)


class History:
    def __init__(self, node: str, pulses: list[list[float]], actions: list[Action]) -> None:
        assert pulses, f"the agent on {node} has no pulse"
        self.node = node
        self._actions = sorted(actions, key=lambda action: action.began)
        self.lives = [Life(each) for each in sorted(map(sorted, pulses))]
        for kill in self.spans("kill", node):
            life = self.life_at(kill.end)
            # A kill takes an SSH command, so an agent that it ends has pulses after it began.
            life.killed |= kill.start <= life.died <= kill.end
        for restart in self.spans("restart", node):
            life = self.life_at(restart.start)
            if restart.start <= life.died <= restart.end:
                life.stopped_from = restart.start
        # TCP doubles its pause after each try, so a link may stay silent for as long again as it was cut.
        self.cut_off = [
            Span(start, end + (end - start)) for start, end in self._between("partition", "heal", node)
        ]
        away = [*self.cut_off, *self._between("kill", "restart", "broker")]
        self.without_broker = [Span(start, end + RECONNECT_SECONDS) for start, end in away]

    def spans(self, name: str, target: str) -> list[Span]:
        return [Span(a.began, a.ended) for a in self._actions if (a.name, a.target) == (name, target)]

    def life_at(self, moment: float) -> Life:
        """The latest to be born by then, or else the first."""
        return next((life for life in reversed(self.lives) if life.born <= moment), self.lives[0])

    def _between(self, opening: str, closing: str, target: str) -> list[Span]:
        ends = [span.end for span in self.spans(closing, target)]
        return [
            Span(start, next((end for end in ends if end > start), math.inf))
            for start, _ in self.spans(opening, target)
        ]
