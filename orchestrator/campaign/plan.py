"""Reads an inventory and a playbook, and lists their runs."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from orchestrator.campaign import checks
from orchestrator.campaign.own_metrics import OwnMetric, load_metrics
from orchestrator.campaign.sweep import (
    EVERY_NODE,
    INVENTORY,
    PLAYBOOK,
    POLICY,
    Choice,
    beside,
    read_axes,
    sweepable_options,
    validate_at,
)
from orchestrator.config.document import Document
from orchestrator.config.inventory import Inventory, read_inventory
from orchestrator.config.playbook import Playbook, Sweep
from orchestrator.config.policies import PolicyEntry
from orchestrator.errors import suggest
from orchestrator.runs.run import Run

MAX_RUNS = 100_000


@dataclass(frozen=True)
class Plan:
    inventory: Document
    playbook: Document
    runs: list[Run]  # by policy, then by point of the sweep, then by seed
    axes: dict[str, list[dict[str, Any]]]  # swept key -> each `value`, and its `text` as written
    metrics: list[OwnMetric] = field(default_factory=list)  # the user's own

    def series_notes(self) -> list[str]:
        """How the files of the links' series were understood."""
        inventories = {id(run.inventory): run.inventory for run in self.runs}.values()
        playbooks = {id(run.playbook): run.playbook for run in self.runs}.values()
        files = [file for inventory in inventories for file in inventory.series_files()]
        files += [
            e.link.series for playbook in playbooks for e in playbook.events if e.link and e.link.series
        ]
        return list(dict.fromkeys(file.note for file in files))


class _SweepOnly(BaseModel):
    """The sweep is read first, since it may supply what the rest of the playbook lacks."""

    model_config = ConfigDict(extra="ignore")
    sweep: Sweep | None = None


def plan_runs(inventory_path: Path, playbook_path: Path) -> list[Run]:
    return plan_campaign(inventory_path, playbook_path).runs


def plan_campaign(inventory_path: Path, playbook_path: Path) -> Plan:
    """Raises InputError, with file and line, for all that can be known without running."""
    return plan_documents(read_inventory(inventory_path), Document.read(playbook_path))


def plan_documents(inventory: Document, playbook: Document, *, with_metrics: bool = True) -> Plan:
    plan = Plan(inventory, playbook, [], {})
    axes = read_axes(plan.playbook, plan.playbook.validate(_SweepOnly).sweep or {})
    _check_size(plan, prod(map(len, axes)))
    by_entry: dict[int, list[Run]] = {}
    values: dict[tuple[str, int], Any] = {}
    for setting in product(*(axis for axis in axes if axis[0].target != POLICY)):
        for place, choices, run in _runs_at(plan, setting, axes):
            values |= {(choice.key, choice.position): run.point[choice.key] for choice in choices}
            by_entry.setdefault(place, []).append(run)
    for axis in axes:
        plan.axes[axis[0].key] = _describe_axis(plan.playbook, axis, values)
    for run in _with_distinct_labels(list(by_entry.values())):
        for seed in run.playbook.seeds:
            plan.runs.append(replace(run, number=len(plan.runs), seed=seed))
    if with_metrics:
        plan.metrics.extend(load_metrics(plan.playbook, plan.runs[0].playbook))
    checks.check_claims(plan.playbook, plan.runs)
    return plan


def interleave(runs: list[Run]) -> list[Run]:
    """The order to run in: those that share requests together, with each policy going first in turn."""
    blocks: dict[str, list[Run]] = {}
    for run in runs:
        setting = {key: value for key, value in run.point.items() if not key.startswith("policy.")}
        blocks.setdefault(json.dumps([setting, run.seed]), []).append(run)
    order = []
    for turn, block in enumerate(blocks.values()):
        first = turn % len(block)
        order += block[first:] + block[:first]
    return order


def _runs_at(
    plan: Plan, setting: tuple[Choice, ...], axes: list[list[Choice]]
) -> Iterator[tuple[int, list[Choice], Run]]:
    """For each entry and each value of its swept options: its place, all choices made, and a run."""
    document = plan.playbook
    where = [beside(c, document.path.parent) for c in setting if c.target in (INVENTORY, EVERY_NODE)]
    inventory = validate_at(plan.inventory, Inventory, where, document)
    playbook = validate_at(document, Playbook, [c for c in setting if c.target == PLAYBOOK], document)
    _check_size(plan, prod(map(len, axes)) * len(playbook.policies) * len(playbook.seeds))
    option_axes = [axis for axis in axes if axis[0].target == POLICY]
    _check_options_exist(document, playbook, [axis[0] for axis in option_axes])
    checks.check_setting(document, inventory, playbook)
    for place, written in enumerate(playbook.policies):
        for options in product(*(axis for axis in option_axes if axis[0].applies_to(written))):
            entry = written
            if options:
                entry = validate_at(document, PolicyEntry, options, document, ("policies", place))
            checks.check_entry(document, playbook, entry, place)
            choices = [*setting, *options]
            point = {choice.key: choice.resolved(inventory, playbook, entry) for choice in choices}
            written_point = tuple((choice.key, choice.text) for choice in choices)
            yield place, choices, Run(0, inventory, playbook, entry, 0, point, written_point=written_point)


def _check_size(plan: Plan, runs: int) -> None:
    if runs > MAX_RUNS:
        raise plan.playbook.error(f"this makes over {MAX_RUNS:,} runs. Split the campaign", ("sweep",))


def _check_options_exist(document: Document, playbook: Playbook, swept: list[Choice]) -> None:
    known = {f"policy.{name}" for entry in playbook.policies for name in sweepable_options(entry)}
    for choice in swept:
        if choice.key not in known:
            remedy = suggest(choice.key, known) if known else "Remove this key"
            raise document.error(
                f"no policy of this playbook has the option '{choice.option}'. {remedy}",
                ("sweep", choice.key),
            )


def _describe_axis(
    document: Document, axis: list[Choice], values: dict[tuple[str, int], Any]
) -> list[dict[str, Any]]:
    described: list[dict[str, Any]] = []
    for choice in axis:
        value = values[choice.key, choice.position]
        if any(value == earlier["value"] for earlier in described):
            raise document.error(
                "this value is listed twice. Remove one of them", ("sweep", choice.key, choice.position)
            )
        described.append({"value": value, "text": choice.text})
    return described


def _with_distinct_labels(by_entry: list[list[Run]]) -> Iterator[Run]:
    """Results are grouped by label, so entries that would share one are numbered."""
    seen: Counter[str] = Counter()
    for runs in by_entry:
        label = runs[0].label
        seen[label] += 1
        for run in runs:
            if seen[label] > 1:
                run = replace(run, entry=run.entry.model_copy(update={"label": f"{label} #{seen[label]}"}))
            yield run
