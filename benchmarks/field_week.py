"""A week of made-up traffic through the field store: its disk, its memory, and the time to resume it."""

import argparse
import os
import sys
import tempfile
import time
import traceback
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

MIB = 2**20
DISK_GOAL, MEMORY_GOAL, RESUME_GOAL = 1536 * MIB, 2048 * MIB, 10.0
GROWTH_GOAL = 1.25  # of peak memory, over that at a tenth of the length
COLLECT, RESUME = "collecting", "resuming"


class Cost(NamedTuple):
    seconds: float  # wall time, the start of Python included
    memory: int  # peak resident bytes


def in_a_process(step: str, *arguments: object) -> Cost:
    """A child's peak memory starts at its parent's, so this process imports nothing large."""
    began = time.monotonic()
    if not (child := os.fork()):
        code = 1
        try:
            getattr(import_module("benchmarks.field_week_steps"), step)(*arguments)
            code = 0
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(code)
    _, status, usage = os.wait4(child, 0)
    if status:
        sys.exit(f"the step `{step}` failed")
    return Cost(time.monotonic() - began, usage.ru_maxrss * 1024)


def disk_of(folder: Path) -> int:
    return sum(path.stat().st_blocks * 512 for path in folder.rglob("*"))


def measure(seconds: int, options: argparse.Namespace) -> tuple[dict[str, Cost], dict[str, int]]:
    with tempfile.TemporaryDirectory(dir=options.dir) as name:
        folder = Path(name)
        costs = {
            COLLECT: in_a_process("collect", folder, seconds, options.nodes, options.unique),
            RESUME: in_a_process("resume", folder),
            "report while it runs": in_a_process("report", folder),
            "writing the runs and the report": in_a_process("conclude", folder),
        }
        disk = {"field/": disk_of(folder / "out/field"), "the whole folder": disk_of(folder / "out")}
        costs["export"] = in_a_process("export", folder)
        disk["the export, elsewhere"] = disk_of(folder / "export")
        in_a_process("check", folder)
    return costs, disk


def growth(short: dict[str, Cost], long: dict[str, Cost]) -> float:
    """The steps that write results count as one, since the length decides which writes requests.parquet."""
    writing = [step for step in long if step not in (COLLECT, RESUME)]
    peaks = [max(costs[step].memory for step in writing) for costs in (short, long)]
    return max(long[COLLECT].memory / short[COLLECT].memory, peaks[1] / peaks[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=7, help="at 100 requests a second")
    parser.add_argument("--nodes", type=int, default=4, choices=[2, 4, 5, 10, 20, 25, 50, 100])
    parser.add_argument("--unique", action="store_true", help="no URL is requested twice")
    parser.add_argument("--dir", type=Path, help="where to work; it must be on a disk")
    options = parser.parse_args()
    seconds = round(options.days * 86400 / 20) * 20
    (short, short_disk), (costs, disk) = measure(seconds // 10, options), measure(seconds, options)
    print(f"| Step | {seconds * 10:,} requests | {seconds * 100:,} |\n|---|--:|--:|")
    for step in costs:
        cells = (
            f"{each[step].memory / MIB:,.0f} MiB, {each[step].seconds:,.1f} s" for each in (short, costs)
        )
        print(f"| {step} | {' | '.join(cells)} |")
    for part in disk:
        print(f"| disk: {part} | {short_disk[part] / MIB:,.0f} MiB | {disk[part] / MIB:,.0f} MiB |")
    print("\nThe totals of every run, of its requests and of the trace are the generator's.")
    goals = {
        "disk": disk["the whole folder"] < DISK_GOAL,
        "the time to resume": costs[RESUME].seconds < RESUME_GOAL,
        "memory": all(cost.memory < MEMORY_GOAL for cost in costs.values()),
        # A shorter campaign's tenth fills no buffer, so it is no yardstick.
        "flat memory": options.days < 7 or growth(short, costs) < GROWTH_GOAL,
    }
    if missed := [goal for goal, is_met in goals.items() if not is_met]:
        sys.exit(f"missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()
