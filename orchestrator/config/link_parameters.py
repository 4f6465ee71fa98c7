"""What any link may be given: a class of links, a pair, or a node's access link."""

from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import field_validator, model_validator

from emulation.shaping.series import Series
from orchestrator.config.profiles import PROFILES
from orchestrator.config.section import AddedLater, Mistake, Section, UserPath, given
from orchestrator.config.series_file import Recording, read_series
from orchestrator.config.units import MAX_DELAY_SECONDS, Duration, Rate, Share
from orchestrator.errors import suggest

AnyParameters = TypeVar("AnyParameters", bound="Parameters")
SHARED_ONLY = "only `links.origin` and `links.peer` can be shared. Remove it here"


class SeriesFile(Section):
    """It keeps what it has read, so that a run can go to a machine that lacks the file."""

    file: UserPath
    # A column's name, where the header does not tell; with a unit in brackets, where it has none.
    time: str | None = None
    rate: str | None = None
    rtt: str | None = None
    loss: str | None = None
    _recording: Recording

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
    profile: str | None = None  # gives the parameters that are not written
    rtt: Duration = 0.0
    jitter: Duration = 0.0
    loss: Share = 0.0
    rate: Rate | None = None
    series: Annotated[SeriesFile | None, AddedLater] = None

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
    """The direction away from the node. What it leaves out is as in the other direction."""

    rtt: Duration | None = None  # type: ignore[assignment]
    jitter: Duration | None = None  # type: ignore[assignment]
    loss: Share | None = None  # type: ignore[assignment]


class Access(Parameters):
    """The link that all of a node's traffic crosses."""

    up: Uplink | None = None
