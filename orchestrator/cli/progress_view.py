"""Shows a campaign's progress: a live view on a terminal, plain lines anywhere else."""

import sys
import time
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table as Grid
from rich.text import Text

from agent_node.cluster import OUTCOMES
from orchestrator.cli.printing import as_grid
from orchestrator.config.units import spoken
from orchestrator.results.analysis.table import Cell, Column, Table, printable
from orchestrator.runs.run_log import SENSORS_SHOWN

PLAIN_INTERVAL = 10.0  # seconds between status lines
MAX_RUNNING_SHOWN = 4
_NODE_COLUMNS = [
    Column("name", "Node"),
    Column("health", "Health"),
    *(Column(outcome, outcome.title(), "%") for outcome in OUTCOMES),
    Column("p50_latency_ms", "Latency", "ms"),
    Column("temperature_c", "Temp", "°C"),
    Column("power_w", "Power", "W"),
    Column("updates", "Model"),
]
_FIELD_COLUMNS = [Column("backlog_bytes", "Backlog", "B"), Column("contact", "Contact")]


class ProgressView:
    """Give `show` each snapshot of campaign.progress."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._live: Live | None = None
        self._last_message = 0
        self._last_status = time.monotonic() - PLAIN_INTERVAL + 1

    def show(self, snapshot: dict[str, Any]) -> None:
        interactive = sys.stderr.isatty() and not self._console.is_dumb_terminal and not snapshot["ended"]
        if not interactive:
            self.close()
        for number, text in snapshot["messages"]:
            if number > self._last_message:
                self._last_message = number
                self._print(printable(text, keep="\n"))
        if interactive:
            if self._live is None:
                self._live = Live(
                    console=self._console, auto_refresh=False, transient=True, redirect_stdout=False
                )
                self._live.start()
            self._live.update(_live_view(snapshot, self._console.height), refresh=True)
        elif snapshot["running"] and not snapshot["ended"]:
            self._print_status(snapshot)

    def close(self) -> None:
        if self._live:
            self._live.stop()
            self._live = None

    def _print_status(self, snapshot: dict[str, Any]) -> None:
        if time.monotonic() - self._last_status >= PLAIN_INTERVAL:
            self._last_status, run = time.monotonic(), snapshot["running"][0]
            dead = "".join(map(_trouble, snapshot["nodes"]))
            self._print(printable(f"{_standing(snapshot)}; {run['title']} at {run['share']:.0%}{dead}"))

    def _print(self, text: str) -> None:
        if self._live:
            self._console.print(text, soft_wrap=True)
        else:
            print(text, file=sys.stderr, flush=True)


def _standing(snapshot: dict[str, Any]) -> str:
    text, left = f"{snapshot['done']} of {snapshot['total']} runs done", snapshot["seconds_left"]
    if left is None:
        return text
    minutes, seconds = divmod(round(left), 60)
    return f"{text}, {minutes // 60}:{minutes % 60:02}:{seconds:02} left"


def _live_view(snapshot: dict[str, Any], height: int) -> RenderableType:
    bars = Grid.grid(padding=(0, 1))
    done = snapshot["done"] + sum(run["share"] for run in snapshot["running"])
    bars.add_row(ProgressBar(snapshot["total"], done, width=24), Text(_standing(snapshot), "bold"))
    for run in snapshot["running"][:MAX_RUNNING_SHOWN]:
        title = Text(printable(f"{run['share']:.0%} {run['title']}"), no_wrap=True, overflow="ellipsis")
        bars.add_row(ProgressBar(1, run["share"], width=24), title)
    if not snapshot["nodes"]:
        return bars
    # On a large testbed, the nodes that need attention must not be the ones that are cut off.
    room, nodes = max(height - 8, 3), snapshot["nodes"]
    shown = sorted(nodes, key=lambda node: _health(node) == "up")[:room] if len(nodes) > room else nodes
    columns = _NODE_COLUMNS
    if "backlog_bytes" in nodes[0]:  # a sensor that no node has makes room for these
        absent = [key for key in SENSORS_SHOWN if all(node[key] is None for node in nodes)]
        columns = [column for column in columns if column.key not in absent] + _FIELD_COLUMNS
    grid = as_grid(Table("nodes", "", columns, [_node_row(node, columns) for node in shown]))
    return Group(bars, grid, *([Text(f"and {len(nodes) - room} more nodes")] if len(nodes) > room else []))


def _health(node: dict[str, Any]) -> str:
    if not node["alive"]:
        return "DOWN" if node.get("contact_by", "") is not None else "AWAY"
    return "DISK FULL" if node.get("disk_trouble") else "throttled" if node["throttled"] else "up"


def _contact(node: dict[str, Any]) -> str:
    if (seconds := node.get("last_contact_s")) is None:
        return "never"
    return f"{spoken(round(seconds))} ago" + (", SSH" if node["contact_by"] == "ssh" else "")


def _trouble(node: dict[str, Any]) -> str:
    if node["alive"]:
        return ""
    return (
        f"; {node['name']} is down"
        if _health(node) == "DOWN"
        else f"; {node['name']}: contact {_contact(node)}"
    )


def _node_row(node: dict[str, Any], columns: list[Column]) -> list[Cell]:
    total = sum(node[outcome] for outcome in OUTCOMES)
    cells = node | {outcome: node[outcome] / total if total else None for outcome in OUTCOMES}
    cells |= {"health": _health(node), "updates": None if node["updates"] is None else f"v{node['updates']}"}
    cells["contact"] = _contact(node)
    return [cells[column.key] for column in columns]
