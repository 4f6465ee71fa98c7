import numpy as np
import pytest

from orchestrator.config.document import Document
from orchestrator.config.examples import examples_folder
from orchestrator.papers.maac.bound import hit_ratio_bound
from orchestrator.papers.maac.shapes import near_zero, negative, positive
from tests.support.papers import points_in, reproduce_in_small

UP, LEVEL, NOISY = np.array([[0.05, 0.051, 0.049], [0.001, -0.001, 0], [0.1, -0.1, 0]])


def shrink(experiment):
    small = {"workload": {"zipf": {"requests": 600}}, "warmup": 300, "seeds": [1]}
    if experiment == "sweep":
        return small | {"sweep": {"cache": ["10KiB", "30KiB", "50KiB"]}}
    return small | {"seeds": [1, 2], "sweep": {"workload.zipf.alpha": [0.9]}}


def test_the_quick_form_draws_each_figure_at_each_zipf_parameter(tmp_path):
    exhibits = reproduce_in_small("maac", tmp_path, shrink)
    assert list(exhibits) == ["Fig. 3", "Fig. 4", "Fig. 5", "Fig. 6", "Check 1", "Check 2", "Check 3"]
    total, local, other = (points_in(tmp_path, f"fig-{number}") for number in (3, 4, 5))
    assert {point["panel"][-3:] for point in total} == {"0.7", "0.9", "1.1", "1.3"}
    for whole, *parts in zip(total, local, other, strict=True):
        assert float(whole["y"]) == pytest.approx(sum(float(part["y"]) for part in parts))
    assert list(exhibits["Fig. 3"]["claims"][0]["findings"]) == ["as published", "repaired", "trivial policy"]
    assert exhibits["Check 3"]["table"][1][0].startswith("No critic")


def test_the_ablation_starts_from_the_learners_of_the_figures():
    def learners(name):
        entries = Document.read(examples_folder() / "playbooks/papers" / name).data["policies"]
        return [entry for entry in entries if "actor_rate" in entry]

    assert learners("maac-ablation.yaml")[:4] == learners("maac.yaml")


@pytest.mark.parametrize(
    ("judge", "curves", "verdict"),
    [
        (positive, [UP, UP], "holds"),
        (positive, [UP, NOISY], "inconclusive"),
        (positive, [UP, NOISY, -UP], "does not hold"),
        (negative, [-UP], "holds"),
        (negative, [LEVEL], "does not hold"),
        (near_zero, [LEVEL], "holds"),
        (near_zero, [NOISY], "inconclusive"),
        (near_zero, [-UP], "does not hold"),
    ],
)
def test_a_claim_about_several_curves_must_hold_for_each(judge, curves, verdict):
    assert judge(curves).verdict == verdict


def test_the_bound_takes_the_most_requests_for_their_size_first():
    bound = hit_ratio_bound(np.array([0.5, 0.3, 0.2]), np.array([5, 1, 1]), capacity=3)
    assert bound == pytest.approx(0.3 + 0.2 + 0.5 / 5)
