from pathlib import Path

import yaml

from agent_node.registry import load_policy
from harness.command import write_yaml
from orchestrator import simulate

CHECKOUT = Path(__file__).parents[2]


def test_the_demo_has_a_heuristic_baseline_far_stronger_than_lru(tmp_path):
    demo = yaml.safe_load((CHECKOUT / "playbooks/demo.yaml").read_text())
    entries = [entry if isinstance(entry, dict) else {"name": entry} for entry in demo["policies"]]
    heuristics = [entry for entry in entries if not load_policy(entry["name"]).learns]
    playbook = write_yaml(tmp_path / "demo.yaml", demo | {"policies": heuristics, "pace": "lockstep"})
    results = simulate(CHECKOUT / "inventory/emulated.yaml", playbook, tmp_path / "out", report=False)
    costs = {run["policy"]: run["cost_per_byte"] for run in results.runs}
    assert min(costs.values()) < 0.85 * costs["lru"]
