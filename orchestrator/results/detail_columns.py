"""The columns that requests.parquet has for real traffic, and the reading of them back."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from agent_node.cluster import FAILED, OUTCOMES
from agent_node.served import CACHEABLE, CONTINUES, HEAD, RELOAD, REVALIDATED, STALE, UNASKED, UNCACHEABLE
from orchestrator.results.analysis.pieces import NO_RESPONSE, Piece, Source
from orchestrator.results.analysis.responses import REASONS, why_uncacheable

_MARKS = {"head": HEAD, "revalidated": REVALIDATED, "stale": STALE, "reload": RELOAD}
_AS_RECORDED = ("sent", "offset", "total", "lifetime", "version")
DETAIL_COLUMNS = pa.schema(
    {
        "is_request": pa.bool_(),
        "request_outcome": pa.dictionary(pa.int32(), pa.string()),
        "status": pa.int16(),
        **dict.fromkeys(["sent", "peer_bytes", "origin_bytes", "uploaded", "offset", "total"], pa.int64()),
        "uncacheable": pa.dictionary(pa.int32(), pa.string()),
        "lifetime": pa.float32(),
        "version": pa.int64(),
        **dict.fromkeys(_MARKS, pa.bool_()),
    }
)


def detail_columns(piece: Piece, source: Source) -> dict[str, Any]:
    details, links, reasons = piece.details, piece.links, why_uncacheable(piece, source.cluster)
    assert details
    places = pa.array(reasons.astype(np.int32), mask=reasons == CACHEABLE)
    outcomes = pa.array(piece.request_outcome.astype(np.int32).clip(max=FAILED), mask=~piece.is_request)
    return {
        "is_request": piece.is_request,
        "request_outcome": pa.DictionaryArray.from_arrays(outcomes, pa.array(OUTCOMES)),
        "status": pa.array(details.status, pa.int16(), mask=details.status == NO_RESPONSE),
        "peer_bytes": links.peer,
        "origin_bytes": links.origin,
        "uploaded": piece.uploaded,
        "uncacheable": pa.DictionaryArray.from_arrays(places, pa.array(list(REASONS))),
        **{name: getattr(details, name) for name in _AS_RECORDED},
        **{name: details.marks & bit != 0 for name, bit in _MARKS.items()},
        **dict.fromkeys(() if source.knows_freshness else ("revalidated", "stale")),
    }


def as_recorded(rows: pa.RecordBatch, outcome: np.ndarray) -> dict[str, Any]:
    """The columns of TRAFFIC after `latency`, from those of a field run's file."""

    def flags(name: str) -> np.ndarray:
        return rows[name].to_numpy(zero_copy_only=False)

    continues = ~flags("is_request") & (outcome != UNASKED)
    reasons = pc.index_in(rows["uncacheable"].cast(pa.string()), pa.array(list(UNCACHEABLE)))
    return {
        **{name: rows[name] for name in (*_AS_RECORDED, "peer_bytes", "origin_bytes", "uploaded")},
        "status": rows["status"].fill_null(NO_RESPONSE),
        "uncacheable": reasons.fill_null(CACHEABLE),
        "marks": sum((flags(name) * bit for name, bit in _MARKS.items()), continues * CONTINUES),
    }
