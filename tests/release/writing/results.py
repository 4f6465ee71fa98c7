"""Result folders, checkpoints, and the example files that users copy."""

import random
import shutil
from pathlib import Path

import numpy as np

from harness.command import orchestrator, write_yaml
from harness.waiting import wait_for
from orchestrator import Results, simulate
from tests.release.comparing import tables_of
from tests.release.writing.keeping import keep_archive, keep_expected, keep_folder
from tests.support.campaigns import Experiment

PAIR = {"name": "pair", "defaults": {"kind": "local", "cache": "20KiB"}, "nodes": {"a": {}, "b": {}}}
AT_DEFAULTS = ["maac", "forecast", "dmre", "jal", "qlearning"]
NARROWED = ["ac", "dccc", "deepdmre", "dqn", "drl", "ice", "maac-c", "macocache"]


def examples(target):
    """Also what the example policies make of a trace, which does not depend on a generator."""
    orchestrator("init", "examples")
    draw = random.Random(1)
    objects = draw.choices(range(60), [1 / rank for rank in range(1, 61)], k=600)
    rows = [f"{time},{number},1024,{draw.randrange(2)}\n" for time, number in enumerate(objects)]
    Path("examples/trace.csv").write_text("time,object,size,client\n" + "".join(rows))
    policies = [str(path.relative_to("examples")) for path in sorted(Path("examples").rglob("*.py"))]
    playbook = {"workload": {"trace": "trace.csv"}, "policies": policies}
    files = write_yaml(Path("examples/pair.yaml"), PAIR), write_yaml(Path("examples/own.yaml"), playbook)
    keep_archive(target, "examples", ["examples"])
    keep_expected(target, "examples", {run["policy"]: run["requests"] for run in _runs(*files, "own")})


def checkpoints(target):
    entries = [{"name": name} for name in AT_DEFAULTS] + [{"name": name, "hidden": 2} for name in NARROWED]
    entries.append({"file": "examples/playbooks/own_policy/doorman.py"})
    playbook = {"workload": {"trace": "examples/trace.csv"}, "policies": entries}
    runs = _runs("examples/pair.yaml", write_yaml(Path("train.yaml"), playbook), "trained")
    Path("checkpoints").mkdir()
    for entry, run in zip(entries, runs, strict=True):
        entry["checkpoint"] = f"checkpoints/{run['policy']}.npz"
        shutil.copy(f"trained/runs/{run['run']:04}/checkpoint.npz", entry["checkpoint"])
    keep_archive(target, "checkpoints", ["checkpoints"])
    keep_expected(target, "checkpoints", playbook)


def a3c_layout(target):
    """No option brings its checkpoint under 160 KB, so only the names and shapes of its arrays are kept."""
    folder = Experiment(Path("a3c"), policies=["a3c"]).simulate().path
    with np.load(folder / "runs/0000/checkpoint.npz") as members:
        keep_expected(
            target, "a3c", {name: members[name].shape for name in members if name != "edgebed.json"}
        )


def finished_live_folder(target):
    """On containers, with a fault, sensors and a learner."""
    inventory = {
        "name": "emulated",
        "defaults": {"kind": "container", "cache": "60KiB", "cpus": 1, "memory": "512MiB"},
        "nodes": {"edge-1": {}, "edge-2": {}},
        "links": {"peer": {"rtt": "4ms", "rate": "100Mbit"}, "origin": {"rtt": "20ms", "cost": 5}},
    }
    experiment = Experiment(
        Path("live-files"),
        inventory,
        workload={"zipf": {"objects": 100, "requests": 240, "size": ["1KiB", "5KiB"]}},
        policies=["lru", {"name": "maac", "hidden": 2, "epoch": 5, "batch": 2}],
        warmup="20%",
        pace={"rate": 40},
        events=[{"at": "3s", "kill": "edge-2"}, {"at": "4s", "restart": "edge-2"}],
    )
    experiment.out = Path("live")
    experiment.command(command="run")
    keep_folder(target, experiment.out)
    keep_expected(target, "live", tables_of(experiment.out))


def half_done_simulated_folder(target):
    experiment = Experiment(
        Path("examples"),
        {"topology": "ring", "links": {"peer": "wifi", "origin": {"rtt": "80ms", "rate": "20Mbit"}}},
        workload={"zipf": {"objects": 100, "requests": 200, "size": ["1KiB", "5KiB"]}},
        policies=[{"name": "s3fifo", "small": 0.2, "route": "hash"}, "playbooks/own_policy/spare_first.py"],
        warmup="10%",
        sweep={"cache": ["20KiB", "0.05MB"]},
        events=[{"at_request": 150, "link": {"between": ["a", "b"], "rtt": "0.2s"}}],
        metrics=["hit_ratio", "access_cost"],
        expect=[{"policy": "spare_first", "metric": "hit_ratio", "above": 0.1}],
    )
    experiment.out = Path("simulated")
    with experiment.start() as campaign:
        wait_for(experiment.finished)
        campaign.kill()
    assert len(experiment.finished()) < 4, "the campaign ended before it was killed: try again"
    keep_folder(target, experiment.out)
    experiment.command()
    keep_expected(target, "simulated", experiment.summary())


def _runs(inventory, playbook, out):
    assert simulate(inventory, playbook, out, report=False).passed
    return Results(out).runs


WRITERS = [examples, checkpoints, a3c_layout, finished_live_folder, half_done_simulated_folder]
