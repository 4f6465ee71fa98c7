"""From a playbook's `workload` section to its requests."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from orchestrator.config.inventory import Inventory
from orchestrator.config.video import Video
from orchestrator.config.workload import WorkloadSpec
from orchestrator.errors import InputError
from orchestrator.workloads.catalogue import list_folder
from orchestrator.workloads.generators.generate import generate
from orchestrator.workloads.generators.own import generate_own
from orchestrator.workloads.generators.video import generate_video
from orchestrator.workloads.notices import tell_once, warn_once
from orchestrator.workloads.origin_keys import at_url, in_folder
from orchestrator.workloads.reshape import reshape
from orchestrator.workloads.slices import in_slices
from orchestrator.workloads.traces.collect import read_trace
from orchestrator.workloads.traces.ranges import UNKNOWN
from orchestrator.workloads.traces.rows import UNREADABLE
from orchestrator.workloads.traces.trace import Trace
from orchestrator.workloads.workload import Workload


def build_workload(spec: WorkloadSpec, inventory: Inventory, seed: int) -> Workload:
    origin, folder = inventory.origin, spec.catalogue or inventory.origin.folder
    is_real = bool(origin.folder or origin.url)
    if is_real and spec.scale != 1:
        raise InputError(
            "workload.scale: the origin's own files cannot be scaled. Remove `scale`, or `origin`"
        )
    if origin.folder and folder and folder.resolve() != origin.folder.resolve():
        raise InputError(
            f"workload.catalogue: the origin serves {origin.folder}, not {folder}. Remove this key"
        )
    if spec.video:
        return _video(spec.video, inventory, seed, folder)
    if spec.builtin_generator:
        files = list_folder(folder) if folder else None
        workload = generate(spec.builtin_generator, len(inventory.nodes), seed, spec.object_size, files)
    else:
        trace = trace_of(spec, list(inventory.nodes), seed, is_filtered=bool(folder))
        announce(trace, spec)
        if trace.notes.hosts and (folder or origin.url):
            warn_once(
                f"{trace.source}: the origin is a single site, so the same path on any of the trace's "
                f"{trace.notes.hosts:,} hosts counts as one object. Keep only one host's lines, or set "
                "`columns: {host: none}`"
            )
        if trace.notes.slice_size not in (None, origin.slice):
            warn_once(
                f"{trace.source}: it was recorded in slices of {trace.notes.slice_size:,} bytes, and is "
                f"sliced again for the inventory's `origin.slice` of {origin.slice:,}"
            )
        workload = on_nodes(trace, list(inventory.nodes), spec.object_size)
        if folder:
            workload = in_folder(workload, trace.objects.names.to_pylist(), folder, trace.source)
        elif origin.url:
            workload = at_url(workload, trace.objects.names.to_pylist())
        elif spec.generator:
            workload = replace(workload, labels=trace.objects.names)
    return in_slices(reshape(workload if is_real else replace(workload, names=None), spec), origin.slice)


def trace_of(spec: WorkloadSpec, nodes: Sequence[str], seed: int, *, is_filtered: bool = False) -> Trace:
    """`is_filtered` says that some requests may be left out before `start` and `limit` count them."""
    if spec.generator:
        return generate_own(spec, nodes, seed, may_stop=not is_filtered)
    return read_trace(spec.trace or [], spec)


def announce(trace: Trace, spec: WorkloadSpec) -> None:
    """Says how it was read, and what is in doubt."""
    if spec.trace:
        tell_once(f"{trace.source}: {trace.reading()}")
    if count := trace.notes.skipped[UNREADABLE]:
        warn_once(f"{trace.notes.first_skipped[UNREADABLE]}: skipped an unreadable line ({count:,} in all)")
    for notice in trace.notices(suggests_details=spec.details is None):
        warn_once(f"{trace.source}: {notice}")


def _video(options: Video, inventory: Inventory, seed: int, folder: Path | None) -> Workload:
    origin = inventory.origin
    if origin.url and not folder:
        raise InputError(
            "workload.video: the videos at a `url` origin are not known. "
            "Add `catalogue: FOLDER` to the workload, with a copy of them"
        )
    if folder and (options.delivery == "segments" or "length" in options.model_fields_set):
        raise InputError(
            f"workload.video: each file in {folder} is one video, which is played with range requests, and "
            "whose length follows from its size and `bitrate`. Remove `delivery` and `length`"
        )
    files = list_folder(folder) if folder else None
    keeps_names = bool(origin.folder or origin.url)
    return generate_video(options, len(inventory.nodes), seed, origin.slice, files, keeps_names=keeps_names)


def on_nodes(trace: Trace, node_names: Sequence[str], object_size: int) -> Workload:
    sizes = np.where(trace.sizes > 0, trace.sizes, object_size)
    objects, details = trace.objects.numbers, trace.details
    if details:
        size, sent = (
            np.where(each == UNKNOWN, sizes[objects], each) for each in (details.size, details.sent)
        )
        details = replace(details, size=size, sent=sent)
    return Workload(trace.times, objects, trace.homes(node_names), sizes, details=details)
