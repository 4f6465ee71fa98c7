"""A playbook's `expect`: claims about the results that decide the exit status."""

import re
from typing import Annotated, Any

from pydantic import Field, model_validator

from orchestrator.config.section import Mistake, Section
from orchestrator.config.units import Share

# A number, or another policy of the playbook.
Limit = Annotated[float | str, Field(union_mode="left_to_right")]


class Expectation(Section):
    """A claim about the results. It must hold for the mean over seeds, at every point of the sweep."""

    policy: str = Field(
        description="The claim is about the policy with this label. A policy's name also works, if only one "
        "entry has that name."
    )
    metric: str = Field("cost_per_byte", description="The claim is about this metric.")
    below: Limit | None = Field(
        None,
        description="The metric must be lower than this number, or than the metric of the policy with this "
        "label. Give either `below` or `above`.",
    )
    above: Limit | None = Field(
        None,
        description="The metric must be higher than this number, or than the metric of the policy with this "
        "label.",
    )
    by: Share = Field(0.0, description="The metric must pass the limit by at least this share of the limit.")
    significant: bool = Field(
        False,
        description="With `true`, the whole 95% confidence interval must be past the limit, not only the "
        "mean.",
    )

    @classmethod
    def expand(cls, written: Any) -> Any:
        if not isinstance(written, str):
            return written
        match = re.fullmatch(r"(.+?)\s+([<>])\s+(.+)", written.strip())
        if not match:
            raise Mistake("write `forecast < lru`, or {policy: lru, metric: hit_ratio, above: 0.4}")
        return {"policy": match[1], "below" if match[2] == "<" else "above": match[3]}

    @model_validator(mode="after")
    def _has_one_limit(self) -> "Expectation":
        if (self.below is None) == (self.above is None):
            raise Mistake("give either `below` or `above`: a number, or another policy")
        return self

    @property
    def side(self) -> str:
        return "below" if self.above is None else "above"

    @property
    def limit(self) -> float | str:
        return getattr(self, self.side)

    def __str__(self) -> str:
        limit = self.limit if isinstance(self.limit, str) else f"{self.limit:g}"
        margin = f" by {self.by * 100:g}%" if self.by else ""
        surely = ", significantly" if self.significant else ""
        return f"{self.metric} of {self.policy} {self.side} {limit}{margin}{surely}"
