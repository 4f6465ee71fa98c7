"""A client's own cache directives."""

from __future__ import annotations

import math
from typing import NamedTuple

from agent_node.serving.http.messages import Headers
from agent_node.serving.rules.directives import LONGEST, parse_directives, seconds
from agent_node.serving.rules.terms import Terms


class Wishes(NamedTuple):
    max_age: float = math.inf  # 0 for no-cache
    min_fresh: int = 0
    max_stale: int = 0
    on_error: int = 0
    no_store: bool = False
    only_if_cached: bool = False

    @classmethod
    def of(cls, headers: Headers) -> Wishes:
        value = headers.get(b"cache-control")
        if value is None:
            return cls(max_age=0) if b"no-cache" in headers.get(b"pragma", b"").lower() else NO_WISHES
        said = parse_directives(value)
        max_age = seconds(said[b"max-age"]) if b"max-age" in said else math.inf
        return cls(
            0 if b"no-cache" in said else max_age,
            seconds(said.get(b"min-fresh")),
            LONGEST if said.get(b"max-stale") == b"" else seconds(said.get(b"max-stale")),
            seconds(said.get(b"stale-if-error")),
            b"no-store" in said,
            b"only-if-cached" in said,
        )

    @property
    def reloads(self) -> bool:
        return self.max_age == 0

    def accept(self, terms: Terms, grace: float = 0) -> bool:
        """`grace` is how long past its lifetime the origin lets it be served."""
        age = terms.expiry.age()
        allowed = max(grace, 0 if terms.control.never_stale else self.max_stale)
        return age < self.max_age and age + self.min_fresh < terms.expiry.lifetime + allowed

    def accept_on_error(self, terms: Terms) -> bool:
        if self.on_error and not terms.control.never_stale and terms.overdue() < self.on_error:
            return True
        return self.accept(terms, terms.on_error)


NO_WISHES = Wishes()
