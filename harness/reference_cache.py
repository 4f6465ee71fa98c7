"""libcachesim, as an outside reference."""

import libcachesim

CACHES = {"fifo": "FIFO", "lru": "LRU", "sieve": "Sieve", "lfu": "LFU"}
CACHES |= {"s3fifo": "S3FIFO", "arc": "ARC", "gdsf": "GDSF"}


def reference_cache(policy, capacity, hashpower=16):
    return getattr(libcachesim, CACHES[policy])(capacity, hashpower=hashpower)


def reference_hits(policy, capacity, workload, hashpower=16):
    """Whether each request hits."""
    cache, request, hits = reference_cache(policy, capacity, hashpower), libcachesim.Request(), []
    for number, size in zip(
        workload.objects.tolist(), workload.sizes[workload.objects].tolist(), strict=True
    ):
        request.obj_id, request.obj_size = number + 1, size
        hits.append(cache.get(request))
    return hits
