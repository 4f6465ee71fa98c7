"""Replays a workload on containers while seeded faults strike, then audits the record. Needs root."""

import argparse
import tempfile
from pathlib import Path

from harness.chaos.trial import run_chaos


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=100_000)
    parser.add_argument("--rate", type=float, default=400)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        figures = run_chaos(Path(folder), options.requests, options.rate, options.faults, options.seed)
    for name, figure in figures.items():
        print(f"{name:<32}{figure}")
    if (
        figures["run failure"]
        or figures["records lost by a live agent"]
        or figures["records"] != options.requests
    ):
        raise SystemExit(1)


if __name__ == "__main__":
    main()
