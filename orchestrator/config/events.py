"""A playbook's `events`: what is done to the testbed while a run goes on."""

from pydantic import Field, NonNegativeInt, model_validator

from orchestrator.config.links import Pair
from orchestrator.config.section import Mistake, Section
from orchestrator.config.units import Duration

FAULTS = ("kill", "restart", "partition", "heal")
ACTIONS = (*FAULTS, "join", "leave", "link")


class Event(Section):
    """One action at one time. Give either `at` or `at_request`, and one of the other keys."""

    at: Duration | None = Field(None, description="The event happens this long after the start of the run.")
    at_request: NonNegativeInt | None = Field(
        None, description="The event happens just before the request with this number, counted from 0."
    )
    kill: str | None = Field(
        None,
        description="The event kills this target, as `kill -9` does. A target is a node, `broker`, "
        "`trainer` or `origin`.",
    )
    restart: str | None = Field(
        None, description="The event starts this target again. If the target is running, it is stopped first."
    )
    partition: str | None = Field(
        None,
        description="The event cuts all the links of this target. In a live run, the links must be shaped.",
    )
    heal: str | None = Field(
        None, description="The event restores the links of this target after a `partition`."
    )
    join: str | None = Field(
        None,
        description="The event brings this node into the cluster. If a node joins before it has ever left, "
        "it starts the run outside the cluster.",
    )
    leave: str | None = Field(
        None,
        description="The event takes this node out of the cluster. The node still serves its own clients.",
    )
    link: Pair | None = Field(
        None,
        description="The event changes the parameters of a link, as in `{between: [a, b], rtt: 200ms}`. It "
        "cannot change a link's `cost`.",
    )

    @model_validator(mode="after")
    def _is_one_action_at_one_time(self) -> "Event":
        if (self.at is None) == (self.at_request is None):
            raise Mistake("say when the event happens, with either `at: 30s` or `at_request: 1000`")
        if sum(getattr(self, action) is not None for action in ACTIONS) != 1:
            raise Mistake(f"an event must have exactly one action. Give one of: {', '.join(ACTIONS)}")
        if self.link and self.link.cost is not None:
            raise Mistake("a link's cost is fixed for a run. Sweep it instead", "link", "cost")
        return self

    @property
    def action(self) -> str:
        return next(action for action in ACTIONS if getattr(self, action) is not None)

    @property
    def target(self) -> str:
        return self.link.title if self.link else getattr(self, self.action)

    def is_due(self, seconds: float, requests: int) -> bool:
        return seconds >= self.at if self.at is not None else requests >= (self.at_request or 0)
