"""Which edits a field campaign that has begun may take: its duration, and nodes added or taken away."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from orchestrator.campaign.field_folder import stored_runs
from orchestrator.campaign.inputs import NOT_OF_A_RUN
from orchestrator.campaign.plan import Plan
from orchestrator.config.inventory import Inventory
from orchestrator.errors import InputError
from orchestrator.field import released
from orchestrator.field.ledger import Ledger
from orchestrator.field.plans import duration_of
from orchestrator.results.folder import ResultFolder
from orchestrator.runs.run import Run

MOST_SHOWN = 5


def has_begun(folder: ResultFolder) -> bool:
    ledger = Ledger.read(folder.path)
    return not has_only_failed(ledger) if ledger else bool(released.unfinished_journal(folder))


def has_only_failed(ledger: Ledger) -> bool:
    """Then anything may be mended, as in any other campaign."""
    return ledger.has_ended and all(entry.failure for entry in ledger.current_runs.values())


def kept_runs(folder: ResultFolder, plan: Plan, fidelity: str, identities: list[dict[str, str]]) -> set[int]:
    """Those whose folders stay as they are. The others are written again from the records."""
    ledger = Ledger.read(folder.path)
    entries = {entry.number: entry for entry in ledger.current_runs.values()} if ledger else {}
    failed = {run["run"] for run in folder.runs if run["status"] == "failed"}
    failed |= {number for number, entry in entries.items() if entry.failure}
    if differences := list(dict.fromkeys(_differences(folder, plan, fidelity, identities, failed))):
        more = [f"and {len(differences) - MOST_SHOWN} more"] if len(differences) > MOST_SHOWN else []
        raise InputError(
            f"{folder.path}: this folder holds a different experiment "
            f"({'; '.join(differences[:MOST_SHOWN] + more)}). When you resume a field campaign, you may "
            "only change its `duration`, or add and remove nodes. Undo the edit, or end it with "
            f"`orchestrator stop {folder.path}` and choose another --out"
        )
    finished = set(folder.finished)
    if ledger and ledger.has_ended and not ledger.undelivered and (ledger.is_stopped or not failed):
        is_same = all(entry.duration == duration_of(plan.runs[number]) for number, entry in entries.items())
        if is_same and ledger.roster == list(plan.runs[0].inventory.nodes) and finished >= entries.keys():
            return finished
    return finished - failed - entries.keys()


def _differences(
    folder: ResultFolder, plan: Plan, fidelity: str, identities: list[dict[str, str]], failed: set[int]
) -> Iterator[str]:
    if folder.experiment["fidelity"] != fidelity:
        yield f"it was {folder.experiment['fidelity']}, this one is {fidelity}"
    if folder.experiment["runs"] == identities:
        return
    runs = stored_runs(folder.path)
    if len(runs) != len(plan.runs):
        for key in ("policies", "seeds", "sweep"):
            yield from _changes(key, getattr(runs[0].playbook, key), getattr(plan.runs[0].playbook, key))
        yield f"it has {len(runs)} runs, this one has {len(plan.runs)}"
        return
    for old, new, before, now in zip(runs, plan.runs, folder.experiment["runs"], identities, strict=True):
        for part in (part for part in before.keys() | now.keys() if before.get(part) != now.get(part)):
            if part == "inventory":
                yield from _inventory_changes(old.inventory, new.inventory)
            elif part == "field" and new.playbook.field:
                changes = _changes(part, old.playbook.field, new.playbook.field)
                yield from (each for each in changes if not each.startswith("field.duration "))
            elif part != "policies" or old.number not in failed:
                yield from _playbook_changes(part, old, new)


def _playbook_changes(part: str, old: Run, new: Run) -> list[str]:
    named = list(_changes(part, getattr(old.playbook, part), getattr(new.playbook, part)))
    return named or [f"run {old.number} ({old.label}) differs in its {part}, or in a file that they name"]


def _inventory_changes(old: Inventory, new: Inventory) -> Iterator[str]:
    """What is said of a node that only one of them has is no change."""
    both = old.nodes.keys() & new.nodes.keys()

    def shared_part(inventory: Inventory) -> dict[str, Any]:
        plain = {k: v for k, v in _plain(inventory).items() if k not in (*NOT_OF_A_RUN, "defaults")}
        plain["nodes"] = {name: node for name, node in plain["nodes"].items() if name in both}
        for node in plain["nodes"].values():
            node["neighbours"] = node["neighbours"] and [name for name in node["neighbours"] if name in both]
            del node["count"]
        others = inventory.nodes.keys() - both
        pairs = [pair for pair in inventory.links.pairs if others.isdisjoint(pair.directions()[0])]
        plain["links"]["pairs"] = _plain(pairs)
        if plain["broker"]:
            plain["broker"]["logins"] = {
                n: each for n, each in plain["broker"]["logins"].items() if n in both
            }
        return plain

    yield from _changes("", shared_part(old), shared_part(new))


def _changes(place: str, old: Any, new: Any) -> Iterator[str]:
    old, new = _plain(old), _plain(new)
    if isinstance(old, dict) and isinstance(new, dict):
        for key in dict.fromkeys([*old, *new]):
            yield from _changes(f"{place}.{key}".lstrip("."), old.get(key), new.get(key))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True)):
            yield from _changes(f"{place}[{number}]", *pair)
    elif old != new:
        yield f"{place} was {_shown(old)}, and is {_shown(new)}"


def _plain(value: Any) -> Any:
    """A file is known by its name, as in a run's identity: the folder has copies, and may be moved."""
    if isinstance(value, BaseModel | dict):
        return {key: _plain(item) for key, item in dict(value).items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.name if isinstance(value, Path) else value


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"
    if isinstance(value, dict):
        return str(value.get("name") or {key: item for key, item in value.items() if item})
    return "not set" if value is None else str(value)
