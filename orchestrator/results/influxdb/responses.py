"""What a write's error response means: that points are refused for good, or that it may be tried again."""

import re
from contextlib import suppress
from dataclasses import dataclass

from influxdb_client.rest import ApiException
from urllib3 import Retry
from urllib3.exceptions import InvalidHeader

from orchestrator.config.influxdb import InfluxDb
from orchestrator.results.analysis.table import printable

REFUSAL_REMEDIES = {
    "retention": "Lengthen the bucket's retention period",
    "type conflict": "The bucket already has this field with another type. Use a separate bucket",
    "^413": "Raise the server's limit on the size of a request",
}


@dataclass(frozen=True)
class Setback:
    """No fault of the points."""

    text: str
    retry_after: float | None = None  # seconds
    needs_the_user: bool = False  # waiting alone will not end it


@dataclass(frozen=True)
class Rejection:
    status: int
    message: str
    kept_the_rest: bool  # else the whole batch was turned away, perhaps for one line
    dropped: int | None  # points, if the server says


@dataclass
class Refusals:
    url: str
    count: int = 0
    is_exact: bool = True
    first: str = ""

    def add(self, rejection: Rejection, sent: int) -> None:
        self.count += min(rejection.dropped or sent, sent)
        self.is_exact &= bool(rejection.dropped) or sent == 1
        self.first = self.first or f"{rejection.status} {rejection.message}".strip()

    def __str__(self) -> str:
        remedies = (remedy for sign, remedy in REFUSAL_REMEDIES.items() if re.search(sign, self.first))
        count = f"{'' if self.is_exact else 'up to '}{self.count:,}"
        cause = self.first if len(self.first) <= 300 else f"{self.first[:300]}..."
        remedy = next(remedies, "See its log")
        return f"InfluxDB at {self.url} refused {count} points ({cause}). {remedy}"


def judge(error: ApiException, settings: InfluxDb) -> Rejection | Setback:
    said = error.message.decode(errors="replace") if isinstance(error.message, bytes) else str(error.message)
    status, message = error.status or 0, " ".join(printable(said).split())
    if not status:  # how the library reports a failure of TLS
        cause = " ".join(str(error.reason).split())
        text = f"InfluxDB at {settings.url} does not respond ({cause}). Check `url`, and its certificate"
        return Setback(text, needs_the_user=True)
    counts = re.findall(r"dropped=(\d+)", message)
    is_partial = status == 422 or "partial write" in message
    wants_tls = status == 400 and re.search(r"HTTP request (was sent )?to (an )?HTTPS", message)
    # InfluxDB 2.0 reports a partial write as 500.
    if (status in (400, 413, 422) and not wants_tls) or (is_partial and counts):
        return Rejection(status, message, is_partial, int(counts[-1]) if counts else None)
    is_passing = status in (408, 429) or status >= 500
    own_words = "See its log" if message[:1] in ("", "<") else message[:200]  # a proxy sends a page
    remedy = {
        400: "Write its `url` with https",
        401: f"Put a token in ${settings.token_env}",
        403: f"Put a token that may write to the bucket in ${settings.token_env}",
        404: "Check `org` and `bucket`; the server must have the v2 write API",
    }.get(status, own_words if is_passing else "Check `url`")
    text = f"InfluxDB at {settings.url} responded with {status} {printable(str(error.reason))}. {remedy}"
    return Setback(text, _seconds(error.retry_after), needs_the_user=not is_passing)


def _seconds(retry_after: str | None) -> float | None:
    """The header holds seconds or a date."""
    with suppress(InvalidHeader, OverflowError, ValueError):
        return Retry().parse_retry_after(retry_after) if retry_after else None
    return None
