"""The command that reproduces a paper's evaluation."""

import importlib
import os
import sys
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orchestrator.errors import InputError, suggest
from orchestrator.papers import NAMES

if TYPE_CHECKING:
    from orchestrator.campaign.conduct import Campaign
    from orchestrator.results.folder import ResultFolder

_SAME_PAPER = {"dccc": "ice", "deepdmre": "dmre"}


def reproduce(
    paper: Annotated[
        str,
        typer.Argument(metavar="PAPER", help=f"The paper's short name, which is one of: {', '.join(NAMES)}."),
    ],
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR", help="The output folder. Runs that it already contains are not repeated."
        ),
    ],
    quick: Annotated[
        bool, typer.Option("--quick", help="Use short runs and few seeds, to finish within minutes.")
    ] = False,
    trace: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Replay this trace, if the paper uses one. For a3c, give the MovieLens ratings.",
        ),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(
            "--jobs",
            "-j",
            min=1,
            metavar="N",
            help="Simulate this many runs in parallel. The default is one for each core, up to 4.",
        ),
    ] = None,
) -> None:
    """Reproduce the experiments of a published paper.

    The command simulates the experiments, draws the paper's figures and tables, and says whether each of its
    claims holds.
    """
    from orchestrator.cli.campaign_session import INTERRUPTED
    from orchestrator.reproduction import reproduce as reproducing
    from orchestrator.reproduction.paper import Request
    from orchestrator.results.folder import REPORT

    name = _SAME_PAPER.get(paper.lower(), paper.lower())
    if name not in NAMES:
        raise InputError(f"no paper is named '{paper}'. {suggest(paper, NAMES)}")
    described = importlib.import_module(f"orchestrator.papers.{name}").PAPER
    if trace and not described.takes_trace:
        raise InputError(f"the experiments of {name} generate their requests. Leave --trace out")
    if trace and not trace.is_file():
        raise InputError(f"{trace}: there is no such file. Check the path of --trace")
    request = Request(quick, trace and trace.absolute())
    print(described.setup(request), file=sys.stderr)
    try:
        found = reproducing.reproduce(name, described, request, out, jobs or _cores(), _with_progress)
    except KeyboardInterrupt:
        print(
            f"Stopped. To finish the remaining runs in {out}, give the same command again.", file=sys.stderr
        )
        raise typer.Exit(INTERRUPTED) from None
    _print_verdicts(found)
    print(f"\nReport: {out / REPORT}")


def _cores() -> int:
    """Each worker holds torch, so a large machine's cores could outgrow its memory."""
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 4)


def _with_progress(campaign: "Campaign") -> "ResultFolder":
    from orchestrator.campaign.conduct import conduct
    from orchestrator.cli.progress_view import ProgressView

    print(f"Experiment {campaign.out.name}", file=sys.stderr, flush=True)
    with closing(ProgressView()) as view:
        return conduct(campaign, view.show)


def _print_verdicts(found: dict[str, Any]) -> None:
    for exhibit in found["exhibits"]:
        print(f"\n{exhibit['number']}: {exhibit['title']}")
        for claim in exhibit["claims"]:
            print(f"  {claim['claim']}")
            for form, finding in claim["findings"].items():
                print(f"    {form:16}{finding['verdict']:15}{finding['measured']}")
    if found["quick"]:
        print("\nThe runs of --quick are too short to refute a claim. Do not cite these verdicts.")


COMMANDS: list[Callable[..., None]] = [reproduce]
