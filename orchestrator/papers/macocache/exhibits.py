"""The figures and tables."""

from collections.abc import Mapping, Sequence

from orchestrator.papers.macocache import claims
from orchestrator.papers.macocache.claims import COST, HITS, LATENCY, NEIGHBOUR_HITS
from orchestrator.papers.macocache.experiments import CACHE, NEIGHBOURS, ONE_PER_CENT, TASTE
from orchestrator.reproduction.claims import over_points
from orchestrator.reproduction.measurements import Measurements
from orchestrator.reproduction.paper import Exhibit, Panel
from orchestrator.results.analysis.table import Column, Table

COLUMNS = [
    Column(LATENCY, "Latency", "ms"),
    Column(COST, "Traffic cost per request"),
    Column(HITS, "Edge hit ratio", "%"),
    Column(NEIGHBOUR_HITS, "Neighbour hit ratio", "%"),
]
REPAIRS = {
    "untrained": "Untrained",
    "macocache": "As published",
    "object-credit": "With an advantage for each object",
    "shared-networks": "And with shared networks",
    "macocache-repaired": "And with a discount of 0.5 and rates to suit it: repaired",
}


def exhibits(measured: Mapping[str, Measurements]) -> list[Exhibit]:
    cache, neighbours, taste = measured["cache"], measured["neighbours"], measured["taste"]
    sizes = [size / ONE_PER_CENT for size in cache.along(CACHE)]
    return [
        Exhibit(
            "Fig. 9",
            "Latency, traffic cost and hit ratios by cache size",
            _panels(cache, "Cache, % of the objects", sizes),
            claims.on_cache_size(cache),
            "As in the paper, a margin is a share of the value of the policy that the claim is about.",
        ),
        Exhibit(
            "Fig. 10",
            "Latency, traffic cost and hit ratios by number of neighbours",
            _panels(neighbours, "Neighbours", neighbours.along(NEIGHBOURS)),
            claims.on_neighbours(neighbours),
        ),
        Exhibit(
            "Added figure",
            "The learning baselines against LRU, as the nodes' favourites differ",
            _panels(taste, "Requests by a node's own ranking", taste.along(TASTE), "%"),
            note="The paper has no such figure. `drl-trivial` holds what its node lately requested most.",
        ),
        Exhibit(
            "Added table",
            "What each repair gives, at a cache of 4%",
            _repairs(measured["repairs"]),
            note="The paper has no such table.",
        ),
    ]


def _panels(measured: Measurements, x_title: str, x: Sequence[float], x_unit: str = "") -> list[Panel]:
    panels = []
    for letter, column in zip("abcd", COLUMNS, strict=True):
        lines = {label: measured.values(label, column.key) for label in measured.labels}
        panels.append(Panel(x_title, x, column.title, lines, column.unit, x_unit, f"({letter})"))
    return panels


def _repairs(measured: Measurements) -> Table:
    table = Table("repairs", "", [Column("form", "MacoCache"), *COLUMNS])
    for label, words in REPAIRS.items():
        table.rows.append([words, *(over_points(measured.values(label, column.key)) for column in COLUMNS)])
    return table
