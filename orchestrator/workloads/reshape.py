"""Cutting a workload by time, sampling it by object, and scaling its sizes."""

from dataclasses import replace

import numpy as np

from orchestrator.config.workload import WorkloadSpec
from orchestrator.errors import InputError
from orchestrator.workloads.details import Details
from orchestrator.workloads.workload import Workload

MAX_SIZE = 2**48  # keeps sums of sizes exact enough, and within 64 bits


def chosen_rows(workload: Workload, spec: WorkloadSpec) -> slice | np.ndarray:
    """The rows of the requests that `start`, `end`, `sample` and `limit` leave. No response is cut short."""
    if workload.request_count == len(workload):
        return _chosen_requests(workload.times, workload.objects, spec)
    if not (spec.start or spec.end or spec.limit or spec.sample < 1):
        return slice(None)  # with the end of any response that began before the trace did
    assert workload.details
    requests = np.flatnonzero(~workload.details.continues)
    chosen = np.zeros(len(workload), bool)
    chosen[requests[_chosen_requests(workload.times[requests], workload.objects[requests], spec)]] = True
    return np.flatnonzero(chosen[workload.first_rows])


def _chosen_requests(times: np.ndarray, objects: np.ndarray, spec: WorkloadSpec) -> slice | np.ndarray:
    first, last = np.searchsorted(times, [spec.start, np.inf if spec.end is None else spec.end]).tolist()
    rows: slice | np.ndarray = slice(first, min(last, first + (spec.limit or last)))
    if spec.sample < 1:
        # The same for every seed, and a smaller sample lies within a larger one.
        kept = np.random.default_rng(0).random(objects.max() + 1) < spec.sample
        rows = (first + np.flatnonzero(kept[objects[first:last]]))[: spec.limit]
    if not len(times[rows]):
        raise InputError(
            f"workload: `start`, `end` and `sample` leave none of its {len(times):,} requests, "
            f"which span {times[-1]:g} s. Widen them"
        )
    return rows


def scaled(sizes: np.ndarray, scale: float) -> np.ndarray:
    if float(sizes.max()) * scale > MAX_SIZE:
        raise InputError(
            f"workload: an object would be over {MAX_SIZE >> 40} TiB. Lower its size, or `scale`"
        )
    return sizes if scale == 1 else np.rint(sizes * scale).clip(min=1).astype(np.int64)


def _scaled_details(details: Details, scale: float) -> Details:
    """What had any bytes keeps at least one, and a range stays within its file."""
    size, total = (np.where(sizes > 0, scaled(sizes, scale), 0) for sizes in (details.size, details.total))
    last = np.maximum(size - 1, 0)
    offset = np.minimum(np.rint(details.offset * scale).astype(np.int64), last)
    end = np.rint((details.offset + details.sent) * scale).astype(np.int64)
    sent = np.where(details.sent > 0, np.maximum(end - offset, 1), 0)
    wasted = np.rint(details.wasted * scale).astype(np.int64)
    return replace(details, size=size, total=total, offset=offset, sent=sent, wasted=wasted)


def reshape(workload: Workload, spec: WorkloadSpec) -> Workload:
    """Of a workload of whole files, which `in_slices` has not yet cut."""
    workload = workload.take(chosen_rows(workload, spec))
    times, details = workload.times, workload.details
    return replace(
        workload,
        times=times - times[0] if times[0] else times,
        sizes=scaled(workload.sizes, spec.scale),
        popularity=workload.popularity if spec.sample == 1 else None,
        details=_scaled_details(details, spec.scale) if details and spec.scale != 1 else details,
    )
