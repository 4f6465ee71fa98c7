"""All that a node needs to go through a field campaign by itself, and what it says of how it stands."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass, field
from typing import NamedTuple

from agent_node import wire
from agent_node.policy import Payload
from agent_node.run_spec import RunSpec


class Turn(NamedTuple):
    begin: float  # seconds since the campaign began
    end: float
    run: str
    empties: bool  # the cache, as it begins


@dataclass
class Order:
    """How to serve in one run's turns."""

    spec: RunSpec
    models: dict[str, Payload] = field(default_factory=dict)  # exported networks, by name


@dataclass
class Assignment:
    campaign: str
    version: int  # is another after each change of plan
    edition: int  # rises with each change of nodes, after which no learnt weights fit
    orders: dict[str, Order]  # by run
    turns: list[Turn]
    kernel: str  # the node's boot, for which `offset` sets its clock
    offset: float

    def turns_from(self, seconds: float) -> list[Turn]:
        """The turn that is under way, if one is, and the next."""
        begun = bisect_right(self.turns, (seconds, float("inf")))
        return [turn for turn in self.turns[max(begun - 1, 0) : begun + 1] if turn.end > seconds]

    def encode(self) -> bytes:
        orders = {run: [order.spec.to_payload(), order.models] for run, order in self.orders.items()}
        return wire.encode({**vars(self), "orders": orders})

    @classmethod
    def decode(cls, message: bytes) -> Assignment:
        fields = wire.decode(message)
        orders = {run: Order(RunSpec.from_payload(row[0]), row[1]) for run, row in fields["orders"].items()}
        return cls(**{**fields, "orders": orders, "turns": [Turn(*row) for row in fields["turns"]]})


class Standing(NamedTuple):
    """Of an agent that runs."""

    name: str
    campaign: str | None  # that it follows
    version: int
    is_recording: bool
    knows_the_time: bool
    has_clients: bool  # one has asked within the last moments
    stream: str | None  # that it adds to
    unwritten: int  # bytes that are neither collected nor on its disk
    trouble: str | None  # with its disk
