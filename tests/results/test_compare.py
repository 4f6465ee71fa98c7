import json

import pytest

from harness.command import orchestrator
from orchestrator import InputError
from orchestrator.results.analysis.compare import compare_folders
from orchestrator.results.folder import ResultFolder
from tests.support.campaigns import Experiment


def simulated(folder, inventory=None, **playbook):
    return Experiment(folder, inventory, **{"seeds": [1, 2, 3]} | playbook).simulate().path


def test_slower_links_show_in_latency_and_not_in_hits(tmp_path):
    first = simulated(tmp_path / "a", policies=["lru", "lfu", "fifo"], sweep={"cache": ["20KiB"]})
    links = {"links": {"peer": {"rtt": "10ms"}, "origin": {"rtt": "160ms"}}}
    second = simulated(tmp_path / "b", links, policies=["lru", "lfu"], sweep={"cache": [20480]}, seeds=[2, 3])
    comparison = json.loads(orchestrator("compare", first, second, "--json").stdout)
    lru = comparison["policies"][0]
    assert lru["first"]["hit_ratio"] == lru["second"]["hit_ratio"]
    assert lru["second"]["p90_latency_ms"] - lru["first"]["p90_latency_ms"] == pytest.approx(80, abs=0.01)
    assert comparison["first"]["unmatched"] == ["fifo cache=20KiB"]
    assert comparison["same_ranking"]


def test_policies_that_change_places_are_named(tmp_path):
    policies = [{"name": "lru", "route": "isolated"}, {"name": "lru", "route": "hash"}]
    first = simulated(tmp_path / "a", {"links": {"peer": {"cost": 0}}}, policies=policies)
    second = simulated(tmp_path / "b", {"links": {"peer": {"cost": 4}}}, policies=policies)
    shown = orchestrator("compare", first, second).stdout
    assert "A: lru (hash), lru (isolated)\n  B: lru (isolated), lru (hash)" in shown
    assert "change places, clearly" in shown
    assert "+0.00 points" in shown


def test_folders_with_nothing_in_common_are_refused(tmp_path):
    folders = [ResultFolder(simulated(tmp_path / name, policies=[name])) for name in ("lru", "lfu")]
    with pytest.raises(InputError, match="no finished policy in common"):
        compare_folders(*folders)
