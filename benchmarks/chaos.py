"""Replays a workload on containers while seeded faults strike, then audits its records. Needs root."""

import argparse
import sys
import tempfile
from collections import Counter
from pathlib import Path

from harness.chaos.audit import Fate
from harness.chaos.faults import draw_faults
from harness.chaos.trial import Trial, run_chaos

SHOWN_VIOLATIONS = 20


def print_measurements(trial: Trial) -> None:
    audit = trial.audit
    print("| Requests | Count | Longest, s |\n|---|--:|--:|")
    for fate in Fate:
        longest = f"{audit.longest[fate]:.3f}" if audit.longest[fate] else ""
        print(f"| {fate.value} | {audit.fates[fate]:,} | {longest} |")
    print(f"| violations | {len(audit.violations):,} | |\n")
    print(f"agents killed: {audit.kills}; restarted while running: {audit.stops}; rejoined: {audit.rejoins}")
    print(f"damaged files caught: {trial.counters['damaged_files']:,}")
    print(f"writes refused by a full disk: {trial.counters['store_errors']:,}")
    print(f"clock steps seen: {trial.clock_steps_seen}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=100_000)
    parser.add_argument("--rate", type=float, default=400)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    faults = draw_faults(options.faults, options.requests / options.rate, options.seed)
    with tempfile.TemporaryDirectory() as folder:
        trial = run_chaos(Path(folder), faults, options.requests, options.rate, options.seed)
    print(f"faults: {dict(Counter(fault.kind for fault in faults))}\n")
    print_measurements(trial)
    if problems := [*filter(None, [trial.failure]), *trial.audit.violations[:SHOWN_VIOLATIONS]]:
        sys.exit("\n".join(problems))


if __name__ == "__main__":
    main()
