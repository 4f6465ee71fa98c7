"""The `video` generator of a playbook's `workload`."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from orchestrator.config.section import Mistake, Section, ends_of
from orchestrator.config.units import Count, Duration, Rate, Share

MAX_SEGMENTS = 10**8  # of the catalogue, and of all viewings
MAX_SEGMENTS_OF_A_VIDEO = 10**5
STARTUP_SEGMENTS, BUFFER_SEGMENTS = 2, 5

Seconds = Annotated[Duration, Field(ge=0.001, le=10**6)]
Bitrate = Annotated[Rate, Field(le=10**11)]


class Video(Section):
    """Viewers who arrive at a node, play one video, and may seek or stop early."""

    videos: Count = Field(20, le=MAX_SEGMENTS, description="The catalogue has this many videos.")
    alpha: float = Field(
        0.9,
        ge=0,
        le=50,
        description="This is the exponent of the Zipf distribution of the videos' popularity. With 0, all "
        "videos are equally popular.",
    )
    plateau: float = Field(
        0,
        ge=0,
        description="A value above 0 flattens the popularity of the top videos, which gives a "
        "Mandelbrot-Zipf distribution.",
    )
    taste: Share = Field(
        0.0, description="This share of each node's viewers follows a popularity ranking of the node's own."
    )
    length: tuple[Seconds, Seconds] = Field(
        (8.0, 16.0),
        description="This is the playing time of every video, or a range from which each video's is drawn "
        "uniformly.",
    )
    bitrate: tuple[Bitrate, Bitrate] = Field(
        (400e3, 400e3),
        description="This is the bitrate of every video, or a range from which each video's is drawn "
        "uniformly.",
    )
    segment: Seconds = Field(2.0, description="One request fetches this much playing time.")
    delivery: Literal["segments", "ranges"] | None = Field(
        None,
        description="With `segments`, each segment is a file of its own. With `ranges`, each segment is a "
        "byte range of the video's one file. The default is `ranges` for real files, and "
        "otherwise `segments`.",
    )
    viewers: Count = Field(
        100, le=MAX_SEGMENTS, description="This many viewers arrive in total. Each goes to a random node."
    )
    rate: float = Field(10, ge=1e-6, description="This many viewers arrive each second, over all nodes.")
    stop: Share = Field(0.4, description="This share of the viewers stops before the end of the video.")
    seek: Share = Field(
        0.05,
        description="After each segment, a viewer jumps to another part of the video with this probability.",
    )
    startup: Seconds | None = Field(
        None,
        description="A player buffers this much playing time before playback starts or resumes. The default "
        "is two segments.",
    )
    buffer: Seconds | None = Field(
        None, description="A player buffers at most this much playing time. The default is five segments."
    )

    @field_validator("length", "bitrate", mode="before")
    @classmethod
    def _one_value_is_a_range(cls, written: Any) -> Any:
        return ends_of(written, "write one value, or the two ends of a range in [ ]")

    @model_validator(mode="after")
    def _is_consistent(self) -> "Video":
        for key in ("length", "bitrate"):
            if getattr(self, key)[0] > getattr(self, key)[1]:
                raise Mistake("the range is in descending order. Put the smaller value first", key)
        if self.bitrate[0] * self.segment < 8:
            raise Mistake("a segment would be under one byte. Write the bitrate like 2Mbit", "bitrate")
        needed = math.ceil(round(self.startup_seconds / self.segment, 9)) * self.segment
        if needed > self.buffer_seconds * (1 + 1e-9):
            raise Mistake(
                f"playback starts with {needed:g}s of whole segments, and the buffer holds "
                f"{self.buffer_seconds:g}s. Raise `buffer`, or lower `startup`",
                "buffer" if self.buffer else "startup",
            )
        if problem := self.problem_with(self.videos, self.length[1]):
            raise Mistake(problem)
        return self

    def problem_with(self, videos: int, longest: float) -> str | None:
        segments = math.ceil(longest / self.segment)
        if segments > MAX_SEGMENTS_OF_A_VIDEO:
            return f"a video would have {segments:,} segments. Raise `segment`, or shorten the videos"
        if segments * max(videos, self.viewers) > MAX_SEGMENTS:
            return f"this could make over {MAX_SEGMENTS:,} segments. Lower `videos` or `viewers`"
        return None

    @property
    def startup_seconds(self) -> float:
        return self.startup or STARTUP_SEGMENTS * self.segment

    @property
    def buffer_seconds(self) -> float:
        return self.buffer or BUFFER_SEGMENTS * self.segment
