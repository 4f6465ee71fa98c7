"""A field campaign's results, beside what the clients and the origin logged meanwhile."""

import json
from typing import NamedTuple

import pyarrow.parquet as pq
import pytest


class Totals(NamedTuple):
    requests: int
    bytes: int
    backhaul: int

    def assert_match(self, logged):
        assert self.requests == logged.requests > 0
        assert self[1:] == pytest.approx(logged[1:], rel=0.01)


class Recording:
    def read(self, out, exchanges, deliveries):
        self._exchanges, self._deliveries = exchanges, deliveries
        (self.summary,) = json.loads((out / "summary.json").read_text())["runs"]
        self.trace = out / "runs/0000/trace.csv"
        self._rows = pq.read_table(out / "runs/0000/requests.parquet").to_pylist()

    @property
    def faults(self):
        """Why the run is degraded, but for the early stop with which these tests end it."""
        return [reason for reason in self.summary["reasons"] if not reason.startswith("it was stopped after")]

    def summarised(self):
        summary = self.summary
        return Totals(
            sum(summary["requests"].values()), sum(summary["bytes"].values()), summary["backhaul_bytes"]
        )

    def rows(self, prefix="/"):
        return [row for row in self._rows if f"/{row['key']}".startswith(prefix)]

    def recorded(self, prefix="/"):
        rows = self.rows(prefix)
        sent = sum(row["sent"] for row in rows if row["outcome"] != "failed")
        return Totals(sum(row["is_request"] for row in rows), sent, sum(row["origin_bytes"] for row in rows))

    def logged(self, prefix="/"):
        exchanges = [each for each in self._exchanges if each.path.startswith(prefix)]
        received = sum(each.received for each in exchanges if each.status < 500)
        backhaul = sum(each.sent for each in self._deliveries if each.path.startswith(prefix))
        return Totals(len(exchanges), received, backhaul)
