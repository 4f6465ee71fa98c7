"""Each node's own speed, for `measure --twin`: taking it, and showing it."""

from collections.abc import Callable
from typing import Any

from orchestrator.cli.printing import print_table, say
from orchestrator.config.timings import NodeTimings
from orchestrator.provision.on_node import speed
from orchestrator.provision.on_node.speed import Speed
from orchestrator.provision.shell import NodeError
from orchestrator.provision.testbed import Testbed
from orchestrator.results.analysis.table import Cell, Column, Table

BUSY_FACTOR = 1.5
# A field of Speed -> its key in --json, its heading, and the factor to that unit.
_SHOWN = {
    "hit": ("hit_ms", "hit ms", 1e3),
    "decision": ("decision_ms", "decision ms", 1e3),
    "disk_read": ("disk_read_mbit", "disk read Mbit/s", 1e-6),
    "disk_write": ("disk_write_mbit", "disk write Mbit/s", 1e-6),
    "uncached_read": ("uncached_read_mbit", "uncached read", 1e-6),
    "flushed_write": ("flushed_write_mbit", "flushed write", 1e-6),
}


def time_nodes(testbed: Testbed, notice: Callable[[str], None]) -> dict[str, Speed]:
    """One at a time, since containers share this machine's cores and disk."""
    speeds = {}
    for name in testbed.inventory.nodes:
        if name in testbed.unreachable:
            continue
        notice(f"timing the hits, decisions and disk of {name}")
        try:
            speeds[name] = testbed.tool(name).call(speed.run, testbed.node(name).home)
        except NodeError as error:
            speeds[name] = Speed([f"it could not be timed: {error}"])
    return speeds


def warnings_of(found: Speed, cache: int, memory: int | None) -> list[str]:
    warnings = [f"{problem}. The twin lacks those timings" for problem in found.problems]
    if found.hit and found.hit_on_processor and found.hit > BUSY_FACTOR * found.hit_on_processor:
        warnings.append(
            f"a hit took {found.hit * 1e3:.2f} ms, of which only {found.hit_on_processor * 1e3:.2f} ms was "
            "processor time. If other work delayed it, measure again when the node is idle"
        )
    if memory and cache > memory and found.uncached_read and found.flushed_write:
        warnings.append(
            "its cache is larger than its memory, and the twin has the rates of the page cache. If a "
            f"workload fills that cache, write `disk_read: {found.uncached_read / 1e6:.0f}Mbit` and "
            f"`disk_write: {found.flushed_write / 1e6:.0f}Mbit`, which are the rates of the disk itself"
        )
    return warnings


def timings_of(found: Speed) -> NodeTimings:
    return NodeTimings(**{key: getattr(found, key) for key in NodeTimings.model_fields})


def as_json(found: Speed) -> dict[str, Any]:
    return _figures(found) | {"provider": found.provider, "problems": found.problems}


def show(speeds: dict[str, Speed]) -> None:
    columns = [Column(key, heading) for key, heading, _ in _SHOWN.values()]
    rows: list[list[Cell]] = [
        [name, *_figures(each).values(), each.provider] for name, each in speeds.items()
    ]
    say("")
    print_table(Table("timings", "", [Column("node", "node"), *columns, Column("provider", "runtime")], rows))
    say("The disk rates use the kernel's page cache, as the agent does. The last two rates bypass it.")


def _figures(found: Speed) -> dict[str, float | None]:
    values = found._asdict()
    return {
        key: values[field] and float(f"{values[field] * factor:.3g}")
        for field, (key, _, factor) in _SHOWN.items()
    }
