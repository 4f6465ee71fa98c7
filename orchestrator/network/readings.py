"""What was measured on one direction of a link, and whether that is what the inventory asks for."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from emulation.probes.link_probe import PING_FRAME_BYTES, UDP_CEILING
from orchestrator.config.links import Link

RTT_SHARE, RTT_SECONDS = 0.05, 0.0015  # a round trip may be off by the larger of the two
RATE_SHARE = 0.10
LOSS_TAIL = 0.0005  # each side of the binomial interval
STRAY_LOSS = 0.001  # tolerated on a link that should lose nothing


@dataclass(frozen=True)
class Reading:
    sender: str
    receiver: str
    rtt: float | None = None  # of a packet of no length
    jitter: float | None = None
    pings: int = 0
    rate: float | None = None
    saturated: bool = False  # if not, the link carries at least `rate`
    sent: int = 0
    lost: int = 0
    shaped: bool = False
    note: str | None = None
    problems: list[str] = field(default_factory=list)

    @property
    def loss(self) -> float | None:
        return self.lost / self.sent if self.sent else None

    def as_json(self) -> dict[str, Any]:
        def scaled(value: float | None, factor: float) -> float | None:
            return None if value is None else round(value * factor, 3)

        return {
            "from": self.sender,
            "to": self.receiver,
            "rtt_ms": scaled(self.rtt, 1e3),
            "jitter_ms": scaled(self.jitter, 1e3),
            "rate_mbit": scaled(self.rate, 1e-6),
            "rate_is_at_least": self.rate is not None and not self.saturated,
            "loss": self.loss,
            "shaped": self.shaped,
            "ok": not self.problems,
            "problems": self.problems,
            "note": self.note,
        }


def both_ways(here: str, there: str, found: dict[str, Any], outward: Link, inward: Link) -> list[Reading]:
    """Judge what a probe at `here` found. `outward` and `inward` are the links as asked."""
    if "error" in found:
        is_cut_as_asked = 1 in (outward.loss, inward.loss)
        problems = [] if is_cut_as_asked else [f"cannot be measured: {found['error']}"]
        return [Reading(there, here, problems=problems), Reading(here, there, problems=problems)]
    ways = [(found.get("inward", {}), inward), (found.get("outward", {}), outward)]
    rates = [way["rate"] if way.get("saturated") else link.rate for way, link in ways]
    rtt = max(0.0, found["rtt"] - sum(8 * PING_FRAME_BYTES / rate for rate in rates if rate))
    common = {"rtt": rtt, "jitter": found["jitter"], "pings": found["pings"]}
    readings = [Reading(there, here, **common, **ways[0][0]), Reading(here, there, **common, **ways[1][0])]
    return [
        replace(reading, problems=problems_of(reading, link, back))
        for reading, link, back in zip(readings, (inward, outward), (outward, inward), strict=True)
    ]


def problems_of(reading: Reading, link: Link, back: Link) -> list[str]:
    """A parameter that the inventory leaves out is not judged: a real link is whatever it is."""
    found = (_rtt_problem(reading, link, back), _rate_problem(reading, link), _loss_problem(reading, link))
    return [problem for problem in found if problem]


def asks_for_parameters(link: Link) -> bool:
    return bool(link.rtt or link.jitter or link.loss or link.rate)


def _rtt_problem(reading: Reading, link: Link, back: Link) -> str | None:
    asked, jitter = (link.rtt + back.rtt) / 2, max(link.jitter, back.jitter)
    if not asked or reading.rtt is None:
        return None
    # Under jitter j, the median of n round trips has a standard error of j / √n.
    allowed = max(RTT_SECONDS, RTT_SHARE * asked) + 4 * jitter / math.sqrt(reading.pings)
    if abs(reading.rtt - asked) <= allowed:
        return None
    return f"round trip {reading.rtt * 1e3:.1f} ms, not {asked * 1e3:g}"


def _rate_problem(reading: Reading, link: Link) -> str | None:
    if not link.rate or reading.rate is None or abs(reading.rate / link.rate - 1) <= RATE_SHARE:
        return None
    if not reading.saturated and reading.rate < link.rate and link.rate > UDP_CEILING / 2:
        return None  # The probe was the limit, and the reading says so.
    return f"rate {reading.rate / 1e6:.3g} Mbit/s, not {link.rate / 1e6:g}"


def _loss_problem(reading: Reading, link: Link) -> str | None:
    if not reading.sent or not (link.loss or "loss" in link.model_fields_set or asks_for_parameters(link)):
        return None
    too_few = _at_most(reading.lost, reading.sent, link.loss) < LOSS_TAIL
    too_many = 1 - _at_most(reading.lost - 1, reading.sent, max(link.loss, STRAY_LOSS)) < LOSS_TAIL
    return (
        f"lost {reading.lost} of {reading.sent} packets, not {link.loss * 100:g}%"
        if too_few or too_many
        else None
    )


def _at_most(count: int, trials: int, chance: float) -> float:
    """The binomial distribution function. A check before each run should not wait for scipy to load."""
    if chance in (0, 1):
        return float(count >= chance * trials)
    logs = (
        math.log(math.comb(trials, k)) + k * math.log(chance) + (trials - k) * math.log1p(-chance)
        for k in range(count + 1)
    )
    return sum(map(math.exp, logs))
