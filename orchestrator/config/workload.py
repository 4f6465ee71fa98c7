"""The `workload` section of a playbook."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, PositiveFloat, field_validator, model_validator

from orchestrator.config.generator import GeneratorEntry
from orchestrator.config.section import AddedLater, Mistake, Section, UserPath, WithoutEmptyKeys, ends_of
from orchestrator.config.units import Count, Duration, Share, Size
from orchestrator.config.video import Video
from orchestrator.trace_layouts import FORMATS

MAX_OBJECTS = 10**8
MAX_REQUESTS = 10**9
SOURCES = ("trace", "zipf", "daily", "vehicles", "video", "generator")
# These would cut viewings apart, or contradict the bitrate. Each has the key of `video` to use instead.
_NOT_FOR_VIDEO = {"start": "viewers", "end": "viewers", "limit": "viewers", "sample": "videos"}
_NOT_FOR_VIDEO |= {"scale": "bitrate", "object_size": "bitrate"}

if TYPE_CHECKING:
    TraceFormat = str
else:
    TraceFormat = Literal[FORMATS]
DetailRole = Literal[
    "range",
    "offset",
    "last",
    "total",
    "sent",
    "lifetime",
    "version",
    "cacheable",
    "uncacheable",
    "marks",
    "wasted",
]
Role = Literal["time", "object", "size", "client", "node", "method", "status", "host", "repeats", DetailRole]


class Generated(Section):
    """What all generators share: rank r is requested in proportion to (r + plateau) ** -alpha."""

    objects: Count = Field(2000, le=MAX_OBJECTS, description="The catalogue has this many objects.")
    requests: Count = Field(
        5000, le=MAX_REQUESTS, description="The workload has this many requests, over all nodes."
    )
    alpha: float = Field(
        0.9,
        ge=0,
        le=50,
        description="This is the exponent of the Zipf distribution of popularity. A higher value "
        "concentrates the requests on fewer objects, and 0 makes all objects equally popular.",
    )
    plateau: float = Field(
        0,
        ge=0,
        description="A value above 0 flattens the popularity of the top objects, which gives a "
        "Mandelbrot-Zipf distribution.",
    )
    taste: Share = Field(
        0.0, description="This share of each node's requests follows a popularity ranking of the node's own."
    )
    size: tuple[Size, Size] | None = Field(
        None,
        description="This is the size of every object, or a range from which each object's size is drawn "
        "uniformly. The default is the workload's `object_size`.",
    )
    size_step: Size = Field(
        1, description="Sizes rise from the lower end of the range in steps of this size."
    )

    @field_validator("size", mode="before")
    @classmethod
    def _one_size_is_a_range(cls, written: Any) -> Any:
        return ends_of(written, "write one size, or the two ends of a range: [1KiB, 5KiB]")

    @model_validator(mode="after")
    def _range_rises(self) -> "Generated":
        if self.size and self.size[0] > self.size[1]:
            raise Mistake("the range is in descending order. Put the smaller size first", "size")
        return self


class Zipf(Generated):
    """Independent requests with Zipf popularity, which go to the nodes in turn."""

    rate: float = Field(
        100,
        ge=1e-6,
        description="This many requests arrive each second on the workload's clock, over all nodes.",
    )
    drift: Count | None = Field(
        None,
        description="An object keeps its popularity rank for this many requests. By default, ranks never "
        "change.",
    )


class Daily(Generated):
    """Requests that follow a daily cycle, for objects whose popularity rises and fades."""

    days: int = Field(14, ge=1, le=10**5, description="The workload covers this many days.")
    day: Duration = Field(86400, gt=0, description="One day lasts this long on the workload's clock.")
    place_skew: float = Field(
        0.5,
        ge=0,
        le=10,
        description="This is the standard deviation of the logarithm of the nodes' loads. With 0, all nodes "
        "have the same load.",
    )
    fading: Share = Field(
        0.3,
        description="For this share of the objects, demand starts at a release and fades over the following "
        "days.",
    )
    burst: Share = Field(
        0.1,
        description="For this share of the objects, demand peaks a few hours after a release and then dies "
        "away quickly.",
    )

    @model_validator(mode="after")
    def _shares_fit(self) -> "Daily":
        if self.fading + self.burst > 1:
            raise Mistake("`fading` and `burst` add up to over 100% of the objects. Lower one")
        return self


class Vehicles(Generated):
    """Requests from vehicles that drive round a ring road, on which each node covers one cell."""

    rate: float = Field(
        100,
        ge=1e-6,
        description="This many requests arrive each second on the workload's clock, over all vehicles.",
    )
    count: Count = Field(50, le=10**6, description="This many vehicles are on the road.")
    dwell: Duration = Field(
        30, ge=0.001, description="A vehicle at the mean speed spends this long in one cell."
    )
    taste: Share = Field(
        0.3,
        description="This share of each vehicle's requests follows a popularity ranking of the vehicle's "
        "own.",
    )


class TraceOptions(Section):
    """What a trace cannot always tell about itself."""

    format: TraceFormat | None = Field(
        None,
        description="This is the trace's format. By default, Edgebed recognises the format from the file's "
        "content.",
    )
    columns: Annotated[dict[Role, str], WithoutEmptyKeys] = Field(
        default_factory=dict,
        description="This maps a role to the column that has it, as in `{object: url, size: 3}`. Give the "
        "column's name or its position from 1, or `none` to turn the role off.",
    )
    encoding: str | None = Field(
        None,
        description="This is the trace's text encoding, such as `cp1252`. UTF-8, UTF-16 and UTF-32 are "
        "recognised without it.",
    )
    date_order: Literal["dmy", "mdy"] | None = Field(
        None,
        description="This says whether a date such as `01/02/2024` starts with the day (`dmy`) or the month "
        "(`mdy`).",
    )
    time_unit: Literal["ns", "us", "ms", "s", "d"] | None = Field(
        None, description="This is the unit of times that are written as plain numbers."
    )
    decimal: Literal["point", "comma"] | None = Field(
        None,
        description="This says which character is the decimal separator, and so how to read a number such "
        "as `1,500`.",
    )
    details: Annotated[bool | None, AddedLater] = Field(
        None,
        description="With `true`, Edgebed also reads byte ranges, lifetimes and cacheability. By default, "
        "it does so only if it saved the trace itself, or if `columns` names such a role.",
    )

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str) -> str:
        try:
            "text".encode(name)
        except (LookupError, ValueError):
            raise Mistake(
                f"{name!r} is not a known encoding. Write it like cp1252, latin-1 or shift_jis"
            ) from None
        return name


def with_bare_source(written: dict[str, Any]) -> dict[str, Any]:
    """A bare `zipf:` is that generator with its defaults, unless another source is given."""
    if any(written.get(source) is not None for source in SOURCES):
        return written
    return {key: {} if key in SOURCES[1:] else value for key, value in written.items()}


class WorkloadSpec(TraceOptions):
    """The requests to replay. They have one source, which is a trace or a generator."""

    trace: UserPath | Annotated[list[UserPath], Field(min_length=1)] | None = Field(
        None,
        description="The requests come from this trace. Give a file, a folder, a pattern such as "
        "`logs/access.log*`, or a list of these.",
    )
    zipf: Zipf | None = Field(
        None, description="This generator makes independent requests with Zipf popularity."
    )
    daily: Daily | None = Field(
        None,
        description="This generator makes requests that follow a daily cycle, for objects whose popularity "
        "rises and fades.",
    )
    vehicles: Vehicles | None = Field(
        None,
        description="This generator makes requests from vehicles that drive from one node's cell to the "
        "next.",
    )
    video: Annotated[Video | None, AddedLater] = Field(
        None, description="This generator makes the requests of viewers who play videos segment by segment."
    )
    generator: Annotated[GeneratorEntry | None, AddedLater] = Field(
        None,
        description="The requests come from a generator of your own. Give its name, the path of its `.py` "
        "file, or a mapping with options.",
    )
    catalogue: UserPath | None = Field(
        None,
        description="The files in this folder are a generator's objects. The default is the origin's "
        "`folder`, if it has one.",
    )
    object_size: Size = Field(1024, description="An object has this size if the source gives it none.")
    start: Duration = Field(
        0.0, description="Requests before this time are left out. The time counts from the first request."
    )
    end: Duration | None = Field(
        None,
        description="Requests at or after this time are left out. The time counts from the first request.",
    )
    sample: Share = Field(1.0, gt=0, description="Only the requests for this share of the objects are kept.")
    limit: Count | None = Field(None, description="Only this many requests are kept, from the beginning.")
    scale: PositiveFloat = Field(
        1.0,
        description="Every object's size is multiplied by this factor. The capacities of the caches do not "
        "change.",
    )

    @classmethod
    def expand(cls, written: Any) -> Any:
        file = written.get("file") if isinstance(written, dict) else written
        if isinstance(file, str) and file.endswith(".py"):
            raise Mistake(
                "your own generator and its options go under `generator`. "
                f"Write `workload: {{generator: {{file: {file}}}}}`"
            )
        return with_bare_source(written) if isinstance(written, dict) else super().expand(written)

    @model_validator(mode="after")
    def _is_consistent(self) -> "WorkloadSpec":
        if sum(getattr(self, source) is not None for source in SOURCES) != 1:
            raise Mistake(f"a workload must have exactly one source. Give one of: {', '.join(SOURCES)}")
        if self.end is not None and self.end <= self.start:
            raise Mistake("the end is not after the start. Both count from the first request", "end")
        for key in TraceOptions.model_fields:
            if self.trace is None and getattr(self, key):
                raise Mistake("this key applies only to a `trace`. Remove it", key)
        for key, other in _NOT_FOR_VIDEO.items():
            if self.video and getattr(self, key) != WorkloadSpec.model_fields[key].default:
                raise Mistake(f"this key does not apply to `video`. Set its `{other}` instead", key)
        return self

    @property
    def builtin_generator(self) -> Generated | None:
        return self.zipf or self.daily or self.vehicles
