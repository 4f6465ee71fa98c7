"""What single probes cannot show: that flows share a link's rate, and that a link follows its series."""

import math
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice, pairwise
from typing import Any

from emulation.commands import EmulationError
from emulation.probes.link_probe import FRAME_BITS, UDP_CEILING
from orchestrator.config.hops import ACCESS, BOTH, PAIR, Hop, Series
from orchestrator.config.inventory import Inventory
from orchestrator.config.links import BROKER_NAME, ORIGIN_NAME
from orchestrator.errors import RunError
from orchestrator.network.meter import Ends, Flood, LinkMeter
from orchestrator.network.readings import RATE_SHARE
from orchestrator.network.testbed_network import TestbedNetwork

MAX_FLOWS = 4
MAX_OFFER = UDP_CEILING  # of all flows together
SERIES_WINDOWS, WINDOW_SECONDS = 4, 0.5
_LEAST_FRAMES, _LONGEST_SECONDS = 60, 10
_EXTRA_LEAD_SECONDS = 2.5
_STEP_SLACK = 0.03  # seconds by which a step may come early or late


@dataclass(frozen=True)
class FloodReading:
    link: str
    flows: list[Ends]
    asked: list[float]  # bits a second: of all flows together, or in each window of a series
    rates: list[float] = field(default_factory=list)  # empty if it was not measured
    note: str | None = None
    problems: list[str] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        return {
            "link": self.link,
            "flows": [{"from": sender, "to": receiver} for sender, receiver in self.flows],
            "asked_mbit": [round(rate / 1e6, 3) for rate in self.asked],
            "rate_mbit": [round(rate / 1e6, 3) for rate in self.rates],
            "ok": not self.problems,
            "problems": self.problems,
            "note": self.note,
        }


class Floods:
    def __init__(self, network: TestbedNetwork, meter: LinkMeter, progress: Callable[[str], None]) -> None:
        self._network, self._meter, self._progress = network, meter, progress
        self._inventory = network.inventory
        self._lead = 0.5 if meter.is_on_one_machine else 3.0  # seconds that a command takes to be in force
        self._hops: dict[Hashable, Hop] = {}
        self._ways: dict[Hashable, list[Ends]] = {}
        for way in _some_ways(self._inventory):
            for hop in self._inventory.hops(*way):
                self._hops[hop.queue] = hop
                self._ways.setdefault(hop.queue, []).append(way)

    def of_shared_links(self, sample: int | None) -> list[FloodReading]:
        """`sample` limits the nodes whose access links are measured."""
        nodes = {*islice((name for name, node in self._inventory.nodes.items() if node.access), sample)}
        return [
            self._with_care(self._sharing, hop)
            for hop in self._hops.values()
            for kind, owner, _ in [_queue(hop)]
            if hop.rate and kind != PAIR and (kind != ACCESS or owner in nodes)
        ]

    def of_series(self) -> list[FloodReading]:
        """One link for each series of rates."""
        hops = [hop for hop in self._hops.values() if hop.series and hop.series.rates]
        first = {hop.series: hop for hop in reversed(hops)}
        return [self._with_care(self._following, hop) for hop in reversed(first.values())]

    def _with_care(self, read: Callable[[Hop, float], FloodReading], hop: Hop) -> FloodReading:
        """A reading that misses is taken once more, with more time for the probes to start."""
        self._progress(f"flows through {_name(hop)}")
        reading = read(hop, self._lead)
        return read(hop, self._lead + _EXTRA_LEAD_SECONDS) if reading.problems else reading

    def _sharing(self, hop: Hop, lead: float) -> FloodReading:
        """No flow is offered enough to fill this link alone, or to fill another."""
        assert hop.rate
        ways = self._ways[hop.queue][:MAX_FLOWS]
        paths = [self._inventory.hops(*way) for way in ways]
        sharers = Counter(each.queue for path in paths for each in path)
        offers = [
            min(0.9 * each.rate / (1 if each == hop else sharers[each.queue]) for each in path if each.rate)
            for path in paths
        ]
        offers = [offer * min(1, min(2 * hop.rate, MAX_OFFER) / sum(offers)) for offer in offers]
        kept = min(math.prod(1 - each.loss for each in path) for path in paths)
        reading = FloodReading(_name(hop), ways, [hop.rate])
        settling = 0.15 + max(map(_delay, paths))
        seconds = settling + max(0.5, _LEAST_FRAMES * FRAME_BITS / hop.rate)
        if sum(offers) * kept < 1.3 * hop.rate or seconds > _LONGEST_SECONDS:
            return replace(
                reading, note="not checked: the probes cannot saturate the link with several flows"
            )
        start = time.time() + lead
        edges = [start + settling, start + seconds]
        floods = [Flood(way, offer, start, seconds, edges) for way, offer in zip(ways, offers, strict=True)]
        reading = self._flooded(reading, floods)
        if reading.rates and not (1 - RATE_SHARE) * kept <= reading.rates[0] / hop.rate <= 1 + RATE_SHARE:
            got = f"{len(ways)} flows got {reading.rates[0] / 1e6:.3g} Mbit/s together"
            return replace(reading, problems=[f"{got}, not {hop.rate / 1e6:g}"])
        return reading

    def _following(self, hop: Hop, lead: float) -> FloodReading:
        series = hop.series
        assert series
        way = max(self._ways[hop.queue], key=partial(self._headroom, hop))
        first = _most_varied(series)
        windows = [first + number * WINDOW_SECONDS for number in range(SERIES_WINDOWS + 1)]
        asked = [_mean_rate(series, begin) for begin in windows[:-1]]
        reading = FloodReading(f"{_name(hop)}, from {first:g} s", [way], asked)
        offer = 1.5 * max(*asked, series.means["rates"])
        if not self._network.can_shape(*way):
            return replace(reading, problems=["it is not shaped, so it cannot follow a time series"])
        if offer > min(self._headroom(hop, way), MAX_OFFER):
            return replace(reading, note="not checked: the probe cannot saturate the link")
        start, warming = time.time() + lead, lead
        edges = [start + warming + each - first for each in windows]
        rounds = math.ceil(warming / series.period)  # so that it is under way when the flood begins
        series_start = edges[0] - first - rounds * series.period - time.time() + time.monotonic()
        with ThreadPoolExecutor(1) as pool:
            flooded = pool.submit(
                self._flooded, reading, [Flood(way, offer, start, edges[-1] - start, edges)]
            )
            try:  # An outage must not keep the probes from starting, or from telling what they found.
                time.sleep(max(0.0, start - time.time()))
                self._network.play_series(series_start)
                time.sleep(max(0.0, edges[-1] - time.time()))
            finally:
                self._network.play_series(None)
        reading, path = flooded.result(), self._inventory.hops(*way)
        problems = [
            f"{rate / 1e6:.3g} Mbit/s from {begin:g} s, not {_mean_rate(series, begin) / 1e6:.3g}"
            for begin, rate in zip(windows, reading.rates, strict=False)
            if not _is_as_recorded(rate, series, begin, path)
        ]
        return replace(reading, problems=reading.problems + problems)

    def _headroom(self, hop: Hop, way: Ends) -> float:
        """What the rest of a way carries at its slowest."""
        others = [each for each in self._inventory.hops(*way) if each.queue != hop.queue]
        rates = [
            min(each.series.rates) if each.series and each.series.rates else each.rate for each in others
        ]
        return min((rate for rate in rates if rate is not None), default=math.inf)

    def _flooded(self, reading: FloodReading, floods: list[Flood]) -> FloodReading:
        try:
            with ThreadPoolExecutor(len(floods)) as pool:
                counts = list(pool.map(self._meter.flood, floods))
        except (EmulationError, RunError) as error:
            return replace(reading, problems=[f"cannot be measured: {error}"])
        if None in counts:
            return replace(reading, note="not checked: only connections can be timed on these links")
        windows = zip(pairwise(floods[0].edges), *filter(None, counts), strict=True)
        return replace(reading, rates=[sum(frames) * FRAME_BITS / (b - a) for (a, b), *frames in windows])


def _some_ways(inventory: Inventory) -> Iterator[Ends]:
    """Enough to cross each shared link and access link several times, and each pair that is listed."""
    names = list(inventory.nodes)
    links = [(name, service) for service in (ORIGIN_NAME, BROKER_NAME) for name in names]
    links += [*zip(names[::2], names[1::2], strict=False), *zip(names[1::2], names[2::2], strict=False)]
    links += [pair.directions()[0] for pair in inventory.links.pairs if pair.series]
    return iter(dict.fromkeys(way for a, b in links for way in ((a, b), (b, a))))


def _queue(hop: Hop) -> tuple[str, str, str]:
    assert isinstance(hop.queue, tuple)
    return hop.queue


def _name(hop: Hop) -> str:
    kind, owner, way = _queue(hop)
    if kind == PAIR:
        return f"{owner} to {way}"
    return (f"access of {owner}" if kind == ACCESS else f"shared {owner}") + (
        "" if way == BOTH else f", {way}"
    )


def _delay(path: list[Hop]) -> float:
    return sum((max(h.series.delays) if h.series and h.series.delays else h.delay) + h.jitter for h in path)


def _mean_rate(series: Series, begin: float) -> float:
    return (series.bits_until(begin + WINDOW_SECONDS) - series.bits_until(begin)) / WINDOW_SECONDS


def _most_varied(series: Series) -> float:
    """The start of the windows in which a link that stays at one rate would be furthest off."""
    count = math.ceil(min(series.period, 3600) / WINDOW_SECONDS)
    rates = [_mean_rate(series, number * WINDOW_SECONDS) for number in range(count + SERIES_WINDOWS)]
    stretches = [rates[number : number + SERIES_WINDOWS] for number in range(count)]
    spreads = [(max(each) - min(each)) / (max(each) + series.means["rates"]) for each in stretches]
    return spreads.index(max(spreads)) * WINDOW_SECONDS


def _is_as_recorded(rate: float, series: Series, begin: float, path: list[Hop]) -> bool:
    """Frames are counted up to the path's delay after they left the link."""
    lags = [-_STEP_SLACK + n / 8 * (_delay(path) + 2 * _STEP_SLACK) for n in range(9)]
    possible = [_mean_rate(series, begin + series.period - lag) for lag in lags]
    losses = [max(hop.series.losses) if hop.series and hop.series.losses else hop.loss for hop in path]
    least = min(possible) * math.prod(1 - loss for loss in losses)
    rounding = 3 * FRAME_BITS / WINDOW_SECONDS
    return (1 - RATE_SHARE) * least - rounding <= rate <= (1 + RATE_SHARE) * max(possible) + rounding
