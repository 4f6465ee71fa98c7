import numpy as np
import pytest
from scipy import stats

from orchestrator.results.analysis.finding import finding_of
from orchestrator.results.analysis.groups import Group
from orchestrator.results.analysis.statistics import estimate, paired
from orchestrator.results.report.words import cards, headline
from tests.support.campaigns import Experiment


def group(label, costs, setting=()):
    runs = [
        {"seed": seed, "cost_per_byte": cost, "cost_bound": 1.0, "known_popularity_cost": None}
        for seed, cost in enumerate(costs)
        if cost is not None
    ]
    return Group(label, (), setting, runs)


def test_three_seeds_get_students_t_and_one_gets_no_interval():
    assert estimate([1, 2, 3]).half_width == pytest.approx(4.302653 / 3**0.5)
    assert estimate([2]).half_width is None


def test_pairing_agrees_with_scipy_and_goes_by_seed():
    first, second = np.random.default_rng(1).normal(size=(2, 6)).tolist()
    ours = paired(dict(enumerate(first)) | {99: 1e9}, dict(reversed(list(enumerate(second)))))
    theirs = stats.ttest_rel(first, second)
    assert (ours.low, ours.high) == pytest.approx(tuple(theirs.confidence_interval()))
    assert ours.p_value == pytest.approx(theirs.pvalue)


@pytest.mark.parametrize(
    ("a", "b", "words", "sureness"),
    [
        ([1.0, 2.0, 3.0], [1.49, 2.5, 3.51], "a costs 20.0% less than b", "19.0% to 21.0%"),
        ([1.0, 2.0, 3.0], [3.0, 1.0, 2.6], "a and b cannot be told apart with 3 seeds", "-170.2% to 188.3%"),
        ([2.0], [4.0], "a costs 50.0% less than b, on one seed", "One seed"),
        ([2.0, 2.0], [4.0, 4.0], "a costs 50.0% less than b", "No spread"),
        ([2.0, 3.0], [2.0, 3.0], "a and b cost the same", "No spread"),
    ],
)
def test_the_finding_claims_only_what_the_seeds_show(a, b, words, sureness):
    finding = finding_of([group("a", a), group("b", b)])
    assert headline(finding) == words
    assert cards(finding)[2].value == sureness


def test_failing_on_the_hard_seed_or_setting_wins_nothing():
    easy, hard = (("cache", "1GiB"),), (("cache", "1KiB"),)
    groups = [group("a", [2.0, None], easy), group("b", [1.0, 9.0], easy), group("b", [9.0, 9.0], hard)]
    assert finding_of(groups).winner.label == "b"


@pytest.mark.parametrize(
    ("claim", "holds"),
    [
        ("lfu < lru", True),
        ("lfu > lru", False),
        ({"policy": "lfu", "below": "lru", "by": "60%"}, False),
        ({"policy": "lfu", "metric": "hit_ratio", "above": "lru", "significant": True}, True),
        ({"policy": "random", "below": "fifo", "significant": True}, False),
        ({"policy": "lru", "metric": "hit_ratio", "above": 0.05}, True),
        ({"policy": "lru", "metric": "hit_ratio", "above": 0.35}, False),  # true of the larger cache alone
        ({"policy": "lru", "metric": "joules_per_request", "below": 1}, False),
    ],
)
def test_expectations(tmp_path_factory, claim, holds):
    experiment = Experiment(
        tmp_path_factory.getbasetemp() / "expectations",
        policies=["lru", "lfu", "fifo", "random"],
        seeds=[1, 2, 3, 4],
        sweep={"cache": ["8KiB", "30KiB"]},
        expect=[claim],
    )
    assert experiment.simulate().passed == holds
    assert experiment.summary()["expectations"][0]["holds"] == holds
