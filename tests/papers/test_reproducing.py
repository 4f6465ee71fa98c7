"""The rule for verdicts, and what `reproduce` writes, on a paper made up of heuristic policies."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from harness.command import orchestrator
from orchestrator.errors import InputError, RunError
from orchestrator.reproduction.claims import (
    Claim,
    Finding,
    Form,
    lead_claim,
    leads,
    level_claim,
    over_points,
    with_data_share,
)
from orchestrator.reproduction.measurements import window_means
from orchestrator.reproduction.paper import Exhibit, Experiment, Panel, Paper, Request, sweep_panel
from orchestrator.reproduction.reproduce import reproduce
from orchestrator.reproduction.verdicts import Verdict
from orchestrator.results.analysis.table import Column, Table
from tests.support.papers import points_in

NOISE = np.array([-1, 0, 1, -0.5, 0.5])


class Given:
    def __init__(self, **values):
        self._values = {label.replace("_", "-"): np.atleast_2d(rows) for label, rows in values.items()}
        self.labels = list(self._values)

    def values(self, label, metric):
        return self._values[label]


def verdict_on(own, theirs=50 + NOISE, **options):
    claim = lead_claim("", Given(ours=own, theirs=theirs), "ours", "theirs", "", **options)
    return claim.findings[Form.PUBLISHED].verdict.value


@pytest.mark.parametrize(
    ("own", "options", "expected"),
    [
        (55 + NOISE, {}, "holds"),
        (55 + NOISE, {"better": "lower"}, "does not hold"),
        (50 + NOISE, {}, "does not hold"),
        (49 + 9 * NOISE, {}, "inconclusive"),
        (55 + 9 * NOISE, {}, "inconclusive"),
        (55 + NOISE, {"claimed": 12}, "holds"),
        (55 + NOISE, {"claimed": 12.5, "base": "own"}, "does not hold"),
        (55 + NOISE, {"claimed": 20}, "does not hold"),
        (55 + 9 * NOISE, {"claimed": 20}, "inconclusive"),
        (55 + NOISE, {"claimed": 20, "best_possible": np.full((1, 5), 56)}, "cannot hold"),
        (55 + NOISE, {"claimed": 20, "best_possible": np.full((1, 5), 70)}, "does not hold"),
    ],
)
def test_verdicts_follow_the_interval(own, options, expected):
    assert verdict_on(own, **options) == expected


def test_one_seed_or_a_missing_value_settles_nothing():
    assert verdict_on([10.0], [50.0]) == verdict_on(np.full(5, np.nan)) == "inconclusive"


def test_one_clear_loss_refutes_an_order_but_not_a_mean():
    own, theirs = [80 + NOISE, 45 + NOISE], [50 + NOISE] * 2
    assert (verdict_on(own, theirs), verdict_on(own, theirs, claimed=20)) == ("does not hold", "holds")


def test_a_lead_in_points_has_the_interval_of_a_paired_t_test():
    own, theirs = np.random.default_rng(1).random((2, 1, 8))
    lead = over_points(leads(own, theirs, base="points"))
    expected = stats.ttest_rel(100 * own[0], 100 * theirs[0]).confidence_interval()
    assert (lead.low, lead.high) == pytest.approx(expected)


def test_each_form_meets_its_own_baseline():
    given = Given(a=4.0 + 0 * NOISE, a_repaired=9.0 + 0 * NOISE, a_trivial=3.0 + 0 * NOISE, b=2.0 + 0 * NOISE)
    given._values["b-repaired"] = np.full((1, 5), 6.0)
    given.labels.append("b-repaired")
    findings = lead_claim("", given, "a", "b", "").findings
    assert [findings[form].measured for form in Form] == ["+100.0 ± 0.0%", "+50.0 ± 0.0%", "-50.0 ± 0.0%"]
    levels = level_claim("", given, "a", "", 3.7, better="lower", unit="").findings
    assert [levels[form].verdict.value for form in Form] == ["holds", "does not hold", "holds"]


CHANGES = {
    "workload": {"zipf": {"requests": 2000}},
    "warmup": 1000,
    "policies": ["lru", {"name": "lfu", "label": "lru-repaired"}, "fifo"],
    "seeds": [1, 2, 3],
    "sweep": {"cache": ["10KiB", "50KiB"]},
}


def exhibits(measured):
    sizes = measured["sizes"]
    small = sizes.at({"cache": 10240})
    course = {label: small.curves(label, lambda run: window_means(run.hits(), 2)) for label in small.labels}
    table = Table("", "", [Column("a", "Policy")], [["<lru>"]])
    claims = [lead_claim("FIFO beats LRU", sizes, "fifo", "lru", "hit_ratio")]
    return [
        Exhibit("Fig. 3", "Hits", [sweep_panel(sizes, "cache", "Cache", "hit_ratio", "Hits")], claims),
        Exhibit("Fig. 4", "Course", [Panel("Half", ["first", "second"], "Hits", course, "%")]),
        Exhibit("Table I", "Names", table),
    ]


def made_up(changes=CHANGES):
    experiment = Experiment("sizes", "maac-inventory.yaml", "maac-quick.yaml", changes)
    return Paper("Title", "Authors", lambda _: [experiment], exhibits, lambda _: "Setup.")


def test_figures_hold_the_runs_measurements_and_a_quick_run_refutes_nothing(tmp_path):
    out = tmp_path / "full"
    found = reproduce("made-up", made_up(), Request(), out)
    runs = json.loads((out / "experiments/sizes/summary.json").read_text())["runs"]
    hits = [run["hit_ratio"] for run in runs if run["label"] == "lru" and run["params"]["cache"] == 10240]
    drawn = points_in(out, "fig-3")[0], points_in(out, "fig-4")[1]
    assert [(point["label"], float(point["y"])) for point in drawn] == [
        ("lru", pytest.approx(np.mean(hits)))
    ] * 2
    assert found == json.loads((out / "verdicts.json").read_text())
    assert found["exhibits"][0]["claims"][0]["findings"]["repaired"]["verdict"] == "does not hold"
    assert "&lt;lru&gt;" in (out / "report.html").read_text()

    with pytest.raises(InputError, match="holds the results of `reproduce made-up`"):
        reproduce("made-up", made_up(), Request(quick=True), out)
    first_figure = replace(made_up(), exhibits=lambda measured: exhibits(measured)[:1])
    quick = reproduce("made-up", first_figure, Request(quick=True), tmp_path / "quick")
    assert quick["exhibits"][0]["claims"][0]["findings"]["repaired"]["verdict"] == "inconclusive"


def test_no_claim_is_judged_when_a_run_fails(tmp_path):
    broken = tmp_path / "broken.policy.py"
    broken.write_text(
        "from agent_node.policies.lru import Lru\nclass Broken(Lru):\n    def victim(self):\n        1 / 0\n"
    )
    with pytest.raises(RunError, match="The claims cannot be judged"):
        reproduce("made-up", made_up(CHANGES | {"policies": [str(broken)]}), Request(), tmp_path / "out")
    assert not (tmp_path / "out/verdicts.json").exists()


def test_a_misspelt_paper_gets_a_suggestion(tmp_path):
    assert "Did you mean 'maac'" in orchestrator("reproduce", "mac", "--out", tmp_path, status=2).stderr


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        reproduce("made-up", made_up(), Request(), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


@pytest.mark.parametrize(
    ("share", "published"),
    [
        (0.005, Finding("-50%; on 0.5% of the paper's data", Verdict.INCONCLUSIVE)),
        (0.5, Finding("-50%", Verdict.DOES_NOT_HOLD)),
    ],
)
def test_a_loss_of_the_published_form_on_little_data_is_inconclusive(share, published):
    failed = Finding("-50%", Verdict.DOES_NOT_HOLD)
    findings = with_data_share(Claim("", dict.fromkeys(Form, failed)), share).findings
    assert list(findings.values()) == [published, failed, failed]
