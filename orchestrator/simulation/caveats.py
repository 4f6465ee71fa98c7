"""Where a simulated run goes beyond the settings in which its latency was checked against containers."""

from collections.abc import Iterator

import numpy as np

from agent_node.cluster import FAILED, FROM_ORIGIN, LOCAL, ORIGIN
from orchestrator.config.inventory import Inventory
from orchestrator.config.links import ORIGIN_NAME
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import RunLog

# What benchmarks.fidelity covers. Its peers are four times as near as its origin, and twice as fast.
LARGEST_OBJECT = 24 * 2**20
SHORTEST_RTT, LONGEST_RTT = 0.00125, 0.2
SLOWEST_RATE, FASTEST_RATE = 5e6, 336e6
MOST_LOSS, MOST_JITTER = 0.02, 0.2  # jitter as a share of the round trip
QUICKEST_MEDIAN = 0.005
_NOTABLE_SHARE = 0.05  # of all the time that requests took
_SAMPLED_ROWS, _MOST_LINKS = 100_000, 500


def latency_caveats(run: Run, log: RunLog) -> list[str]:
    """Each completes the sentence "Simulated latency was not checked for ..."."""
    workload = log.workload
    rows = np.arange(0, len(workload), len(workload) // _SAMPLED_ROWS + 1)
    rows = rows[log.outcome[rows] != FAILED]
    if not len(rows):
        return []
    seconds = log.latency[rows]
    sizes = workload.details.fetched[rows] if workload.details else workload.sizes[workload.objects[rows]]
    found = []
    if seconds[sizes > LARGEST_OBJECT].sum() > _NOTABLE_SHARE * seconds.sum():
        found.append(f"objects over {LARGEST_OBJECT >> 20} MiB")
    inventories = [run.inventory]
    for event in run.playbook.events:
        if event.link:
            inventories.append(inventories[-1].with_link(event.link))
    links = _links_used(run.inventory, log, rows)
    for inventory in inventories[:: len(inventories) // 8 + 1]:
        for node, source in links:
            found += _of_a_link(inventory, node, source)
    found += _of_the_nodes(run.inventory, seconds, is_mostly_hits=(log.outcome[rows] == LOCAL).mean() > 0.5)
    return list(dict.fromkeys(found))


def _links_used(inventory: Inventory, log: RunLog, rows: np.ndarray) -> list[tuple[str, str]]:
    """The busiest, by name: the node that fetched, and its source."""
    homes, via = log.workload.homes[rows].astype(np.int64), log.via[rows].astype(np.int64)
    names = [*inventory.nodes, ORIGIN_NAME]
    to_origin = np.where(via >= 0, via, homes)[log.outcome[rows] == FROM_ORIGIN] * len(names)
    codes = np.concatenate([(homes * len(names) + via)[via >= 0], to_origin + ORIGIN % len(names)])
    used, counts = np.unique(codes, return_counts=True)
    busiest = np.sort(used[np.argsort(-counts, kind="stable")[:_MOST_LINKS]])
    return [(names[code // len(names)], names[code % len(names)]) for code in busiest.tolist()]


def _of_a_link(inventory: Inventory, node: str, source: str) -> Iterator[str]:
    down, up = inventory.link(source, node), inventory.link(node, source)
    rtt, kind = (down.rtt + up.rtt) / 2, "the origin" if source == ORIGIN_NAME else "a peer"
    beyond = {
        f"a round trip under {SHORTEST_RTT * 1e3:g} ms": rtt < SHORTEST_RTT,
        f"a round trip over {LONGEST_RTT * 1e3:g} ms": rtt > LONGEST_RTT,
        f"loss over {MOST_LOSS:.0%}": max(down.loss, up.loss) > MOST_LOSS,
        f"jitter over {MOST_JITTER:.0%} of the round trip": max(down.jitter, up.jitter) > MOST_JITTER * rtt,
        f"a rate under {SLOWEST_RATE / 1e6:g} Mbit/s": min(down.rate or np.inf, up.rate or np.inf)
        < SLOWEST_RATE,
        f"a rate over {FASTEST_RATE / 1e6:g} Mbit/s, or no rate limit,": (down.rate or np.inf) > FASTEST_RATE,
    }
    yield from (f"{what} to {kind}" for what, holds in beyond.items() if holds)
    if source == ORIGIN_NAME and inventory.origin.url:
        yield "an origin of your own, whose TCP and response time are not known"


def _of_the_nodes(inventory: Inventory, seconds: np.ndarray, *, is_mostly_hits: bool) -> Iterator[str]:
    untimed = [node for node in inventory.nodes.values() if node.timings.hit is None]
    if any(node.host or (node.cpus or 1) < 1 for node in untimed):
        yield "boards or CPU limits without `timings`, which `measure --twin` records"
    if is_mostly_hits or np.median(seconds) < QUICKEST_MEDIAN:
        yield (
            "a median latency that is mostly the node's processing time (a hit, or under "
            f"{QUICKEST_MEDIAN * 1e3:g} ms)"
        )
