"""What a folder's simulated latencies should be read with."""

from collections.abc import Sequence
from typing import Any


def describe_caveats(runs: Sequence[dict[str, Any]]) -> list[str]:
    simulated = [run for run in runs if run["mode"] == "simulated" and run["status"] != "failed"]
    said = []
    if unchecked := dict.fromkeys(each for run in simulated for each in run.get("latency_caveats", ())):
        count = sum(bool(run.get("latency_caveats")) for run in simulated)
        which = "" if count == len(simulated) else f" ({count} of {len(simulated)} runs)"
        said.append(
            f"Simulated latency may be less accurate here{which}, because it was not checked against "
            f"containers for: {'; '.join(unchecked)}."
        )
    if 0 < (earlier := sum("latency_caveats" not in run for run in simulated)) < len(simulated):
        said.append(
            f"An earlier release simulated {earlier} of these runs without TCP, so their latency is too low "
            "to compare with that of the other runs. To repeat them all, choose another --out."
        )
    return said
