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

    objects: Count = Field(2000, le=MAX_OBJECTS)
    requests: Count = Field(5000, le=MAX_REQUESTS)
    alpha: float = Field(0.9, ge=0, le=50)
    plateau: float = Field(0, ge=0)
    taste: Share = 0.0  # of a node's or vehicle's requests, those that follow a ranking of its own
    size: tuple[Size, Size] | None = None
    size_step: Size = 1

    @field_validator("size", mode="before")
    @classmethod
    def _one_size_is_a_range(cls, written: Any) -> Any:
        return ends_of(written, "write one size, or the two ends of a range: [1KiB, 5KiB]")

    @model_validator(mode="after")
    def _range_rises(self) -> "Generated":
        if self.size and self.size[0] > self.size[1]:
            raise Mistake("the range falls. Put the smaller size first", "size")
        return self


class Zipf(Generated):
    rate: float = Field(100, ge=1e-6)  # requests a second, over all nodes
    drift: Count | None = None  # requests for which an object keeps its rank


class Daily(Generated):
    days: int = Field(14, ge=1, le=10**5)
    day: Duration = Field(86400, gt=0)
    place_skew: float = Field(0.5, ge=0, le=10)  # deviation of the logarithm of the nodes' loads
    fading: Share = 0.3  # of the objects
    burst: Share = 0.1

    @model_validator(mode="after")
    def _shares_fit(self) -> "Daily":
        if self.fading + self.burst > 1:
            raise Mistake("`fading` and `burst` add up to over 100% of the objects. Lower one")
        return self


class Vehicles(Generated):
    rate: float = Field(100, ge=1e-6)
    count: Count = Field(50, le=10**6)
    dwell: Duration = Field(30, ge=0.001)  # in one cell, at the mean speed
    taste: Share = 0.3


class TraceOptions(Section):
    """What a trace cannot always tell about itself."""

    format: TraceFormat | None = None
    # A name in the header, or a number from 1.
    columns: Annotated[dict[Role, str], WithoutEmptyKeys] = Field(default_factory=dict)
    encoding: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    time_unit: Literal["ns", "us", "ms", "s", "d"] | None = None
    decimal: Literal["point", "comma"] | None = None
    # Whether to read ranges, lifetimes and cacheability. By default, only from a trace that Edgebed saved.
    details: Annotated[bool | None, AddedLater] = None

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str) -> str:
        try:
            "text".encode(name)
        except (LookupError, ValueError):
            raise Mistake(
                f"{name!r} is no known encoding. Write it like cp1252, latin-1 or shift_jis"
            ) from None
        return name


def with_bare_source(written: dict[str, Any]) -> dict[str, Any]:
    """A bare `zipf:` is that generator with its defaults, unless another source is given."""
    if any(written.get(source) is not None for source in SOURCES):
        return written
    return {key: {} if key in SOURCES[1:] else value for key, value in written.items()}


class WorkloadSpec(TraceOptions):
    trace: UserPath | Annotated[list[UserPath], Field(min_length=1)] | None = None
    zipf: Zipf | None = None
    daily: Daily | None = None
    vehicles: Vehicles | None = None
    video: Annotated[Video | None, AddedLater] = None
    generator: Annotated[GeneratorEntry | None, AddedLater] = None  # the user's own
    catalogue: UserPath | None = None  # a folder whose files are the objects; by default the origin's
    object_size: Size = 1024
    start: Duration = 0.0  # since the first request
    end: Duration | None = None
    sample: Share = Field(1.0, gt=0)  # of the objects
    limit: Count | None = None  # requests
    scale: PositiveFloat = 1.0  # of every size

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
            raise Mistake(f"a workload has one source. Give one of: {', '.join(SOURCES)}")
        if self.end is not None and self.end <= self.start:
            raise Mistake("the end is not after the start. Both count from the first request", "end")
        for key in TraceOptions.model_fields:
            if self.trace is None and getattr(self, key):
                raise Mistake("this key says how to read a `trace`. Remove it", key)
        for key, other in _NOT_FOR_VIDEO.items():
            if self.video and getattr(self, key) != WorkloadSpec.model_fields[key].default:
                raise Mistake(f"this key does not apply to `video`. Set its `{other}` instead", key)
        return self

    @property
    def builtin_generator(self) -> Generated | None:
        return self.zipf or self.daily or self.vehicles
