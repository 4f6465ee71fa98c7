"""What any link may be given: a class of links, a pair, or a node's access link."""

from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import Field, field_validator, model_validator

from emulation.shaping.series import Series
from orchestrator.config.profiles import PROFILES
from orchestrator.config.section import AddedLater, Mistake, Section, UserPath, given
from orchestrator.config.series_file import Recording, read_series
from orchestrator.config.units import MAX_DELAY_SECONDS, Duration, Rate, Share
from orchestrator.errors import suggest

AnyParameters = TypeVar("AnyParameters", bound="Parameters")
SHARED_ONLY = "only `links.origin` and `links.peer` can be shared. Remove it here"


class SeriesFile(Section):
    """A recording of a link's rate, round-trip time or loss. A path alone is short for `{file: ...}`."""

    file: UserPath = Field(description="This is the recording, as a CSV file or a Mahimahi trace.")
    time: str | None = Field(
        None,
        description="This names the column of times, if the header is not enough. A unit may follow in "
        "brackets.",
    )
    rate: str | None = Field(
        None,
        description="This names the column of rates. A unit may follow in brackets, as in `DL_bitrate "
        "(kbit/s)`.",
    )
    rtt: str | None = Field(
        None, description="This names the column of round-trip times. A unit may follow in brackets."
    )
    loss: str | None = Field(
        None, description="This names the column of loss probabilities. A unit may follow in brackets."
    )
    _recording: Recording  # kept, so that a run can go to a machine that lacks the file

    @classmethod
    def expand(cls, written: Any) -> Any:
        return {"file": written} if isinstance(written, str | Path) else super().expand(written)

    @model_validator(mode="after")
    def _read(self) -> "SeriesFile":
        chosen = tuple(self.model_dump(exclude={"file"}, exclude_none=True).items())
        try:
            status = self.file.stat()
        except OSError as error:
            raise Mistake(f"{self.file}: {error.strerror}. Name it relative to this file") from None
        self._recording = _read_once(self.file, chosen, (status.st_size, status.st_ctime_ns))
        return self

    @property
    def steps(self) -> Series:
        return self._recording.series

    @property
    def note(self) -> str:
        return f"note: {self._recording.note}"


@lru_cache(maxsize=256)
def _read_once(file: Path, chosen: tuple[tuple[str, str], ...], version: tuple[int, int]) -> Recording:
    return read_series(file, dict(chosen))


class Parameters(Section):
    profile: str | None = Field(
        None,
        description="This named profile supplies the parameters that you do not write: `ethernet`, `wifi`, "
        "`lte` or `satellite`.",
    )
    rtt: Duration = Field(
        0.0, description="This is the round-trip time. Each direction delays packets by half of it."
    )
    jitter: Duration = Field(
        0.0, description="Each packet's delay varies uniformly by up to this much, longer or shorter."
    )
    loss: Share = Field(0.0, description="Each Ethernet frame is lost with this probability.")
    rate: Rate | None = Field(
        None,
        description="The link carries at most this rate, which counts whole Ethernet frames. By default, "
        "there is no limit.",
    )
    series: Annotated[SeriesFile | None, AddedLater] = Field(
        None,
        description="The link's rate, round-trip time or loss varies over time, as recorded in this file.",
    )

    @classmethod
    def expand(cls, written: Any) -> Any:
        written = {"profile": written} if isinstance(written, str) else super().expand(written)
        if isinstance(written, dict) and "shared" in written and "shared" not in cls.model_fields:
            raise Mistake(SHARED_ONLY, "shared")
        if not isinstance(written, dict) or written.get("profile") is None:
            return written
        name = str(written["profile"]).lower().replace("-", "")
        if name not in PROFILES:
            raise Mistake(f"no profile is named '{written['profile']}'. {suggest(name, PROFILES)}", "profile")
        return {"jitter": 0, "loss": 0, **PROFILES[name], **given(written)}

    @field_validator("rtt", "jitter")
    @classmethod
    def _is_a_delay(cls, seconds: float) -> float:
        if seconds >= MAX_DELAY_SECONDS:
            raise ValueError(f"{seconds:g} seconds is too long for a link. Did you mean {seconds:g}ms?")
        return seconds

    @property
    def has_rate(self) -> bool:
        return bool(self.rate or (self.series and self.series.steps.rates))

    def over(self, base: AnyParameters) -> AnyParameters:
        """`base`, with the parameters that were written for this link in place of its own."""
        written = self.model_fields_set & type(base).model_fields.keys()
        return base.model_copy(update={name: getattr(self, name) for name in written})


class Uplink(Parameters):
    """The direction away from the node. Omitted parameters are the same as in the other direction."""

    rtt: Duration | None = Field(  # type: ignore[assignment]
        None, description="This direction delays packets by half of this round-trip time."
    )
    jitter: Duration | None = Field(  # type: ignore[assignment]
        None, description="Each packet's delay varies uniformly by up to this much, longer or shorter."
    )
    loss: Share | None = Field(  # type: ignore[assignment]
        None, description="Each Ethernet frame is lost with this probability."
    )


class Access(Parameters):
    """The link that all of a node's traffic crosses."""

    up: Uplink | None = Field(None, description="These parameters apply to the direction away from the node.")
