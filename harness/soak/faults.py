"""The seeded schedule of a soak's faults."""

from dataclasses import dataclass
from itertools import cycle, islice
from random import Random

# Kind -> its share of every 50 faults. Those that take longest to recover from are the rarest.
SHARES = {
    "kill agent": 7,
    "kill agent twice": 3,
    "stop agent": 3,
    "reboot board": 2,
    "kill broker": 4,
    "kill trainer": 3,
    "kill orchestrator": 3,
    "reboot orchestrator": 1,
    "suspend orchestrator": 4,
    "move orchestrator": 2,
    "partition": 4,
    "fill node disk": 4,
    "fill result disk": 3,
    "step node clock": 4,
    "step orchestrator clock": 3,
}


@dataclass(frozen=True)
class Fault:
    kind: str
    node: str  # for the kinds that strike one
    due: int  # once so many requests have been answered
    seconds: float  # for the kinds that last
    hours: int  # by which a stepped clock is wrong


def draw_faults(count: int, requests: int, nodes: list[str], seed: int) -> list[Fault]:
    """Each kind comes once before any comes again. Nothing keeps faults apart."""
    chance = Random(seed)
    rounds = [kind for n in range(max(SHARES.values())) for kind, share in SHARES.items() if share > n]
    kinds = list(islice(cycle(rounds), count))
    chance.shuffle(kinds)
    dues = sorted(chance.randrange(requests * 95 // 100) for _ in kinds)
    hours = [hours for hours in range(-9, 10) if hours]
    return [
        Fault(kind, chance.choice(nodes), due, min(1 + chance.expovariate(1 / 3), 20.0), chance.choice(hours))
        for kind, due in zip(kinds, dues, strict=True)
    ]
