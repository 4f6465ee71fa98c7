"""Attends a field campaign for a result folder, and passes on what it shows meanwhile."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator.campaign.field_folder import unread_records
from orchestrator.campaign.progress import Progress
from orchestrator.campaign.writer import ResultWriter
from orchestrator.field.campaign import FieldCampaign
from orchestrator.field.ledger import Ledger
from orchestrator.field.record import record_of
from orchestrator.live.driver import LiveDriver
from orchestrator.provision.state import State
from orchestrator.results.field_files import write_field_run
from orchestrator.results.lock import STOP
from orchestrator.runs.field_log import FieldLog
from orchestrator.runs.run import Run

if TYPE_CHECKING:
    from orchestrator.campaign.influxdb_stream import Stream

# A second copy of more requests than this would more than double the folder, so `export` makes it on demand.
MAX_COPIED_REQUESTS = 10_000_000


@dataclass
class _Audience:
    progress: Progress
    stream: "Stream | None"
    mode: str

    def notice(self, text: str) -> None:
        self.progress.notice(text)

    def show(self, run: Run, share: float, seconds_left: float, nodes: list[dict[str, Any]]) -> None:
        self.progress.turn_to(run.number, share, seconds_left, nodes)

    def reading(self, run: Run, began: float, series: str, row: dict[str, Any]) -> None:
        if self.stream:
            self.stream.offer(run, self.mode, began, series, row)


def known_inventory(results: Path) -> Path | None:
    """A testbed is known by its inventory's path. If that has moved, the nodes still go by the old one."""
    ledger = Ledger.read(results)
    if ledger and (path := ledger.inventory) and any(State.of(path, flag).carries for flag in (False, True)):
        return path
    return None


def attend(
    writer: ResultWriter,
    inventory: Path,
    runs: list[Run],
    driver: LiveDriver,
    progress: Progress,
    stream: "Stream | None",
) -> list[FieldLog]:
    """Returns when the campaign has ended."""
    results = writer.folder.path
    for path in unread_records(results):
        progress.notice(f"warning: {path} holds the records of an earlier attempt, which no result includes")

    def describe_the_testbed() -> None:
        facts = driver.facts()
        facts["nodes"] = writer.folder.testbed().get("nodes", {}) | facts["nodes"]  # also those that are away
        with contextlib.suppress(OSError):
            writer.write_testbed(facts)

    campaign = FieldCampaign(
        results, inventory, runs, driver, _Audience(progress, stream, driver.testbed.mode)
    )
    campaign.attend(describe_the_testbed)
    (results / STOP).unlink(missing_ok=True)
    return record_of(campaign.ledger, campaign.store, runs).logs


def write_runs(writer: ResultWriter, logs: list[FieldLog]) -> Iterator[Run]:
    """Gives each run once it is in the folder."""
    total = sum(sum(node.requests) for log in logs for node in log.nodes.values())
    for log in logs:
        with writer.adding(log.run.number) as path:
            write_field_run(path, log, with_requests=total <= MAX_COPIED_REQUESTS)
        yield log.run
