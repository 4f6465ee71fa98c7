"""A workload for ICE, whose paper says only that requests are random. docs/papers/ice.md has the fit."""

from dataclasses import dataclass

import numpy as np

from orchestrator import WorkloadGenerator

TYPES = 10


class ContentTypes(WorkloadGenerator):
    """Independent requests for ten types of content. Larger types have fewer objects, each more popular."""

    @dataclass
    class Options:
        requests: int = 10_000
        objects: int = 220
        smallest_mb: float = 1
        largest_mb: float = 2500
        size_skew: float = 3  # 1 spreads sizes evenly, and more gives more small objects
        popularity_skew: float = 0.5  # an object of type k is requested in proportion to k to this power

    def requests(self, nodes, random):
        options = self.options
        places = ((random.permutation(options.objects) + 0.5) / options.objects) ** options.size_skew
        sizes = 1e6 * (options.smallest_mb + places * (options.largest_mb - options.smallest_mb))
        types = np.ceil(places * TYPES).astype(int)
        names = np.array([f"type-{kind}/{number}" for number, kind in enumerate(types)])
        weights = types**options.popularity_skew
        objects = random.choice(options.objects, options.requests, p=weights / weights.sum())
        return {
            "time": np.arange(options.requests) / 100,
            "node": np.resize(nodes, options.requests),
            "object": names[objects],
            "size": sizes.astype(np.int64)[objects],
        }
