from collections import Counter

import pytest

from harness.command import write_yaml
from orchestrator.campaign.plan import interleave, plan_runs
from orchestrator.errors import InputError
from tests.support.campaigns import Experiment


def plan(tmp_path, inventory=None, **playbook):
    experiment = Experiment(tmp_path, inventory, **playbook)
    return plan_runs(experiment.inventory, experiment.playbook)


def test_a_sweep_crosses_policies_values_and_seeds_in_playbook_order(tmp_path):
    sweep = {"cache": ["1KiB", "2KiB"], "workload.zipf.alpha": [0.7, 1.1]}
    runs = plan(tmp_path, policies=["lfu", "lru"], seeds=[5, 3], sweep=sweep)
    assert [(run.label, *run.params.values(), run.seed) for run in runs] == [
        (policy, cache, alpha, seed)
        for policy in ("lfu", "lru")
        for cache in (1024, 2048)
        for alpha in (0.7, 1.1)
        for seed in (5, 3)
    ]
    assert [run.number for run in runs] == list(range(16))
    assert all(run.playbook.workload.zipf.alpha == run.params["workload.zipf.alpha"] for run in runs)


def test_a_bare_node_key_overrides_every_node_and_a_dotted_one_only_its_own(tmp_path):
    nodes = {"nodes": {"a": {"cache": 5}, "pi.local": {}}}
    (run,) = plan(
        tmp_path, nodes, sweep={"cache": [7], "nodes.pi.local.cache": [9], "links.peer.rtt": ["4ms"]}
    )
    assert run.inventory.cluster().capacities == [7, 9]
    assert run.params == {"cache": 7, "nodes.pi.local.cache": 9, "links.peer.rtt": 0.004}


def test_a_swept_option_leaves_policies_without_it_one_run(tmp_path):
    runs = plan(tmp_path, policies=["lru", "maac"], sweep={"policy.feedback": ["td-error", "weights"]})
    assert [(run.label, run.spec().options.get("feedback")) for run in runs] == [
        ("lru", None),
        ("maac", "td-error"),
        ("maac", "weights"),
    ]


def test_whole_sections_and_list_items_can_be_swept(tmp_path):
    sweep = {"pace": ["lockstep", {"rate": 50}], "events.0.at": ["1min"]}
    runs = plan(tmp_path, events=[{"at": 1, "kill": "a"}], sweep=sweep)
    assert [(run.playbook.pace.rate, run.playbook.events[0].at) for run in runs] == [(None, 60), (50, 60)]
    assert runs[1].params == {"pace": {"rate": 50}, "events.0.at": 60}


def test_entries_never_share_a_label(tmp_path):
    runs = plan(tmp_path, policies=["lru", {"name": "lru", "route": "hash"}, "lru"])
    assert [run.label for run in runs] == ["lru", "lru (hash)", "lru #2"]


def test_each_policy_takes_each_place_in_turn(tmp_path):
    order = interleave(plan(tmp_path, policies=["lru", "lfu", "fifo"], seeds=[1, 2, 3, 4, 5, 6]))
    assert [run.seed for run in order] == [seed for seed in range(1, 7) for _ in range(3)]
    assert set(Counter((run.label, place % 3) for place, run in enumerate(order)).values()) == {2}


@pytest.mark.parametrize(
    ("lines", "line", "words"),
    [
        ("sweep:\n  cahce: [1]", 4, "Did you mean 'cache'"),
        ("sweep:\n  workload.zipf.alpah: [1]", 4, "Did you mean 'alpha'"),
        ("sweep:\n  cache:\n  - 1MiB\n  - big", 6, "'big' is not a size"),
        ("sweep:\n  cache:\n  - 1MiB\n  - 1024KiB", 6, "is listed twice"),
        ("sweep:\n  cache: []", 4, "at least 1"),
        ("sweep:\n  seeds: [[1]]", 4, "cannot be swept"),
        ("sweep:\n  nodes.c.cache: [1]", 4, "no node is named 'c'"),
        ("sweep:\n  policy.feedbak: [weights]", 4, "Did you mean 'policy.feedback'"),
        ("sweep:\n  policy.feedback:\n  - weights\n  - gossip", 6, "'gossip' is not known"),
        ("sweep:\n  warmup: [5000]", 4, "none of the 5,000 requests"),
        ("sweep:\n  workload: [{trace: gone.csv}]", 4, "gone.csv"),
        ("sweep: {cache: [1]}\nrout: hash", 4, "Did you mean 'route'"),
        ("events:\n- {at: 1s, kill: broker}\n- {at: 2s, kill: aa}", 5, "Did you mean 'a'"),
        ("events:\n- {at: 1s, leave: broker}", 4, "no node is named 'broker'"),
        ("events:\n- {at: 1s, link: {between: [a, c], rtt: 1ms}}", 4, "no node is named 'c'"),
        ("expect:\n- lru < mac", 4, "Did you mean 'maac'"),
        ("expect:\n- lru is best", 4, "forecast < lru"),
        ("expect:\n- {policy: lru, below: maac, significant: true}", 4, "two seeds"),
        ("metrics: [hit_rate]", 3, "Did you mean 'hit_ratio'"),
        ("- {name: maac, checkpoint: gone.npz}", 3, "cannot read the checkpoint"),
        ("- {name: maac, pretrain: 2}", 3, "warmup"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, lines, line, words):
    experiment = Experiment(tmp_path)
    policies = "policies:" if lines.startswith("-") else "policies: [lru, maac]"
    write_yaml(experiment.playbook, f"workload: {{zipf: {{}}}}\n{policies}\n{lines}\n")
    with pytest.raises(InputError) as caught:
        plan_runs(experiment.inventory, experiment.playbook)
    assert str(caught.value).startswith(f"{experiment.playbook}:{line}: ")
    assert words in str(caught.value)


def test_a_sweep_too_large_to_list_is_refused_at_once(tmp_path):
    sweep = {key: list(range(1, 101)) for key in ("cache", "warmup", "workload.zipf.objects")}
    with pytest.raises(InputError, match="over 100,000 runs"):
        plan(tmp_path, sweep=sweep)
