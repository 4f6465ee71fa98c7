"""The `links` section of an inventory."""

from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, model_validator

from orchestrator.config.link_parameters import SHARED_ONLY, Parameters, Uplink
from orchestrator.config.section import AddedLater, Mistake, Section
from orchestrator.config.units import MAX_DELAY_SECONDS as MAX_DELAY_SECONDS

ORIGIN_NAME, BROKER_NAME = "origin", "broker"
PEER_COST, ORIGIN_COST = 1.0, 5.0
CLASSES = ("peer", "origin", "control")


class Link(Parameters):
    """The parameters of a class of links. Each direction delays packets by half of `rtt`."""

    cost: NonNegativeFloat | None = Field(
        None,
        description="One byte on the link costs this much in the results. The default is 1 between nodes, "
        "and 5 between a node and the origin.",
    )
    shared: Annotated[bool, AddedLater] = Field(
        False,
        description="With `true`, all links of the class share one `rate` and its queue. Only "
        "`links.origin` and `links.peer` can be shared.",
    )
    up: Annotated[Uplink | None, AddedLater] = Field(
        None,
        description="These parameters apply to the direction away from the node. `links.peer` and pairs do "
        "not take this key.",
    )


class Pair(Link):
    """Overrides one link: both directions with `between`, one with `from` and `to`.

    In an event it may instead change a whole class of links with `all`, or a node's link with `access`.
    """

    between: tuple[str, str] | None = Field(
        None,
        description="The entry applies to both directions between these two endpoints. An endpoint is a "
        "node, `origin` or `broker`.",
    )
    sender: str | None = Field(
        None,
        alias="from",
        description="The entry applies only to the direction from this endpoint to the one in `to`.",
    )
    receiver: str | None = Field(
        None, alias="to", description="This is the receiving endpoint of the direction that `from` starts."
    )
    all: Annotated[Literal["peer", "origin", "control"] | None, AddedLater] = Field(
        None,
        description="The event changes every link of this class. Only a playbook's events take this key.",
    )
    access: Annotated[str | None, AddedLater] = Field(
        None,
        description="The event changes the access link of this node. Only a playbook's events take this key.",
    )

    @model_validator(mode="after")
    def _has_two_ends(self) -> "Pair":
        if self.shared:
            raise Mistake(SHARED_ONLY, "shared")
        if self.up:
            raise Mistake("`up` has no meaning here. Name one direction with `from` and `to`", "up")
        ways_to_name = [self.between, self.sender, self.all, self.access]
        if (self.sender is None) != (self.receiver is None) or ways_to_name.count(None) != 3:
            raise Mistake("name the ends either as `between: [a, b]`, or with `from` and `to`")
        if any(a == b for a, b in self.directions()):
            raise Mistake("the two ends of a link must be different. Change one of them")
        return self

    def directions(self) -> list[tuple[str, str]]:
        """Empty for `all` and `access`."""
        if self.between:
            return [self.between, (self.between[1], self.between[0])]
        return [] if self.sender is None else [(self.sender, str(self.receiver))]

    @property
    def title(self) -> str:
        if self.directions():
            return " - ".join(self.directions()[0])
        return f"all {self.all}" if self.all else f"access of {self.access}"

    def touches(self, a: str, b: str) -> bool:
        """Whether it bears on the traffic between two ends, in either direction."""
        if self.directions():
            return {a, b} == {*self.directions()[0]}
        return self.access in (a, b) or self.all == Links.class_of(a, b)


class Links(Section):
    """The three classes of link, and exceptions for single links."""

    peer: Link = Field(Link(), description="These parameters apply to each link between two nodes.")
    origin: Link = Field(
        Link(), description="These parameters apply to each link between a node and the origin."
    )
    control: Link = Field(
        Link(), description="These parameters apply to each link between a node and the MQTT broker."
    )
    pairs: list[Pair] = Field(
        default_factory=list,
        description="Each entry overrides the parameters of one link. A later entry overrides an earlier "
        "one.",
    )

    @model_validator(mode="after")
    def _has_a_meaning(self) -> "Links":
        if self.control.shared:
            raise Mistake(SHARED_ONLY, "control", "shared")
        if self.peer.up:
            raise Mistake(
                "a link between two nodes has no `up` direction. To slow a node's "
                "uploads, give it an `access` link",
                "peer",
                "up",
            )
        for name, link in (("peer", self.peer), ("origin", self.origin)):
            if link.shared and not link.has_rate:
                raise Mistake(
                    "a shared link needs a rate to share. Add `rate`, or a `series` of rates", name, "shared"
                )
        for number, pair in enumerate(self.pairs):
            if not pair.directions():
                remedy = "Here, name the ends as `between: [a, b]`, or with `from` and `to`"
                raise Mistake(f"`all` and `access` are for a playbook's events. {remedy}", "pairs", number)
        return self

    @staticmethod
    def class_of(a: str, b: str) -> str:
        return "origin" if ORIGIN_NAME in (a, b) else "control" if BROKER_NAME in (a, b) else "peer"

    def overrides(self, sender: str, receiver: str) -> list[Pair]:
        return self._pairs_by_direction.get((sender, receiver), [])

    def carrying(self, sender: str, receiver: str, added_rtt: float = 0.0) -> Link:
        """`added_rtt` comes on top of the rtt of the link's class, but not of one that a pair gives."""
        link = self._by_service.get(sender) or self._by_service.get(receiver) or self._between_nodes
        if added_rtt:
            link = link.model_copy(update={"rtt": link.rtt + added_rtt})
        for pair in self._pairs_by_direction.get((sender, receiver), ()):
            link = pair.over(link)
        return link

    def changes_to(self, link_class: str | None = None, node: str | None = None) -> list[Pair]:
        """What events have done to a class of links, or to a node's access link."""
        return self._changes.get((link_class, node), [])

    def with_change(self, pair: Pair) -> "Links":
        """Unlike `model_copy`, it does not keep what was worked out for the old pairs."""
        classes: dict[str, Any] = {name: getattr(self, name) for name in CLASSES}
        return Links.model_construct(**classes, pairs=[*self.pairs, pair])

    @cached_property
    def is_plain(self) -> bool:
        """Whether `carrying` tells all that there is to say of a link."""
        links = (self.peer, self.origin, self.control, *self.pairs)
        return not (self._changes or any(link.shared or link.up or link.series for link in links))

    @cached_property
    def _changes(self) -> dict[tuple[str | None, str | None], list[Pair]]:
        changes: dict[tuple[str | None, str | None], list[Pair]] = {}
        for pair in (pair for pair in self.pairs if not pair.directions()):
            changes.setdefault((pair.all, pair.access), []).append(pair)
        return changes

    @cached_property
    def _between_nodes(self) -> Link:
        return self.peer.over(Link(cost=PEER_COST))

    @cached_property
    def _by_service(self) -> dict[str, Link]:
        return {ORIGIN_NAME: self.origin.over(Link(cost=ORIGIN_COST)), BROKER_NAME: self.control}

    @cached_property
    def _pairs_by_direction(self) -> dict[tuple[str, str], list[Pair]]:
        pairs: dict[tuple[str, str], list[Pair]] = {}
        for pair in self.pairs:
            for direction in pair.directions():
                pairs.setdefault(direction, []).append(pair)
        return pairs
