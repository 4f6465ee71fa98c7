"""A workload for ICE, whose paper says only that requests are random. docs/papers/ice.md has the fit."""

from dataclasses import dataclass

import numpy as np

from orchestrator import WorkloadGenerator

TYPES = 10
GOLDEN_RATIO = (1 + 5**0.5) / 2  # the fractional parts of its multiples are evenly spread


class ContentTypes(WorkloadGenerator):
    """Independent requests for ten types of content. Larger types have fewer objects, each more popular."""

    @dataclass
    class Options:
        requests: int = 10_000
        objects: int = 260
        size_mb: tuple[float, float] = (1, 2500)
        size_skew: float = 3  # 1 spreads sizes evenly, and more gives more small objects
        type_skew: float = 0.75  # an object of type k is requested in proportion to k to this power
        spread: float = 4  # within a type, the most popular object is requested this many times the least

    def requests(self, nodes, random):
        options, (smallest, largest) = self.options, self.options.size_mb
        ranks = random.permutation(options.objects)  # so that each seed has its own places on a hash ring
        places = ((ranks + 0.5) / options.objects) ** options.size_skew
        sizes = 1e6 * (smallest + places * (largest - smallest))
        types = np.ceil(places * TYPES).astype(int)
        names = np.array([f"type-{kind}/{number}" for number, kind in enumerate(types)])
        weights = types**options.type_skew * options.spread ** (ranks * GOLDEN_RATIO % 1)
        objects = random.choice(options.objects, options.requests, p=weights / weights.sum())
        return {
            "time": np.arange(options.requests) / 100,
            "node": np.resize(nodes, options.requests),
            "object": names[objects],
            "size": sizes.astype(np.int64)[objects],
        }
