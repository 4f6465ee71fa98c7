"""The figures and tables."""

from collections.abc import Mapping, Sequence

from orchestrator.papers.macocache import claims
from orchestrator.papers.macocache.claims import COST, HITS, LATENCY, NEIGHBOUR_HITS
from orchestrator.papers.macocache.experiments import CACHE, NEIGHBOURS, ONE_PER_CENT
from orchestrator.reproduction.claims import over_points
from orchestrator.reproduction.measurements import Measurements
from orchestrator.reproduction.paper import Exhibit, Panel
from orchestrator.results.analysis.statistics import Estimate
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
    cache, neighbours = measured["cache"], measured["neighbours"]
    at_default = cache.at({CACHE: 4 * ONE_PER_CENT})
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
            "Added table 1",
            "The learning baselines against LRU, with the same favourites and with different ones",
            _tastes(measured["taste"], at_default),
            note="The paper has no such table. Caches are 4%. `drl-trivial` learns nothing: "
            "it holds what its own node has lately requested most.",
        ),
        Exhibit(
            "Added table 2",
            "What each repair gives",
            _repairs(measured["repairs"], at_default),
            note="The paper has no such table. Caches are 4%.",
        ),
        Exhibit(
            "Added table 3",
            "The published form on a denser trace",
            _by_policy(measured["dense"]),
            claims.on_dense_requests(measured["dense"]),
            "The paper has no such table. Caches are 4%, and the trace still lasts 14 days.",
        ),
    ]


def _panels(measured: Measurements, x_title: str, x: Sequence[float]) -> list[Panel]:
    panels = []
    for letter, column in zip("abcd", COLUMNS, strict=True):
        lines = {label: measured.values(label, column.key) for label in measured.labels}
        panels.append(Panel(x_title, x, column.title, lines, column.unit, title=f"({letter})"))
    return panels


def _tastes(same: Measurements, different: Measurements) -> Table:
    table = Table("tastes", "", [Column("favourites", "Favourites"), Column("policy", "Policy"), *COLUMNS])
    for words, measured in ("The same", same), ("Different, as in Fig. 9", different):
        for label in (label for label in same.labels if label in measured.labels):
            table.rows.append([words, label, *_means(measured, label, same.seeds)])
    return table


def _repairs(steps: Measurements, ends: Measurements) -> Table:
    table = Table("repairs", "", [Column("form", "MacoCache"), *COLUMNS])
    for label, words in REPAIRS.items():
        table.rows.append([words, *_means(steps if label in steps.labels else ends, label, steps.seeds)])
    return table


def _by_policy(measured: Measurements) -> Table:
    table = Table("dense", "", [Column("policy", "Policy"), *COLUMNS])
    table.rows += [[label, *_means(measured, label, measured.seeds)] for label in measured.labels]
    return table


def _means(measured: Measurements, label: str, seeds: list[int]) -> list[Estimate | None]:
    """Over `seeds` alone, so that rows from two experiments met the same draws."""
    places = [measured.seeds.index(seed) for seed in seeds]
    return [over_points(measured.values(label, column.key)[:, places]) for column in COLUMNS]
