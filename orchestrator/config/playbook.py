"""A playbook: what an experiment does."""

import math
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    Field,
    NonNegativeInt,
    PlainSerializer,
    PlainValidator,
    PositiveFloat,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from orchestrator.config.events import Event
from orchestrator.config.expectations import Expectation
from orchestrator.config.policies import PolicyEntry, Route
from orchestrator.config.section import (
    AddedLater,
    Mistake,
    Place,
    Section,
    WithoutEmptyKeys,
    beside_the_file,
    given,
)
from orchestrator.config.units import Duration, parse_share
from orchestrator.config.workload import WorkloadSpec, with_bare_source

MOST_TURNS = 2000  # of one run
Sweep = Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], WithoutEmptyKeys]


def _name_or_file(written: Any, info: ValidationInfo) -> str | Path:
    if not isinstance(written, str | Path):
        raise Mistake("write the name of a metric, or the path of a .py file, with no options")
    written = str(written)
    return beside_the_file(Path(written), info) if written.endswith(".py") else written


NameOrFile = Annotated[
    str | Path, PlainValidator(_name_or_file), PlainSerializer(str), WithJsonSchema({"type": "string"})
]


class Pace(Section):
    """When requests are issued. Give one key, or write `lockstep` for one request at a time."""

    rate: PositiveFloat | None = Field(
        None, description="This many requests are issued each second over all nodes, evenly spaced."
    )
    speed: PositiveFloat | None = Field(
        None, description="Requests are issued at the workload's own times, sped up by this factor."
    )
    clients: int | None = Field(
        None,
        ge=1,
        le=1000,
        description="Each node has this many clients. Each client issues its next request as soon as it has "
        "the previous response.",
    )

    @classmethod
    def expand(cls, written: Any) -> Any:
        if written in (None, "lockstep"):
            return {}
        if not isinstance(written, dict | Pace) or (isinstance(written, dict) and len(given(written)) > 1):
            raise Mistake("write one of: lockstep, {rate: 200}, {speed: 60}, {clients: 8}")
        return written

    @property
    def lockstep(self) -> bool:
        return self.rate is None and self.speed is None and self.clients is None


class FieldMode(Section):
    """The nodes serve real clients for a set time, instead of replaying a workload."""

    duration: Duration = Field(gt=0, description="Each run serves clients for this long in total.")
    period: Annotated[Duration | None, AddedLater] = Field(
        None,
        description="The runs alternate in turns of this length. By default, each run serves its whole "
        "`duration` in one turn.",
    )

    @model_validator(mode="after")
    def _has_few_enough_turns(self) -> "FieldMode":
        if self.period is not None and self.period < max(1.0, self.duration / MOST_TURNS):
            shortest = max(1.0, self.duration / MOST_TURNS)
            raise Mistake(f"these turns are too short. Give them {math.ceil(shortest)}s or more", "period")
        return self


class Playbook(Section):
    """The requests and policies of an experiment, and how to run them."""

    workload: WorkloadSpec | None = Field(
        None,
        description="These are the requests to replay, from a trace or a generator. A playbook has either "
        "`workload` or `field`.",
    )
    field: FieldMode | None = Field(
        None, description="The nodes serve real clients for a set time, instead of replaying a workload."
    )
    policies: list[PolicyEntry] = Field(
        min_length=1,
        description="These are the caching policies to compare. Each entry is a name, the path of a `.py` "
        "file, or a mapping with options.",
    )
    route: Route = Field(
        "neighbours",
        description="The route says where a node looks for an object that it lacks: at the origin only "
        "(`isolated`), at its neighbours first (`neighbours`), at its neighbours without "
        "keeping a second copy (`exclusive`), or at the object's owner (`hash`).",
    )
    warmup: NonNegativeInt | str = Field(
        0,
        description="This many requests at the start of each run are left out of the metrics. Write a "
        "number of requests, or a percentage such as `20%`.",
    )
    seeds: list[Annotated[int, Field(ge=0, lt=2**32)]] = Field(
        [1],
        min_length=1,
        description="Each policy runs once for each of these random seeds. A seed drives the generator, the "
        "policy and the learner.",
    )
    pace: Pace = Field(
        Pace(),
        description="The pace says when requests are issued. The default is `lockstep`, which issues one "
        "request at a time. For a `video` workload, the default is `{speed: 1}`.",
    )
    sweep: Sweep = Field(
        default_factory=dict,
        description="This maps a key of the playbook or inventory, such as `cache` or "
        "`workload.zipf.alpha`, to a list of values. The campaign runs every combination of the "
        "values.",
    )
    events: list[Event] = Field(
        default_factory=list, description="These faults and changes happen to the testbed during each run."
    )
    setup: list[str] = Field(
        default_factory=list,
        description="These shell commands run on every node before a live campaign. The first command that "
        "fails ends the campaign.",
    )
    metrics: list[NameOrFile] = Field(
        default_factory=list,
        description="The report's tables and sweep figures show these metrics beside the cost. Each entry "
        "is a metric's name, or the path of a `.py` file that defines your own.",
    )
    expect: list[Expectation] = Field(
        default_factory=list,
        description="These are claims about the results, such as `forecast < lru`. If one does not hold, "
        "the command exits with status 1.",
    )

    @classmethod
    def expand(cls, written: Any) -> Any:
        """Viewers play in real time unless a pace is written, since in lockstep they would share no link."""
        workload = written.get("workload") if isinstance(written, dict) else None
        has_video = isinstance(workload, dict) and with_bare_source(workload).get("video") is not None
        if has_video and written.get("pace") is None:
            return {**written, "pace": {"speed": 1}}
        return super().expand(written)

    @field_validator("warmup", mode="before")
    @classmethod
    def _count_or_percentage(cls, written: Any) -> Any:
        text = str(written).replace("_", "").strip()
        if text.isdecimal():
            return int(text)
        if not text.endswith("%") or parse_share(text) >= 1:
            raise Mistake(
                f"{written!r} is not a valid warm-up. Write a number of requests, or a share under 100%"
            )
        return text

    @model_validator(mode="after")
    def _is_consistent(self) -> "Playbook":
        if (self.workload is None) == (self.field is None):
            raise Mistake("give either a `workload` to replay, or `field: {duration: 1h}` for real clients")
        if self.field and self.field.period and self.events:
            raise Mistake(
                "with `period`, the policies take turns, so an event would affect only the policy that is "
                "running at the time. Remove `period` or `events`",
                "events",
            )
        if self.field and "field.period" in self.sweep:
            raise Mistake(
                "`field.period` cannot be swept, because all runs share one schedule. "
                "Set `period` under `field`",
                "sweep",
                "field.period",
            )
        if len(set(self.seeds)) < len(self.seeds):
            raise Mistake("a seed is listed twice. Remove one of them", "seeds")
        return self

    @property
    def plays_video(self) -> bool:
        """Whether players decide when requests are issued."""
        return bool(self.workload and self.workload.video and self.pace.speed)

    def warmup_requests(self, total: int) -> int:
        return int(total * parse_share(self.warmup)) if isinstance(self.warmup, str) else self.warmup

    def metric_places(self) -> dict[str | Path, Place]:
        """Where `metrics` or `expect` first has each name or file."""
        places: dict[str | Path, Place] = {}
        for number, written in enumerate(self.metrics):
            places.setdefault(written, ("metrics", number))
        for number, claim in enumerate(self.expect):
            places.setdefault(claim.metric, ("expect", number, "metric"))
        return places

    def named_metrics(self) -> list[str]:
        return [written for written in self.metric_places() if isinstance(written, str)]
