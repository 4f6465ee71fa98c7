"""A playbook's `events`: what is done to the testbed while a run goes on."""

from pydantic import NonNegativeInt, model_validator

from orchestrator.config.links import Pair
from orchestrator.config.section import Mistake, Section
from orchestrator.config.units import Duration

FAULTS = ("kill", "restart", "partition", "heal")
ACTIONS = (*FAULTS, "join", "leave", "link")


class Event(Section):
    at: Duration | None = None  # since the run began
    at_request: NonNegativeInt | None = None  # just before the request of this number, counted from 0
    kill: str | None = None
    restart: str | None = None
    partition: str | None = None
    heal: str | None = None
    join: str | None = None  # a node whose first such event is a join starts outside the cluster
    leave: str | None = None
    link: Pair | None = None

    @model_validator(mode="after")
    def _is_one_action_at_one_time(self) -> "Event":
        if (self.at is None) == (self.at_request is None):
            raise Mistake("say when, with either `at: 30s` or `at_request: 1000`")
        if sum(getattr(self, action) is not None for action in ACTIONS) != 1:
            raise Mistake(f"an event does one thing. Give one of: {', '.join(ACTIONS)}")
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
