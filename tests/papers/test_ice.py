import numpy as np
import pytest

from orchestrator.papers.ice import measures
from orchestrator.papers.ice.experiments import LENGTH, NODES
from orchestrator.reproduction.measurements import Measurements
from orchestrator.results.folder import ResultFolder
from tests.support.papers import points_in, reproduce_in_small

REQUESTS = 600


def shrink(name):
    source = "zipf" if name in ("ice-zipf", "dccc-uniform") else "generator"
    sweeps = {"ice-exchanges": {"sweep": {LENGTH: [REQUESTS]}}, "dccc": {"sweep": {NODES: [1, 5]}}}
    return {"seeds": [1], "workload": {source: {"requests": REQUESTS}}, **sweeps.get(name, {})}


def test_it_draws_every_figure_and_the_curves_agree_with_the_summaries(tmp_path):
    exhibits = reproduce_in_small("ice", tmp_path, shrink)
    assert {f"Fig. {number}" for number in range(5, 16)} | {"Table III"} < exhibits.keys()
    assert all(len(exhibit["claims"][0]["findings"]) == 3 for exhibit in exhibits.values())

    def curve(stem, label="lru"):
        return np.array([float(point["y"]) for point in points_in(tmp_path, stem) if point["label"] == label])

    main = Measurements(ResultFolder(tmp_path / "experiments" / "ice"))
    hits, so_far = main.values("lru", measures.HITS).item(), curve("fig-6")
    assert so_far[-1] - so_far[measures.STEPS // 2 - 1] == pytest.approx(hits * REQUESTS / 2)
    saving = main.values("lru", measures.SAVING).item()
    assert curve("fig-8")[measures.STEPS // 2 :].mean() == pytest.approx(saving, abs=0.02)
    assert curve("fig-11", "ice") == main.values("ice", "replacements").item()
    assert curve("fig-15") == pytest.approx(curve("fig-12") / curve("fig-12")[0])
    for metric in measures.HITS, measures.SAVING:
        assert (
            max(main.values(label, metric) for label in main.labels)
            < measures.best_possible(main, metric)
            < 1
        )
