"""A node's peak memory under deepdmre with 100,000 objects, beside LRU's.

Each policy runs in a fresh process that imports only what a board has. It serves its own requests and
hears those of four other nodes. The agent's HTTP and MQTT parts are left out: they are the same for both.
"""

import argparse
import multiprocessing
import re
from pathlib import Path

import numpy as np

from agent_node.cluster import ORIGIN
from agent_node.core import NodeCore
from agent_node.inference import Model
from agent_node.policy import Payload
from agent_node.run_spec import RunSpec

OBJECTS, SLOTS, SLOT, OBJECT_SIZE = 100_000, 2000, 100, 10**6
INVENTORY = Path(__file__).parent.parent / "playbooks/papers/dmre-inventory.yaml"


def peak_mib() -> float:
    (kib,) = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())
    return int(kib) / 1024


def serve(spec: RunSpec, exported: dict[str, Payload]) -> list[float]:
    """Peak memory at the start, half way, and at the end."""
    core = NodeCore(spec, 0, models={name: Model(model) for name, model in exported.items()})
    rng, peaks = np.random.default_rng(1), []
    shares = np.cumsum(np.arange(1, OBJECTS + 1) ** -0.73)
    for slot in range(SLOTS):
        if slot in (0, SLOTS // 2):
            peaks.append(peak_mib())
        own, *others = shares.searchsorted(rng.uniform(0, shares[-1], (len(spec.cluster), SLOT))).tolist()
        for key in map(str, own):
            if core.lookup(key) == ORIGIN:
                core.fetched(key, OBJECT_SIZE, ORIGIN)
        for sender, requested in enumerate(others, 1):
            core.policy.on_summary(sender, {"requested": list(map(str, requested)), "price": None})
        core.outbox.clear()
    return [*peaks, peak_mib()]


def main() -> None:
    # Not at the top, where the measured processes would import them too.
    from orchestrator.config.inventory import load_inventory
    from orchestrator.training.trainer import Trainer

    argparse.ArgumentParser(description=__doc__).parse_args()
    cluster, peaks = load_inventory(INVENTORY).cluster(), {}
    for policy in "lru", "deepdmre":
        spec = RunSpec(cluster=cluster, policy=policy, options={}, route="neighbours", seed=1, learning=True)
        exported = {} if policy == "lru" else Trainer(spec).models(0)
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            peaks[policy] = pool.apply(serve, (spec, exported))
    print(f"Peak MiB over {SLOTS * SLOT * len(cluster):,} requests in the cluster")
    print(f"{'policy':10}{'start':>8}{'half':>8}{'end':>8}{'to lru':>8}")
    for policy, measurements in peaks.items():
        print(
            f"{policy:10}"
            + "".join(f"{n:8.1f}" for n in [*measurements, measurements[-1] / peaks["lru"][-1]])
        )


if __name__ == "__main__":
    main()
