"""CPU time of the agent for each hit and miss under wrk, beside nginx proxy_cache.

Rounds alternate between the two; each measurement, the ratio too, is the median of its rounds.
"""

import argparse
from statistics import median

from benchmarks.agent_rig import MIB, Proxy, Rig, one_node

CAPACITY = 64 * MIB
# Name, file, how many objects are popular, share of requests for new objects, goal.
CASES = [
    ("hit, 4 KiB", "4k", 32, 0, 1.5),
    ("hit, 4 KiB, of 10,000 objects", "4k", 10_000, 0, "none"),
    ("hit, 1 MiB", "1m", 32, 0, 1.2),
    ("miss, 4 KiB", "4k", 32, 1, 2.5),
    ("miss, 1 MiB", "1m", 32, 1, 2.5),
]


def microseconds(rig: Rig, proxy: Proxy, file: str, new: float, seconds: int, popular: int = 32) -> float:
    before = proxy.cpu_seconds()
    requests = rig.wrk(proxy, file, seconds, new, popular=popular)["requests"]
    if not requests:
        raise SystemExit("no request ended within a round; give more --seconds, or a quieter machine")
    return (proxy.cpu_seconds() - before) / requests * 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--seconds", type=int, default=2)
    parser.add_argument("--only", default="", help="run the cases whose name contains this")
    options = parser.parse_args()
    print("| Request | Agent, µs | nginx, µs | Ratio (range) | Goal |\n|---|--:|--:|--:|--:|")
    with Rig() as rig:
        for name, file, popular, new, goal in (case for case in CASES if options.only in case[0]):
            with rig.agent(one_node(CAPACITY)) as agent, rig.nginx(CAPACITY) as nginx:
                for proxy in (agent, nginx):  # fills the caches
                    rig.wrk(proxy, file, options.seconds + popular // 500, new, popular=popular)
                rounds = [
                    [
                        microseconds(rig, proxy, file, new, options.seconds, popular)
                        for proxy in (agent, nginx)
                    ]
                    for _ in range(options.rounds)
                ]
            ours, theirs = map(median, zip(*rounds, strict=True))
            ratios = sorted(agent / nginx for agent, nginx in rounds)
            ratio = f"{median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
            print(f"| {name} | {ours:.1f} | {theirs:.1f} | {ratio} | {goal} |", flush=True)


if __name__ == "__main__":
    main()
