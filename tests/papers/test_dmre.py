import json

import numpy as np
import pytest

from orchestrator.papers.dmre.bounds import most_popularity_in
from orchestrator.papers.dmre.convergence import episodes_to_converge, on_being_level
from orchestrator.results.analysis.statistics import Estimate
from tests.support.papers import points_in, reproduce_in_small


def shrink(name):
    between = {
        "caches-between": {"cache": ["400MB"]},
        "objects-between": {"workload.vehicles.objects": [40_000]},
    }
    requests = 1000 if name == "base" else 200
    return {"workload": {"vehicles": {"requests": requests}}, "sweep": between.get(name, {})}


def test_it_draws_each_figure_and_judges_each_form(tmp_path):
    exhibits = reproduce_in_small("dmre", tmp_path, shrink)
    assert list(exhibits) == ["Fig. 3", "Fig. 4", "Fig. 5", "Eq. 2"]

    runs = json.loads((tmp_path / "experiments/most-objects/summary.json").read_text())["runs"]
    lru = [run for run in runs if run["label"] == "lru"]
    delay = np.mean([10 * run["peer_hit_ratio"] + 80 * (1 - run["hit_ratio"]) for run in lru])
    drawn = [p for p in points_in(tmp_path, "fig-5") if (p["panel"], p["label"]) == ("(c)", "lru")]
    assert [float(point["x"]) for point in drawn] == [10, 40, 100]
    assert float(drawn[-1]["y"]) == pytest.approx(delay)
    assert len([point for point in points_in(tmp_path, "fig-3") if point["label"] == "dmre"]) == 10

    claims = {claim["claim"]: claim["findings"] for each in exhibits.values() for claim in each["claims"]}
    hits = claims["With 100,000 contents, DeepDMRE's hit rate is 64%"]
    assert [finding["verdict"] for finding in hits.values()] == ["cannot hold"] * 3
    assert "no policy passes 2" in hits["repaired"]["measured"]
    times = json.loads((tmp_path / "experiments/base/cpu-time.json").read_text())
    assert len(times) == 5 * 2
    assert min(times.values()) > 0
    delays = [float(row["delay_ms"]) for row in points_in(tmp_path, "eq-2")]
    assert delays == sorted(set(delays))


def test_the_bound_takes_the_most_popularity_for_each_byte():
    popularity, sizes = np.array([0.5, 0.3, 0.2]), np.array([10, 2, 1])
    assert [most_popularity_in(room, popularity, sizes) for room in (1, 5, 99)] == pytest.approx(
        [0.2, 0.6, 1]
    )


def test_a_curve_converges_where_its_running_mean_has_made_most_of_its_fall():
    assert episodes_to_converge(np.array([10.0] * 20 + [5.0] * 80)) == 24


@pytest.mark.parametrize(
    ("mean", "half_width", "verdict"),
    [(-1, 0.5, "holds"), (0, 3, "inconclusive"), (-4, 1, "does not hold"), (4, 1, "does not hold")],
)
def test_two_costs_are_the_same_only_if_the_whole_interval_says_so(mean, half_width, verdict):
    assert on_being_level(Estimate(mean, half_width, 5)).value == verdict
