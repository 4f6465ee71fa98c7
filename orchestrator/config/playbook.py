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
    """With no key, lockstep."""

    rate: PositiveFloat | None = None  # requests a second, over all nodes
    speed: PositiveFloat | None = None  # times the workload's own clock
    clients: int | None = Field(None, ge=1, le=1000)  # closed loop, at each node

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
    """Serve real clients for a time, in place of replaying a workload."""

    duration: Duration = Field(gt=0)  # of each run
    period: Annotated[Duration | None, AddedLater] = None  # runs alternate in turns of this length

    @model_validator(mode="after")
    def _has_few_enough_turns(self) -> "FieldMode":
        if self.period is not None and self.period < max(1.0, self.duration / MOST_TURNS):
            shortest = max(1.0, self.duration / MOST_TURNS)
            raise Mistake(f"these turns are too short. Give them {math.ceil(shortest)}s or more", "period")
        return self


class Playbook(Section):
    workload: WorkloadSpec | None = None
    field: FieldMode | None = None
    policies: list[PolicyEntry] = Field(min_length=1)
    route: Route = "neighbours"
    warmup: NonNegativeInt | str = 0  # a count, or a percentage such as "20%"
    seeds: list[Annotated[int, Field(ge=0, lt=2**32)]] = Field([1], min_length=1)
    pace: Pace = Pace()
    sweep: Sweep = Field(default_factory=dict)
    events: list[Event] = Field(default_factory=list)
    setup: list[str] = Field(default_factory=list)
    # What the report's tables and sweep figures show: names, and the paths of the user's own files.
    metrics: list[NameOrFile] = Field(default_factory=list)
    expect: list[Expectation] = Field(default_factory=list)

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
            raise Mistake(f"{written!r} is no warm-up. Write a number of requests, or a share under 100%")
        return text

    @model_validator(mode="after")
    def _is_consistent(self) -> "Playbook":
        if (self.workload is None) == (self.field is None):
            raise Mistake("give either a `workload` to replay, or `field: {duration: 1h}` for real clients")
        if self.field and self.field.period and self.events:
            raise Mistake(
                "an event would strike whichever policy has its turn. Remove `period`, or these", "events"
            )
        if self.field and "field.period" in self.sweep:
            raise Mistake("all runs share one timetable. Set `period` under `field`", "sweep", "field.period")
        if len(set(self.seeds)) < len(self.seeds):
            raise Mistake("a seed stands twice. Keep one", "seeds")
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
