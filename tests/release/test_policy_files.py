"""A release's checkpoints, and the example files that its `init` gave to users."""

import numpy as np

from harness.command import write_yaml
from orchestrator import simulate
from tests.support.campaigns import Experiment


def arrays(checkpoint):
    with np.load(checkpoint) as members:
        return {name: members[name].tolist() for name in members if name != "edgebed.json"}


def test_each_checkpoint_loads_whole_and_runs(release, tmp_path):
    release.unpack("examples", tmp_path)
    release.unpack("checkpoints", tmp_path)
    playbook = release.expected("checkpoints")
    entries = playbook["policies"] = [entry | {"frozen": True} for entry in playbook["policies"]]
    files = tmp_path / "examples/pair.yaml", write_yaml(tmp_path / "playbook.yaml", playbook)
    results = simulate(*files, tmp_path / "out", report=False)
    for entry, run in zip(entries, results.runs, strict=True):
        assert run["status"] == "complete", run["reasons"]
        # A frozen learner saves what it was given.
        stored = arrays(tmp_path / entry["checkpoint"])
        assert stored
        saved = arrays(results.path / f"runs/{run['run']:04}/checkpoint.npz")
        assert [name for name in stored if saved.get(name) != stored[name]] == [], run["policy"]


def test_a3c_keeps_the_layout_of_its_checkpoint(release, tmp_path):
    saved = arrays(Experiment(tmp_path, policies=["a3c"]).simulate().path / "runs/0000/checkpoint.npz")
    assert {name: list(np.shape(array)) for name, array in saved.items()} == release.expected("a3c")


def test_the_example_policies_run_and_the_heuristics_decide_as_they_did(release, tmp_path):
    folder = release.unpack("examples", tmp_path) / "examples"
    results = simulate(folder / "pair.yaml", folder / "own.yaml", tmp_path / "out", report=False)
    assert [run["reasons"] for run in results.runs if run["status"] != "complete"] == []
    runs, expected = {run["policy"]: run for run in results.runs}, release.expected("examples")
    # A learner's numbers repeat only on the same kind of processor.
    assert runs.pop("doorman")["updates"] > 0
    del expected["doorman"]
    assert {name: run["requests"] for name, run in runs.items()} == expected
