"""CPU time of the agent for each hit and miss under wrk, beside nginx proxy_cache.

Rounds alternate between the two; each measurement, the ratio too, is the median of its rounds.
"""

import argparse
from statistics import median

from benchmarks.agent_rig import MIB, Proxy, Rig, one_node

CAPACITY = 64 * MIB
# Name, file, share of requests for new objects, goal.
CASES = [
    ("hit, 4 KiB", "4k", 0, 1.5),
    ("hit, 1 MiB", "1m", 0, 1.2),
    ("miss, 4 KiB", "4k", 1, 2.5),
    ("miss, 1 MiB", "1m", 1, 2.5),
]


def microseconds(rig: Rig, proxy: Proxy, file: str, new: float, seconds: int) -> float:
    before = proxy.cpu_seconds()
    requests = rig.wrk(proxy, file, seconds, new)["requests"]
    if not requests:
        raise SystemExit("no request ended within a round; give more --seconds, or a quieter machine")
    return (proxy.cpu_seconds() - before) / requests * 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=2)
    parser.add_argument("--only", default="", help="run the cases whose name contains this")
    options = parser.parse_args()
    print("| Request | Agent, µs | nginx, µs | Ratio (range) | Goal |\n|---|--:|--:|--:|--:|")
    with Rig() as rig:
        for name, file, new, goal in (case for case in CASES if options.only in case[0]):
            with rig.agent(one_node(CAPACITY)) as agent, rig.nginx(CAPACITY) as nginx:
                rounds = [
                    [microseconds(rig, proxy, file, new, options.seconds) for proxy in (agent, nginx)]
                    for _ in range(options.rounds + 1)
                ]
            del rounds[0]  # it filled the caches
            ours, theirs = map(median, zip(*rounds, strict=True))
            ratios = sorted(agent / nginx for agent, nginx in rounds)
            ratio = f"{median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
            print(f"| {name} | {ours:.1f} | {theirs:.1f} | {ratio} | {goal} |", flush=True)


if __name__ == "__main__":
    main()
