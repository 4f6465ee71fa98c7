import json
import shutil

import pytest

from orchestrator import InputError, Results, simulate
from orchestrator.results.lock import locked
from tests.support.campaigns import Experiment

TRACE = "time,object,size,client\n" + "".join(
    f"{n},{n * n % 23},{900 + n * n % 23},{n}\n" for n in range(300)
)
POLICY = """
from agent_node import Policy

class Newest(Policy):
    def victim(self):
        return {victim}
"""


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


def test_running_again_does_only_what_is_missing(tmp_path):
    experiment = Experiment(tmp_path, seeds=[1, 2, 3])
    experiment.simulate()
    whole, (first, second, _) = experiment.summary(), experiment.finished()
    untouched = snapshot(first)
    shutil.rmtree(second)
    listing = experiment.command("--dry-run").stdout
    assert "3 runs, 1 to do" in listing
    assert not second.exists()
    experiment.simulate()
    assert experiment.summary() == whole
    assert snapshot(first) == untouched


def test_a_run_is_named_by_its_swept_values_as_they_were_written(tmp_path):
    experiment = Experiment(tmp_path, sweep={"cache": ["20KiB"]})
    assert "cache=20KiB" in experiment.command("--dry-run").stdout
    done = experiment.command()
    assert "[1/1] lru, cache=20KiB, seed 1" in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"inventory": {"defaults": {"kind": "local", "cache": 9999}}}, "differs in its inventory"),
        ({"policies": ["lfu"]}, "differs in its policies"),
        ({"seeds": [2]}, "differs in its seeds"),
        ({"seeds": [1, 2]}, "it has 1 runs, this one has 2"),
        ({"warmup": 10}, "differs in its warmup"),
    ],
)
def test_another_experiment_is_refused_and_nothing_is_touched(tmp_path, change, words):
    before = snapshot(Experiment(tmp_path).simulate().path)
    with pytest.raises(InputError, match=f"different experiment.*{words}"):
        Experiment(tmp_path, **change).simulate()
    assert snapshot(tmp_path / "out") == before


def test_a_trace_is_known_by_its_content(tmp_path):
    experiment = Experiment(tmp_path, workload={"trace": "t.csv"})
    (tmp_path / "t.csv").write_text(TRACE)
    experiment.simulate()
    (tmp_path / "t.csv").write_text(TRACE + "999,1,901,1\n")
    with pytest.raises(InputError, match="differs in its workload"):
        experiment.simulate()


def test_expectations_may_change_without_running_again(tmp_path):
    Experiment(tmp_path, policies=["lru", "lfu"]).simulate()
    before = snapshot(tmp_path / "out/runs")
    assert Experiment(tmp_path, policies=["lru", "lfu"], expect=["lfu < lru"]).simulate().passed
    assert not Experiment(tmp_path, policies=["lru", "lfu"], expect=["lru < lfu"]).simulate().passed
    assert snapshot(tmp_path / "out/runs") == before


def test_a_folder_that_is_not_ours_is_refused(tmp_path):
    experiment = Experiment(tmp_path)
    experiment.out.mkdir()
    (experiment.out / "thesis.tex").write_text("years of work")
    with pytest.raises(InputError, match="not a result folder"):
        experiment.simulate()
    with pytest.raises(InputError, match="this is a file, not a folder"):
        experiment.simulate(experiment.out / "thesis.tex")
    assert [path.name for path in experiment.out.iterdir()] == ["thesis.tex"]


def test_one_process_writes_at_a_time(tmp_path):
    experiment = Experiment(tmp_path)
    experiment.out.mkdir()
    with locked(experiment.out), pytest.raises(InputError, match="is writing here"):
        experiment.simulate()
    assert experiment.simulate().passed


def test_a_moved_folder_is_enough_to_repeat_or_resume_it(tmp_path):
    source = tmp_path / "source"
    sweep = {"workload.trace": ["t.csv", "logs/*.csv", "logs"], "cache": ["4KiB"]}
    inventory = {"nodes": {"01": {}, "no": {}, "1.10": {}}}
    experiment = Experiment(source, inventory, workload={}, sweep=sweep, policies=["lru", "newest.py"])
    (source / "newest.py").write_text(POLICY.format(victim="next(reversed(self.node.contents))"))
    (source / "logs").mkdir()
    for name in ("t.csv", "logs/1.csv", "logs/2.csv"):
        (source / name).write_text(TRACE)
    original = experiment.simulate().runs
    moved = experiment.out.rename(tmp_path / "moved")
    shutil.rmtree(source)
    shutil.rmtree(moved / "runs/0004")
    for out in (tmp_path / "again", moved):
        again = simulate(moved / "inventory.yaml", moved / "playbook.yaml", out, report=False)
        assert [run | {"params": 0} for run in again.runs] == [run | {"params": 0} for run in original]
        assert again.table("policies").column("workload.trace").null_count == 0
        assert len(again.table("policies")) == 6


def test_a_learner_repeats_exactly_and_its_checkpoint_travels(tmp_path):
    first = Experiment(tmp_path / "train", policies=["maac"])
    assert first.simulate().runs[0]["reasons"] == []
    assert Results(first.out).runs == first.simulate(tmp_path / "again").runs
    entry = {"name": "maac", "checkpoint": "../train/out/runs/0000/checkpoint.npz", "frozen": True}
    frozen = Experiment(tmp_path / "deploy", policies=[entry]).simulate()
    shutil.rmtree(tmp_path / "train")
    again = simulate(
        frozen.path / "inventory.yaml", frozen.path / "playbook.yaml", tmp_path / "3", report=False
    )
    assert again.runs == frozen.runs
    assert (frozen.runs[0]["status"], frozen.runs[0]["updates"]) == ("complete", 0)


def test_a_failed_run_is_saved_and_shown_and_can_be_mended(tmp_path):
    experiment = Experiment(tmp_path, policies=["newest.py", "lru"])
    (tmp_path / "newest.py").write_text(POLICY.format(victim="1 / 0"))
    done = experiment.command(status=1)
    assert "return 1 / 0" in done.stderr
    assert "1 of 2 runs failed" in done.stdout
    failed, complete = experiment.summary()["runs"]
    assert (failed["status"], failed["cost_per_byte"], complete["status"]) == ("failed", None, "complete")
    assert "ZeroDivisionError" in failed["reasons"][0]
    (tmp_path / "newest.py").write_text(POLICY.format(victim="next(iter(self.node.contents))"))
    assert experiment.simulate().passed


def test_a_newer_or_damaged_folder_is_refused_clearly(tmp_path):
    out = Experiment(tmp_path).simulate().path
    (out / "runs/0000/run.json").write_text('{"summ')
    with pytest.raises(InputError, match=r"damaged\. Delete"):
        Results(out).table()
    (out / "experiment.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="format 2 needs a newer Edgebed"):
        Results(out)


def test_what_one_fidelity_cannot_do_is_refused_before_anything_is_written(tmp_path):
    field = Experiment(
        tmp_path, {"origin": {"url": "http://127.0.0.1:1"}}, workload=None, field={"duration": 1}
    )
    with pytest.raises(InputError, match="cannot be simulated"):
        field.simulate()
    assert "cannot run live" in Experiment(tmp_path, policies=["iub"]).command(command="run", status=2).stderr
    assert not field.out.exists()
