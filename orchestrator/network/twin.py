"""An inventory of containers that stands for a measured testbed.

Links, CPU, memory and timings come from the measurement alone. What cannot be measured (caches,
neighbours, costs, the origin, shared and access links, series) is copied.
"""

import io
import os
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap

from orchestrator.config.inventory import Inventory
from orchestrator.config.nodes import DEFAULT_KIND
from orchestrator.config.timings import NodeTimings
from orchestrator.errors import InputError, RunError
from orchestrator.network.measure import Measurement
from orchestrator.network.readings import Reading
from orchestrator.network.twin_links import as_written, twin_classes, twin_pairs

HEADING = "# A twin, written by `orchestrator measure --twin`.\n"
LEAST_CPUS = 0.05


def check_destination(path: Path) -> None:
    """Before minutes of measuring. Only an earlier twin is replaced."""
    try:
        if path.exists() and not (path.is_file() and _first_line(path) in (b"", HEADING.encode())):
            raise InputError(
                f"{path}: this file exists, and `measure --twin` did not write it. Name "
                "another file, or remove this one"
            )
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror}. Name another file") from None
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path}: not allowed to write there. Name another file")


def _first_line(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.readline(len(HEADING) + 1)


def write_twin(
    path: Path,
    inventory: Inventory,
    measurement: Measurement,
    host_speed: float,
    timings: dict[str, NodeTimings] | None = None,
) -> None:
    """`host_speed` is that of one core of the machine that will run the twin."""
    gaps = [name for name, node in measurement.nodes.items() if "error" in node]
    gaps += [f"{r.sender} to {r.receiver}" for r in measurement.readings if r.rtt is None]
    if gaps:
        raise RunError(f"no twin was written, since these could not be measured: {', '.join(gaps[:10])}")
    twin = {
        "name": f"{inventory.name}-twin",
        "nodes": {
            name: _node(inventory, name, found, host_speed, (timings or {}).get(name, NodeTimings()))
            for name, found in measurement.nodes.items()
        },
        "links": _links(inventory, measurement.readings),
    }
    if origin := inventory.origin.model_dump(mode="json", exclude_defaults=True):
        twin["origin"] = _on_one_line(origin)
    yaml, text = YAML(), io.StringIO()
    yaml.width = 1000
    yaml.dump(twin, text)
    try:
        path.write_text(HEADING + text.getvalue(), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}. Name another file") from None


def _on_one_line(keys: dict[str, Any]) -> CommentedMap:
    mapping = CommentedMap(keys)
    mapping.fa.set_flow_style()
    return mapping


def _node(
    inventory: Inventory, name: str, found: dict[str, Any], host_speed: float, timings: NodeTimings
) -> CommentedMap:
    """An agent works on one thread, so the share is one thread's. More than a core cannot make it faster."""
    share = found["core_speed"] * min(1, found["cores"]) / host_speed
    keys = {
        "kind": DEFAULT_KIND,
        "cache": inventory.nodes[name].cache,
        "cpus": max(LEAST_CPUS, round(min(share, found["cores"]), 2)),
        "memory": f"{max(1, found['memory'] >> 20)}MiB",
    }
    if not inventory.nodes[name].onnxruntime:
        keys["onnxruntime"] = False
    if len(neighbours := inventory.neighbours(name)) < len(inventory.nodes) - 1:
        keys["neighbours"] = neighbours
    if access := inventory.nodes[name].access:
        keys["access"] = as_written(access)
    if written := _timings(timings):
        keys["timings"] = written
    return _on_one_line(keys)


def _timings(timings: NodeTimings) -> dict[str, str]:
    durations = {"hit": timings.hit, "decision": timings.decision}
    rates = {"disk_read": timings.disk_read, "disk_write": timings.disk_write}
    return {key: f"{seconds * 1e3:.3f}ms" for key, seconds in durations.items() if seconds} | {
        key: f"{float(f'{rate / 1e6:.3g}'):g}Mbit" for key, rate in rates.items() if rate
    }


def _links(inventory: Inventory, readings: list[Reading]) -> dict[str, Any]:
    classes = {name: _on_one_line(keys) for name, keys in twin_classes(inventory).items()}
    return {**classes, "pairs": [*map(_on_one_line, twin_pairs(inventory, readings))]}
