"""Takes up a field run that the first release began, from the journal that it wrote."""

import hashlib
import itertools
import struct
from collections.abc import Iterator
from pathlib import Path

from agent_node import wire
from agent_node.field.assignment import Turn
from agent_node.policy import Payload
from orchestrator.errors import InputError
from orchestrator.field.collected import Delivery
from orchestrator.field.ledger import FOR_EVER, Ledger, RunEntry
from orchestrator.field.store import Store
from orchestrator.results.folder import ResultFolder
from orchestrator.runs.run import Run

PATTERN = "field-*.journal"
UNTRUE_TIMES = (
    "it was begun by an earlier release, whose clock stopped while the orchestrator was away, so the times "
    "of requests around such a pause may be wrong"
)
_LENGTH = struct.Struct("<I")
_AT_ONCE = 5000  # batches


def unfinished_journal(folder: ResultFolder) -> tuple[int, Path] | None:
    """The run that was under way, or else one that had failed, with its journal."""
    found = []
    for number, identity in enumerate(folder.experiment["runs"] if any(folder.path.glob(PATTERN)) else ()):
        path = folder.path / f"field-{hashlib.sha256(repr(identity).encode()).hexdigest()[:12]}.journal"
        status = folder.finished[number]["summary"]["status"] if number in folder.finished else None
        if status in (None, "failed") and path.exists() and next(_entries(path), None):
            found.append((status is not None, number, path))
    return min(found)[1:] if found else None


def convert(journal: Path, run: Run, folder: ResultFolder, target: Path) -> Ledger:
    """`run` is as it was planned then, and `target` becomes a field folder."""
    names, name = list(run.inventory.nodes), next(_entries(journal))["batch"]["run"]
    store, entries, counts = Store(target), _entries(journal), [0] * len(names)
    store.collected.released_names = names
    while some := list(itertools.islice(entries, _AT_ONCE)):
        for number, node in enumerate(names):
            batches = [wire.encode(entry["batch"]) for entry in some if entry["node"] == number]
            if store.add(Delivery(node, [("journal", counts[number], batches)])) is None:
                raise InputError(
                    f"{target}: cannot write there: {store.trouble}. Fix that, and run the command again"
                )
            counts[number] += len(batches)
    store.seal()
    assert run.playbook.field
    entry = RunEntry(number=run.number, duration=run.playbook.field.duration, cluster=run.inventory.cluster())
    entry.note(UNTRUE_TIMES)
    ledger = Ledger(
        campaign=name,  # by which its agents, once upgraded, find what their spools hold
        mode=folder.testbed().get("mode", "local"),
        began=round(journal.stat().st_mtime - store.collected.latest, 3),
        roster=names,
        members={node: [(0.0, FOR_EVER)] for node in names},
        runs={name: entry},
        turns=[Turn(0.0, FOR_EVER, name, empties=False)],  # until it is known how far the agents went on
    )
    ledger.write(target)
    return ledger


def _entries(path: Path) -> Iterator[Payload]:
    """Messages, each after its length. A crash may have cut the last one short."""
    with path.open("rb") as file:
        while len(header := file.read(_LENGTH.size)) == _LENGTH.size:
            (length,) = _LENGTH.unpack(header)
            message = file.read(length)
            if not message or len(message) < length:
                return
            try:
                yield wire.decode(message)
            except wire.WireError:
                place = file.tell() - length
                raise InputError(
                    f"{path}: this file is damaged at byte {place:,}. Restore it from a copy"
                ) from None
