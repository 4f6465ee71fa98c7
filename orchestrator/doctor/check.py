"""One thing that was looked at, and what came of it."""

from dataclasses import dataclass, field
from typing import Any, Literal

THIS_MACHINE = "this machine"
Status = Literal["ok", "warning", "failed"]


@dataclass(frozen=True)
class Check:
    subject: str  # a node, or THIS_MACHINE
    name: str
    status: Status  # after a warning experiments can be trusted, but something is missing or slow
    found: str
    remedy: str | None = None
    details: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of_message(cls, subject: str, status: Status, message: str) -> "Check":
        """A deploy's error or warning gives the cause, and then the remedy."""
        cause, _, remedy = message.partition(". ")
        return cls(subject, "deploy", status, cause, remedy or None)
