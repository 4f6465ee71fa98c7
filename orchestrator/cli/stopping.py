"""`orchestrator stop`: asks a campaign's own process to end it, or else takes its place."""

from pathlib import Path

from orchestrator.campaign.conduct import Campaign
from orchestrator.cli.campaign_session import conclude, start, watch
from orchestrator.cli.printing import say
from orchestrator.errors import InputError
from orchestrator.field import released
from orchestrator.field.ledger import Ledger
from orchestrator.network.linux import require_linux
from orchestrator.results.folder import REPORT, ResultFolder
from orchestrator.results.lock import STOP, is_locked
from orchestrator.results.storage import writable


def stop_campaign(path: Path, *, report: bool) -> None:
    fidelity, was_attended = ResultFolder(path).experiment["fidelity"], is_locked(path)
    with writable(path):
        (path / STOP).touch()
    try:
        if was_attended:
            watch(path)
        ledger, folder = Ledger.read(path), ResultFolder(path)
        if ledger and ledger.inventory:
            is_whole = ledger.has_ended and len(folder.finished) == folder.planned
            if not is_whole or (ledger.undelivered and not was_attended):
                require_linux()
                files = path / "inventory.yaml", path / "playbook.yaml"
                campaign = Campaign(*files, path, fidelity, report=report, deployed_from=ledger.inventory)
                start(campaign, dry_run=False, detach=False)
                return
        elif ledger or released.unfinished_journal(folder):
            raise InputError(
                f"{path}: an earlier release began this campaign, and did not record its inventory. "
                "Give the command that started it once more, and then stop it"
            )
    finally:
        (path / STOP).unlink(missing_ok=True)
    _show_results(folder, report=report)


def _show_results(folder: ResultFolder, *, report: bool) -> None:
    if report and folder.finished and not (folder.path / REPORT).exists():
        from orchestrator.campaign.reporting import report_on

        report_on(folder.path)
    if len(folder.finished) == folder.planned:
        conclude(folder)
    else:
        done = f"{len(folder.finished)} of {folder.planned} runs are in {folder.path}"
        say(f"The campaign is stopped, and {done}. To finish it, repeat the command that started it.")
