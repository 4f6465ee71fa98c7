"""How far one policy of a result folder is from each of the others, in per cent of the other's measurement.

Intervals are Student's t at 95%, and each margin is paired by seed.
"""

import argparse
from pathlib import Path

from orchestrator.results.analysis.groups import Group, by_setting, describe, groups_of
from orchestrator.results.analysis.statistics import Estimate, estimate
from orchestrator.results.folder import ResultFolder


def margin(ours: Group, theirs: Group, metric: str) -> Estimate | None:
    own, other = ours.by_seed(metric), theirs.by_seed(metric)
    return estimate(100 * (own[seed] / other[seed] - 1) for seed in own if other.get(seed))


def written(measurement: Estimate | None, form: str) -> str:
    if measurement is None:
        return "-"
    return f"{measurement.mean:{form}}" + (
        "" if measurement.half_width is None else f" ± {measurement.half_width:.2g}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("policy", help="its label in the playbook")
    parser.add_argument("metrics", nargs="+", help="keys of a run in summary.json")
    arguments = parser.parse_args()
    for setting, groups in by_setting(groups_of(ResultFolder(arguments.folder))).items():
        ours = next((group for group in groups if group.contender == arguments.policy), None)
        if ours is None:
            parser.error(f"choose a policy among: {', '.join(group.contender for group in groups)}")
        print(
            f"\n{describe(setting):32}"
            + "".join(f"{name:>20}{'margin, %':>16}" for name in arguments.metrics)
        )
        for group in groups:
            cells = (
                f"{written(group.estimate(name), '.4g'):>20}{written(margin(ours, group, name), '+.1f'):>16}"
                for name in arguments.metrics
            )
            print(f"{group.contender:32}{''.join(cells)}")


if __name__ == "__main__":
    main()
