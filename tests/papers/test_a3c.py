import numpy as np
import pytest

from orchestrator.papers import a3c
from orchestrator.reproduction.paper import Request
from tests.support.papers import points_in, reproduce_in_small


def test_it_draws_fig_5_from_a_ratings_file(tmp_path):
    random, ratings = np.random.default_rng(0), tmp_path / "ratings.csv"
    films, times = random.integers(150, size=1000), 10**9 + random.permutation(1000)
    rows = (f"{row // 20 + 1},{films[row]},4.0,{times[row]}\n" for row in range(1000))  # by user, not by time
    ratings.write_text("userId,movieId,rating,timestamp\n" + "".join(rows))
    out = tmp_path / "out"
    exhibits = reproduce_in_small("a3c", out, lambda name: {"seeds": [1]}, ratings)
    assert list(exhibits) == ["Fig. 5, left", "Fig. 5, middle", "Fig. 5, right", "Beyond Fig. 5"]
    assert all(len(claim["findings"]) == 3 for claim in exhibits["Fig. 5, left"]["claims"])
    assert [row[1] for row in exhibits["Beyond Fig. 5"]["table"][1:3]] == ["1,000", "2,200"]
    _, at_full_scale = exhibits["Beyond Fig. 5"]["claims"]
    assert at_full_scale["findings"]["as published"]["verdict"] == "inconclusive"

    def curve(stem, label, panel=""):
        points = points_in(out, stem)
        return np.array([float(p["y"]) for p in points if (p["label"], p["panel"]) == (label, panel)])

    by_capacity = curve("fig-5-left", "lru")
    assert by_capacity == pytest.approx(np.array(a3c.SIZES) / 150, abs=0.06)
    assert curve("fig-5-middle", "lru", "After the warm-up").mean() == pytest.approx(by_capacity[-1])
    ours, theirs = (curve("fig-5-middle", label, "The whole run").cumsum() for label in ("a3c", "lru"))
    assert curve("fig-5-right", "a3c", "Over LRU") == pytest.approx(ours / theirs - 1)


@pytest.mark.parametrize("quick", [False, True])
def test_without_a_trace_it_generates_requests_and_says_so(quick):
    request = Request(quick)
    assert "only stand in for MovieLens" in a3c.setup(request)
    for experiment in a3c.experiments(request):
        workload = experiment.changes["workload"]
        assert (workload["trace"], workload["zipf"]) == (None, a3c.STAND_IN)
