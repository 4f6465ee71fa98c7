"""`run --emulate --dask`, with a real scheduler, workers and containers."""

import json
import os
import signal
import socket
import subprocess
from contextlib import closing, suppress

import psutil
import pytest

import orchestrator
from harness.waiting import wait_for
from orchestrator.provision.state import states_folder
from tests.provision.conftest import cache, own_folders
from tests.support.campaigns import Experiment
from tests.support.dask_pool import DaskPool
from tests.support.sites import require_containers

__all__ = ["cache", "own_folders"]
BOARDS = {
    "defaults": {"cache": "20KiB", "onnxruntime": False},
    "nodes": {"a": {"host": "a.invalid"}, "b": {"host": "b.invalid"}},
    "links": {},
}
WORKLOAD = {"zipf": {"objects": 40, "requests": 60, "size": "2KiB"}}
ENDLESS = {"workload": WORKLOAD, "pace": {"rate": 0.1}}
FIELD = {"workload": None, "field": {"duration": "1h"}}
MINE = "from agent_node.policies.fifo import Fifo\nclass Mine(Fifo):\n    pass\n"


@pytest.fixture
def pool(tmp_path, own_folders):
    require_containers()
    with closing(DaskPool(tmp_path / "dask")) as pool:
        yield pool
    wait_for(lambda: not keepers())


def on_dask(pool):
    return "--emulate", "--dask", pool.address


def keepers():
    """Of this test's workers."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if "orchestrator.campaign.dask_testbeds.keeper" in process.cmdline():
                found += [process] * (process.environ()["XDG_STATE_HOME"] == os.environ["XDG_STATE_HOME"])
    return found


def sites():
    """The token and subnet of each testbed that has a network."""
    found = []
    for path in states_folder().glob("worker-*/network/site/layout.json"):
        with suppress(FileNotFoundError):
            found.append(json.loads(path.read_text())["content"])
    return {each["token"]: each["subnet"] for each in found if each["subnet"]}


def is_clear(tokens):
    cgroups = [name for _, names, _ in os.walk("/sys/fs/cgroup") for name in names]
    names = [*cgroups, *(name for _, name in socket.if_nameindex())]
    stored = [*states_folder().glob("worker-*"), *states_folder().glob("dask-*/worker-*")]
    return not (stored or keepers() or any(token in name for token in tokens for name in names))


def under_way(experiment, count):
    """Waits until so many testbeds are replaying requests, and returns them."""

    def nodes():
        path = experiment.out / "progress.json"
        return json.loads(path.read_text())["nodes"] if path.exists() else []

    wait_for(lambda: len(nodes()) == count * len(BOARDS["nodes"]), 200)
    return sites()


def decisions(results):
    columns = ["node", "object", "outcome"]
    return [results.series(run["run"]).select(columns).to_pydict() for run in results.runs]


def test_workers_fill_the_folder_that_one_machine_does_though_one_is_lost(pool):
    first, _ = pool.add_worker("w1", "--no-nanny"), pool.add_worker("w2")
    (pool.hidden / "mine.py").write_text(MINE)
    (pool.hidden / "t.csv").write_text("object,size\n" + "".join(f"{n * n % 53},2000\n" for n in range(60)))
    playbook = {"policies": ["lru", "mine.py"], "seeds": [1, 2], "workload": {"trace": "t.csv"}}
    experiment = Experiment(pool.hidden, BOARDS, **playbook)
    pool.wait()

    process = experiment.start(*on_dask(pool), command="run", stderr=subprocess.PIPE, text=True)
    wait_for(lambda: len(sites()) == 2 or process.poll() is not None, 200)
    used = sites()
    first.kill()
    said = process.communicate()[1]
    assert process.returncode == 0, said
    assert len(set(used.values())) == 2
    assert "warning: worker w1 left the cluster, so " in said
    wait_for(lambda: is_clear(used))

    results = orchestrator.Results(experiment.out)
    testbed = json.loads((experiment.out / "testbed.json").read_text())
    assert testbed["workers"]["w2"]["nodes"].keys() == testbed["nodes"].keys() == {"a", "b"}
    assert {(run["worker"], run["shaping"]) for run in results.runs} == {("w2", testbed["shaping"])}
    assert decisions(results) == decisions(experiment.simulate(pool.hidden / "simulated"))

    # Without Dask, one run is done again. Its files and keys are the same.
    files, keys = {path.name for path in (experiment.out / "runs").glob("*/*")}, list(results.runs[3])
    (last := experiment.finished()[3]).rename(pool.hidden / "removed")
    again = orchestrator.run(
        experiment.inventory, experiment.playbook, experiment.out, emulate=True, report=False
    )
    assert [run["worker"] for run in again.runs] == ["w2", "w2", "w2", None]
    assert {path.name for path in last.iterdir()} == files and list(again.runs[3]) == keys
    assert decisions(again) == decisions(results)
    assert list(json.loads((experiment.out / "testbed.json").read_text())["workers"]) == ["w2"]


@pytest.mark.parametrize(
    ("inventory", "playbook", "options", "told"),
    [
        (BOARDS, {}, {}, "cannot use physical boards. Add --emulate"),
        ({"origin": {"url": "http://localhost"}}, FIELD, {"emulate": True}, "has one testbed"),
        (
            BOARDS | {"broker": {"host": "localhost", "prefix": "p"}},
            {},
            {"emulate": True},
            "receive each other's messages",
        ),
    ],
)
def test_what_has_only_one_testbed_is_refused(tmp_path, inventory, playbook, options, told):
    experiment = Experiment(tmp_path, inventory, **playbook)
    with pytest.raises(orchestrator.InputError, match=told):
        orchestrator.run(experiment.inventory, experiment.playbook, experiment.out, dask="unused", **options)
    assert not experiment.out.exists()


@pytest.mark.systems
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_testbeds_end_with_the_campaigns_process(pool, number):
    pool.add_worker("w1"), pool.add_worker("w2")
    experiment = Experiment(pool.hidden, BOARDS, seeds=[1, 2], **ENDLESS)
    pool.wait()
    reset = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    process = experiment.start(*on_dask(pool), command="run", **reset)
    used = under_way(experiment, 2)
    process.send_signal(number)
    if process.wait() == 130:
        assert is_clear(used)
    else:
        assert number == signal.SIGKILL
        wait_for(lambda: is_clear(used))

    # The workers are free again, and go on with what one machine began.
    experiment = Experiment(pool.hidden / "next", BOARDS, seeds=[1, 2, 3], workload=WORKLOAD)
    experiment.command("--emulate", command="run")
    experiment.finished()[1].rename(pool.hidden / "removed")
    experiment.command(*on_dask(pool), command="run")
    assert [bool(run["worker"]) for run in experiment.summary()["runs"]] == [False, True, False]


@pytest.mark.systems
def test_what_killed_keepers_leave_is_cleared_and_a_living_ones_is_not(pool):
    workers = [pool.add_worker(name, "--no-nanny") for name in ("w1", "w2")]
    experiment = Experiment(pool.hidden, BOARDS, seeds=[1, 2], **ENDLESS)
    pool.wait()
    process = experiment.start(*on_dask(pool), command="run")
    first = under_way(experiment, 2)

    # Its worker clears up after it, and deploys anew.
    (keeper,) = psutil.Process(workers[0].pid).children()
    keeper.kill()
    wait_for(lambda: len(sites().keys() - first.keys()) == 1 and len(sites()) == 2, 200)
    second = under_way(experiment, 2)
    assert len(first.keys() & second.keys()) == 1

    # With its worker killed too, the next keeper on that machine does.
    (keeper,) = psutil.Process(workers[0].pid).children()
    keeper.suspend()
    workers[0].kill()
    keeper.kill()
    pool.add_worker("w3", "--no-nanny")
    wait_for(lambda: len(sites().keys() - second.keys()) == 1 and len(sites()) == 2, 200)
    third = under_way(experiment, 2)
    assert first.keys() & third.keys() == first.keys() & second.keys()

    pool.scheduler.kill()
    assert process.wait() == 1
    wait_for(lambda: is_clear(first | second | third), 200)


@pytest.mark.systems
def test_a_learner_starts_from_a_checkpoint_that_the_worker_cannot_see(pool):
    pool.add_worker("w1")
    workload = {"zipf": {"objects": 100, "requests": 900, "size": "2KiB"}}
    trained = Experiment(pool.hidden / "trained", BOARDS, policies=["maac"], workload=workload)
    trained.simulate()
    checkpoint = str(trained.finished()[0] / "checkpoint.npz")
    policies = [{"name": "maac", "checkpoint": checkpoint, "frozen": True}, "maac"]
    experiment = Experiment(pool.hidden, BOARDS, policies=policies, workload=workload)
    files = experiment.inventory, experiment.playbook, experiment.out
    results = orchestrator.run(*files, emulate=True, dask=pool.address, report=False)
    assert decisions(results)[0] == decisions(experiment.simulate(pool.hidden / "simulated"))[0]
    assert results.runs[1]["updates"] > 0 and (experiment.finished()[1] / "checkpoint.npz").exists()


@pytest.mark.systems
def test_each_unfit_worker_is_named_with_its_remedy(pool, tmp_path):
    (tmp_path / "other/edgebed-0.0.1.dist-info").mkdir(parents=True)
    (tmp_path / "other/edgebed-0.0.1.dist-info/METADATA").write_text("Name: edgebed\nVersion: 0.0.1\n")
    (tmp_path / "older/orchestrator").mkdir(parents=True)
    (tmp_path / "older/orchestrator/__init__.py").touch()
    path = os.environ.get("PYTHONPATH", "")
    pool.add_worker("other", "--no-nanny", PYTHONPATH=f"{tmp_path / 'other'}:{path}")
    pool.add_worker("older", "--no-nanny", PYTHONPATH=str(tmp_path / "older"))
    pool.add_worker("far", "--no-nanny")
    (pool.hidden / "files").mkdir()
    (pool.hidden / "files/clip").write_text("clip")
    experiment = Experiment(pool.hidden, BOARDS | {"origin": {"folder": "files"}}, workload=WORKLOAD)
    pool.wait()
    said = experiment.command(*on_dask(pool), command="run", status=1).stderr.partition("error: ")[2]
    assert said.startswith("no Dask worker can run a testbed")
    assert "other: it has Edgebed 0.0.1. Install" in said
    assert ": it lacks Edgebed, or has an older one" in said
    assert f"far: it lacks {pool.hidden / 'files'}, which the inventory names" in said


@pytest.mark.systems
def test_the_campaign_goes_on_without_a_worker_that_cannot_emulate(pool, tmp_path):
    (tmp_path / "runc").write_text("#!/bin/sh\necho runc version 0.1.1")
    (tmp_path / "runc").chmod(0o755)
    pool.add_worker("old", "--no-nanny", PATH=f"{tmp_path}:{os.environ['PATH']}")
    pool.add_worker("fit", "--no-nanny")
    experiment = Experiment(pool.hidden, BOARDS, seeds=[1, 2], workload=WORKLOAD)
    pool.wait()
    said = experiment.command(*on_dask(pool), command="run").stderr
    assert "warning: worker old is left out: containers need runc 1.0 or later" in said
    assert [run["worker"] for run in experiment.summary()["runs"]] == ["fit", "fit"]
