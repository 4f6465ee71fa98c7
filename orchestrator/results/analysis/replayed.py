"""What came of replaying a field campaign's traffic in the simulator."""

from dataclasses import dataclass, field
from typing import NamedTuple

from orchestrator.results.analysis.finding import Finding, finding_of
from orchestrator.results.analysis.groups import Group
from orchestrator.results.analysis.metrics import COST


class Sums(NamedTuple):
    """Sums over some served requests."""

    requests: int = 0
    hits: int = 0
    size: int = 0
    hit_size: int = 0
    cost: float = 0.0  # prefetches included

    def plus(self, other: "Sums") -> "Sums":
        return Sums._make(a + b for a, b in zip(self, other, strict=True))

    @property
    def cost_per_byte(self) -> float | None:
        return self.cost / self.size if self.size else None

    @property
    def hit_ratio(self) -> float | None:
        return self.hits / self.requests if self.requests else None

    @property
    def byte_hit_ratio(self) -> float | None:
        return self.hit_size / self.size if self.size else None


@dataclass
class Replayed:
    """One contender at one setting."""

    group: Group  # only its names
    on_all: Sums = field(default_factory=Sums)  # simulated, as if it alone had served
    # Both are of the same requests: those of its own turns.
    measured: Sums = field(default_factory=Sums)
    simulated: Sums = field(default_factory=Sums)
    problem: str | None = None

    @property
    def error(self) -> float | None:
        """Of the simulated cost in its own turns, as a share of the measured one."""
        simulated, measured = self.simulated.cost_per_byte, self.measured.cost_per_byte
        return simulated / measured - 1 if measured and simulated is not None else None


@dataclass
class Replay:
    rows: list[Replayed]
    requests: int  # the first so many that were served
    seconds: float  # into the campaign, when the last of them started
    warmup: int  # of those, left out of `on_all`
    checked_turns: int | None  # if `measured` and `simulated` stop after so many

    def finding(self) -> Finding | None:
        """The ranking on all the replayed traffic."""
        groups = [Group(row.group.label, row.group.options, row.group.setting) for row in self.rows]
        for group, row in zip(groups, self.rows, strict=True):
            group.runs.append({"seed": 0, COST: row.on_all.cost_per_byte})
        return finding_of(groups)

    @property
    def worst_error(self) -> float | None:
        return max((abs(row.error) for row in self.rows if row.error is not None), default=None)
