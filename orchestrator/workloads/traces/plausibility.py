"""Checks a trace as a whole, for what a wrong column or unit would cause."""

from collections.abc import Iterator

import numpy as np

from orchestrator.workloads.traces.selection import how_to_keep
from orchestrator.workloads.traces.trace import Trace

TOO_FEW = 10  # requests, from which nothing follows
YEAR = 365.25 * 86400
MAX_YEARS = 10
MAX_DISORDER = 0.25  # of the rows, where times count from the trace's start
MAX_GROWTH = 1.25  # of the bytes, by giving each object its largest size


def doubts(trace: Trace, *, has_moments: bool, row_bytes: float) -> Iterator[str]:
    """`row_bytes` is the sum of the sizes as the rows give them, or 0 if some rows give none."""
    requests, objects, notes = len(trace.times), len(trace.objects.names), trace.notes
    if trace.times[-1] > MAX_YEARS * YEAR and not any(layout.spans_decades for layout in notes.layouts):
        remedy = (
            "Look for a row with a wrong date"
            if has_moments
            else "If the times are in another unit, set `time_unit`"
        )
        yield f"it lasts {trace.times[-1] / YEAR:,.0f} years. {remedy}"
    if requests < TOO_FEW:
        return
    check = (
        f"Check that the {'column ' + notes.columns['object'] if notes.columns else 'log'} names the object"
    )
    if objects == requests:
        yield f"no object is requested twice, so no cache can have a hit. {check}"
    if objects == 1:
        yield f"all requests are for one object. {check}"
    if trace.is_timed and not trace.times[-1]:
        yield "all requests have the same time. To space them evenly, set `columns: {time: none}`"
    if not has_moments and trace.out_of_order > MAX_DISORDER * requests:
        yield (
            f"{trace.out_of_order:,} rows are earlier than the one before, so Edgebed sorted all rows by "
            "time. If that column does not contain times, set `columns: {time: none}`"
        )
    asked = np.bincount(trace.objects.numbers) @ trace.sizes.astype(float)
    if row_bytes and asked > MAX_GROWTH * row_bytes:
        yield (
            f"{trace.resized:,} objects vary in size, and each is given its largest size. The requests then "
            f"add up to {asked / row_bytes:,.1f} times the bytes in the trace's rows"
        )
    if notes.skipped.total() > requests:
        reason, count = notes.skipped.most_common(1)[0]
        found = f"most rows are skipped ({reason}: {count:,}, first at {notes.first_skipped[reason]})"
        yield ". ".join(filter(None, (found, how_to_keep(reason))))
