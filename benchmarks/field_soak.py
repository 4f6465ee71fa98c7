"""Runs a field campaign through seeded faults, and audits its result against the clients' log. Needs root."""

import argparse
import pickle
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path

from harness.soak.faults import SHARES, draw_faults
from harness.soak.site import Site, field_site
from harness.soak.trial import Plan, Trial, run_soak

NODES = ["a", "b", "c", "d"]
SHOWN_PROBLEMS = 20
PROGRESS_STEP = 20_000  # requests


def print_measurements(trial: Trial) -> None:
    found, strikes = trial.audit, trial.strikes
    struck = Counter(strike.fault.kind for strike in strikes)
    print("| Fault | Struck |\n|---|--:|")
    print(*(f"| {kind} | {struck[kind]} |" for kind in SHARES), f"| all | {len(strikes)} |\n", sep="\n")
    overlapping = sum(
        any(other is not one and other.began <= one.ended and one.began <= other.ended for other in strikes)
        for one in strikes
    )
    measurements = {
        "seconds of traffic": f"{trial.seconds:,.0f}",
        "faults that overlapped another": overlapping,
        "deaths of an agent by kill -9 or reboot": len(trial.deaths),
        "resumes refused because the disk was full": trial.refusals,
        "requests answered": f"{found.answered:,}",
        "recorded once": f"{found.recorded.total():,} {dict(found.recorded)}",
        "lost in a window, and in a gap": f"{found.lost:,}",
        "the oldest of those at its agent's death, s": f"{found.oldest_loss:.3f}",
        "requests cut off": f"{found.unanswered:,}",
        "served out of turn after a reboot": f"{found.astray:,}",
        "largest error of a record's time, s": f"{found.clock_error:.4f}",
        "successive requests of a client at two nodes": f"{found.hops:,}",
        "of those, recorded in the other order": f"{found.swapped_hops:,}",
        "gaps, summed over the nodes, s": f"{found.gap_seconds:,.0f}",
        "violations": f"{len(found.violations):,}",
    }
    print("| Measurement | Value |\n|---|--:|")
    print(*(f"| {name} | {value} |" for name, value in measurements.items()), sep="\n")


def keep_evidence(site: Site, trial: Trial | None, folder: Path) -> None:
    shutil.copytree(site.out, folder / "out")
    shutil.copy(site.log, folder)
    for name, board in site.boards.items():
        for log in board.home.glob(".edgebed/*/agent.log"):
            shutil.copy(log, folder / f"{name}.log")
    (folder / "trial.pickle").write_bytes(pickle.dumps(trial))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=1_000_000)
    parser.add_argument("--rate", type=float, default=1500, help="the most requests a second")
    parser.add_argument("--faults", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, metavar="NEW_FOLDER", help="for the result and all logs")
    options = parser.parse_args()
    faults = draw_faults(options.faults, options.requests, NODES, options.seed)
    plan = Plan(NODES, faults, options.requests, options.rate, "30s", options.seed)
    if options.keep:
        options.keep.mkdir()
    shown, trial = 0, None

    def show(answered: int, struck: int) -> None:
        nonlocal shown
        if answered >= shown + PROGRESS_STEP:
            shown += PROGRESS_STEP
            print(f"{shown:,} requests, {struck} faults", file=sys.stderr)

    with tempfile.TemporaryDirectory() as folder, field_site(Path(folder), Path(folder, "cache")) as site:
        try:
            trial = run_soak(site, plan, show)
        finally:
            if options.keep:
                keep_evidence(site, trial, options.keep)
    print_measurements(trial)
    if trial.problems:
        sys.exit("\n".join(trial.problems[:SHOWN_PROBLEMS]))


if __name__ == "__main__":
    main()
