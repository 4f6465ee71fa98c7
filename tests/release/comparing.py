"""Compares today's results with a release's. Later releases may add keys."""

import pytest

from orchestrator import Results

TABLES = ("runs", "nodes", "policies", "pairs", "overhead")
SERIES = ("requests", "prefetches", "learning", "sensors", "health")


def assert_holds(found, released, where="it"):
    """All that `released` holds is in `found`."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in found, f"{where} has lost '{key}'"
            assert_holds(found[key], value, f"{where}.{key}")
    elif isinstance(released, list):
        assert len(found) == len(released), where
        for number, value in enumerate(released):
            assert_holds(found[number], value, f"{where}[{number}]")
    else:
        assert found == (pytest.approx(released) if isinstance(released, float) else released), where


def tables_of(folder):
    results = Results(folder)
    return {name: results.table(name).to_pydict() for name in TABLES}
