"""Which edits a field campaign that has begun takes. No node is needed to tell."""

import pytest

from orchestrator.campaign.plan import plan_campaign
from orchestrator.campaign.writer import finished_runs, writing
from orchestrator.errors import InputError
from orchestrator.field import plans
from orchestrator.field.ledger import Ledger
from tests.support.campaigns import Experiment

NODES = {"a": {"neighbours": ["b"]}, "b": {}}
PAIR = {"between": ["a", "b"], "rtt": "5ms"}


def experiment(folder, inventory=(), **playbook):
    keys = {"workload": None, "field": {"duration": "1d"}, "policies": ["lru", "lfu"]} | playbook
    own = {"origin": {"url": "http://127.0.0.1:1"}, "nodes": NODES, "links": {"pairs": [PAIR]}}
    made = Experiment(folder, own | dict(inventory), **keys)
    return made.out, plan_campaign(made.inventory, made.playbook), "live"


@pytest.fixture
def begun(tmp_path):
    out, plan, fidelity = experiment(tmp_path)
    with writing(out, plan, fidelity):
        ledger = Ledger()
        plans.adopt(ledger, plan.runs, 0.0)
        (out / "field").mkdir()
        ledger.write(out / "field")
    return tmp_path


@pytest.mark.parametrize(
    ("inventory", "playbook"),
    [
        ({}, {"field": {"duration": "2h"}}),
        ({"nodes": {"c": {"cache": "1MiB"}, "a": {"neighbours": ["b", "c"]}, "b": {}}}, {}),
        ({"nodes": {"b": {}}, "links": {}}, {"field": {"duration": "9d"}}),
        ({"name": "renamed"}, {"expect": [{"policy": "lru", "metric": "hit_ratio", "above": 0}]}),
    ],
)
def test_these_go_on(begun, inventory, playbook):
    assert finished_runs(*experiment(begun, inventory, **playbook)) == set()


@pytest.mark.parametrize(
    ("inventory", "playbook", "named"),
    [
        ({}, {"policies": ["lru", "fifo"]}, r"policies\[1\].name was lfu, and is fifo"),
        ({}, {"policies": ["lru"]}, r"policies was \[lru, lfu\], and is \[lru\]"),
        ({}, {"route": "hash"}, "route was neighbours, and is hash"),
        ({}, {"seeds": [2]}, r"seeds\[0\] was 1, and is 2"),
        ({}, {"field": {"duration": "2d", "period": "1h"}}, "field.period was not set, and is 3600"),
        ({}, {"field": None, "workload": {"zipf": {"objects": 9, "requests": 9}}}, "field was"),
        ({"nodes": NODES | {"b": {"cache": 5}, "c": {}}}, {}, "nodes.b.cache was 40960, and is 5"),
        ({"origin": {"url": "http://127.0.0.1:2"}}, {}, "origin.url was http://127.0.0.1:1"),
        ({"links": {"pairs": [PAIR | {"rtt": "6ms"}]}}, {}, r"links.pairs\[0\].rtt"),
    ],
)
def test_any_other_is_refused_by_name_and_changes_nothing(begun, inventory, playbook, named):
    before = {path: path.read_bytes() for path in (begun / "out").rglob("*.*") if path.name != ".lock"}
    with pytest.raises(InputError, match=named), writing(*experiment(begun, inventory, **playbook)):
        pass
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.parametrize(
    ("playbook", "said"),
    [
        ({"field": {"duration": "7d", "period": "10s"}}, "Give them 303s or more"),
        ({"field": {"duration": 9, "period": 3}, "events": [{"at": 1, "kill": "a"}]}, "Remove `period`"),
        ({"sweep": {"field.period": ["1h", "2h"]}}, "one schedule"),
    ],
)
def test_a_period_that_cannot_work_is_refused(tmp_path, playbook, said):
    with pytest.raises(InputError, match=said):
        experiment(tmp_path, **playbook)
