"""The faults of a trial: as they are planned, and as they struck."""

import random
from dataclasses import dataclass

NODES = ["a", "b", "c", "d"]
# Kind of fault -> the playbook's events that begin and end it. The others are done to a board directly.
EVENTS = {
    "kill agent": ("kill", "restart"),
    "kill broker": ("kill", "restart"),
    "kill trainer": ("kill", "restart"),
    "partition": ("partition", "heal"),
}
KINDS = [*EVENTS, "full disk", "clock step", "corrupt files"]


@dataclass(frozen=True)
class Fault:
    """Its times are seconds into the run."""

    kind: str
    target: str
    begins: float
    ends: float


@dataclass(frozen=True)
class Action:
    """An event or a board's fault as it was carried out. Its times are on the capture's clock."""

    name: str
    target: str
    began: float
    ended: float


def draw_faults(count: int, seconds: float, seed: int) -> list[Fault]:
    """Every kind in turn, in a shuffled order. Neighbouring faults overlap."""
    chance = random.Random(seed)
    kinds = [KINDS[number % len(KINDS)] for number in range(count)]
    chance.shuffle(kinds)
    gap = seconds / (count + 3)
    faults: list[Fault] = []
    for number, kind in enumerate(kinds):
        begins = (number + 1 + chance.random()) * gap
        target = {"kill broker": "broker", "kill trainer": "trainer"}.get(kind) or chance.choice(NODES)
        faults.append(Fault(kind, target, begins, begins + chance.uniform(0.5, 1.5) * gap))
    return faults


def events_of(faults: list[Fault]) -> list[dict[str, object]]:
    return [
        {"at": at, action: fault.target}
        for fault in faults
        for at, action in zip((fault.begins, fault.ends), EVENTS.get(fault.kind, ()), strict=False)
    ]
