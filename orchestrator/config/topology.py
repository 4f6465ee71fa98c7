"""The `topology` of an inventory: who is whose neighbour, and what distance adds to a round trip."""

import math
import random
from bisect import insort
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, Literal

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from orchestrator.config.nodes import Node
from orchestrator.config.section import Mistake, Section, given
from orchestrator.config.units import Duration

FIBRE_RTT_PER_KM = 1e-5  # light covers 200 km of glass in a millisecond
SIZED_KINDS = ("grid", "nearest")


class Topology(Section):
    """Which nodes are neighbours. `mesh`, `ring` or `grid` alone is short for `{kind: ...}`."""

    kind: Literal["mesh", "ring", "grid", "nearest"] = Field(
        "mesh",
        description="A node's neighbours are all other nodes (`mesh`), the nodes before and after it "
        "(`ring`), the adjacent nodes of a grid (`grid`), or the closest nodes (`nearest`). "
        "Writing the key `grid` or `nearest` selects that kind.",
    )
    grid: PositiveInt | None = Field(
        None,
        description="The grid has this many columns. By default, it is as close to a square as possible.",
    )
    nearest: PositiveInt | None = Field(
        None, description="Each node has this many of the closest nodes as its neighbours."
    )
    rtt_per_km: Duration | None = Field(
        None,
        description="Each kilometre between two nodes adds this much to their round-trip time. Under "
        "`nearest`, the default matches the speed of light in fibre. Otherwise, distance adds "
        "nothing by default.",
    )
    scatter: PositiveFloat | None = Field(
        None,
        description="Each node that has no `position` is placed in a square whose side is this many "
        "kilometres.",
    )

    @classmethod
    def expand(cls, written: Any) -> Any:
        if isinstance(written, str):
            return {"kind": written}
        if isinstance(written, dict) and not written.get("kind"):
            return {**written, "kind": next((kind for kind in SIZED_KINDS if kind in given(written)), None)}
        return super().expand(written)

    @model_validator(mode="after")
    def _is_one_kind(self) -> "Topology":
        for kind in SIZED_KINDS:
            if getattr(self, kind) and kind != self.kind:
                raise Mistake(f"a topology is {self.kind} or {kind}, not both. Remove one", kind)
        if self.kind == "nearest" and not self.nearest:
            raise Mistake("say how many neighbours, as in `topology: {nearest: 3}`")
        return self

    @property
    def uses_positions(self) -> bool:
        return self.kind == "nearest" or bool(self.rtt_per_km)

    @property
    def added_rtt_per_km(self) -> float:
        if not self.uses_positions:
            return 0.0
        return FIBRE_RTT_PER_KM if self.rtt_per_km is None else self.rtt_per_km

    def neighbours(self, nodes: Mapping[str, Node]) -> Callable[[int], list[int]]:
        """What gives a node's neighbours, in inventory order. All are numbers."""
        count = len(nodes)
        if self.kind == "ring":
            return lambda at: sorted({(at - 1) % count, (at + 1) % count} - {at})
        if self.kind == "grid":
            columns = self.grid or math.ceil(math.sqrt(count))
            return lambda at: [n for n in _around(at, columns) if 0 <= n < count]
        if self.nearest:
            nearest = _nearest(tuple(self.positions(nodes)), self.nearest)
            return lambda at: sorted(nearest[at])
        everyone = list(range(count))
        return lambda at: everyone[:at] + everyone[at + 1 :]

    def added_rtt(self, a: str, b: str, nodes: Mapping[str, Node]) -> float:
        if not (self.uses_positions and a in nodes and b in nodes):
            return 0.0
        return (
            math.dist(self._known_position(a, nodes), self._known_position(b, nodes)) * self.added_rtt_per_km
        )

    def positions(self, nodes: Mapping[str, Node]) -> list[tuple[float, float]]:
        """For a topology that uses them."""
        return [self._known_position(name, nodes) for name in nodes]

    def position(self, name: str, nodes: Mapping[str, Node]) -> tuple[float, float] | None:
        """In km: as written, or as scattered."""
        return nodes[name].position or (_scattered(name, self.scatter) if self.scatter else None)

    def _known_position(self, name: str, nodes: Mapping[str, Node]) -> tuple[float, float]:
        position = self.position(name, nodes)
        assert position  # The inventory has checked.
        return position


def _around(at: int, columns: int) -> list[int]:
    return [at - columns, *(n for n in (at - 1, at + 1) if n // columns == at // columns), at + columns]


@lru_cache(maxsize=4)
def _nearest(places: Sequence[tuple[float, float]], count: int) -> list[list[int]]:
    """Of equally near nodes, the first wins. The search goes out along one axis until none can be nearer."""
    axis = max(0, 1, key=lambda axis: len({place[axis] for place in places}))
    order = sorted(range(len(places)), key=lambda node: places[node][axis])
    found: list[list[int]] = [[] for _ in places]
    for rank, node in enumerate(order):
        here = places[node]
        best: list[tuple[float, int]] = []
        for ranks in range(rank + 1, len(order)), range(rank - 1, -1, -1):
            for other in map(order.__getitem__, ranks):
                if len(best) == count and abs(places[other][axis] - here[axis]) > best[-1][0]:
                    break
                insort(best, (math.dist(here, places[other]), other))
                del best[count:]
        found[node] = [other for _, other in best]
    return found


@cache
def _scattered(name: str, side: float) -> tuple[float, float]:
    """By the name alone, so that a node stays where it is when others are added."""
    chance = random.Random(name)
    return side * chance.random(), side * chance.random()
