"""deploy, status, logs, ssh and down, on nodes that need no root."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import agent_node
from emulation.linux.process import Process, wait_until
from harness.command import orchestrator
from tests.support.testbeds import CONTENT, curl

LOCAL = {"kind": "local", "onnxruntime": False}
ODD = '-it\'s a "node"/../$(touch ran) [red]'
CAMPAIGN = """
import pathlib, signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background inherits none
from orchestrator.config.inventory import load_inventory
from orchestrator.provision.testbed import Testbed
path = pathlib.Path(sys.argv[1])
with Testbed(path, load_inventory(path)).running():
    print("up", flush=True)
    time.sleep(100)
"""


def campaign(made):
    command = [sys.executable, "-c", CAMPAIGN, made.path]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True
    )


def pids(made):
    return {name: node["pid"] for name, node in made.status()["nodes"].items()}


def snapshot(folder):
    return {path: path.lstat().st_mtime_ns for path in folder.rglob("*") if path.suffix != ".log"}


def test_a_testbed_from_plan_to_purge(bed):
    made = bed({"a": LOCAL, ODD: LOCAL})
    folder = made.state().folder
    assert made.deploy("--dry-run")["a"]["steps"] == ["push the agent", "try an inference", "start the agent"]
    assert not folder.parent.exists()

    nodes = made.deploy()
    assert [node["changed"] for node in nodes.values()] == [True, True]
    assert [curl(f"{nodes['a']['url']}/clip") for _ in range(2)] == [("origin", CONTENT), ("local", CONTENT)]
    first = {process.pid for process in made.processes()}
    assert len(first) == 4
    assert [(node["changed"], node["url"]) for node in made.deploy().values()] == [
        (False, node["url"]) for node in nodes.values()
    ]
    assert {process.pid for process in made.processes()} == first

    assert ODD in made.command("status").stdout
    assert "broker | " in made.command("logs").stdout
    assert made.command("ssh", "--", ODD, "ls agent.log; exit 7", status=7).stdout == "agent.log\n"
    assert "Did you mean 'broker'?" in made.command("logs", "brokr", status=2).stderr

    made.write({"a": {**LOCAL, "cache": "1MiB"}})
    before = snapshot(folder)
    assert made.deploy("--dry-run")["a"]["steps"] == ["restart the agent with new settings"]
    assert snapshot(folder) == before
    assert made.deploy()["a"]["changed"]
    assert [node["capacity"] for node in made.status()["nodes"].values()] == [2**20]
    assert len(made.processes()) == 3
    assert curl(f"{nodes['a']['url']}/clip") == ("local", CONTENT)

    made.path.write_text("nodes: [broken")
    made.command("down")
    assert made.processes() == []
    assert made.status()["deployed"] is False
    made.path.unlink()
    made.command("down", "--purge")
    assert list(folder.parent.iterdir()) == []
    assert "no such file" in made.command("down", status=2).stderr


def test_a_failed_upgrade_leaves_the_old_agent_serving(bed, tmp_path, monkeypatch):
    made = bed({"a": LOCAL}, origin={"folder": "files"})
    url = made.testbed().deploy().nodes["a"].url
    old = made.status()["nodes"]["a"]
    copy = shutil.copytree(Path(agent_node.__file__).parent, tmp_path / "new/agent_node")
    monkeypatch.setattr(agent_node, "__file__", str(copy / "__init__.py"))

    daemon = (copy / "daemon.py").read_text()
    (copy / "daemon.py").write_text("import no_such_library")
    assert "No module named 'no_such_library'" in made.testbed().deploy().failures["a"]
    assert pids(made) == {"a": old["pid"]}

    (copy / "daemon.py").write_text(f"{daemon}\nDaemon.serve = None\n")
    failure = made.testbed().deploy().failures["a"]
    assert "not callable" in failure and "previous release is serving again" in failure
    assert made.status()["nodes"]["a"]["release"] == old["release"]
    assert curl(f"{url}/clip")[1] == CONTENT

    (copy / "daemon.py").write_text(f"{daemon}\n# mended\n")
    assert made.testbed().deploy().nodes["a"].changed
    home = Path(made.state().active_nodes()["a"].home)
    assert [len(list((home / part).iterdir())) for part in ("bundles", "releases")] == [1, 1]


def test_a_campaign_takes_down_only_what_it_brought_up(bed):
    kept, passing = bed({"a": LOCAL}), bed({"a": LOCAL})  # with the same name
    kept.testbed().deploy()
    with passing.testbed().running() as one, kept.testbed().running() as other:
        assert one.url("a") != other.url("a") and one.token != other.token
        assert one.execute("a", "cat; exit 4", stdin=b"hello") == (4, "hello", "")
        for target in "a", "broker", "origin":
            one.kill(target)
        assert passing.processes() == []
        for target in "a", "broker", "origin":
            one.restart(target)
        assert curl(f"{one.url('a')}/clip")[1] == CONTENT
        assert one.token not in json.dumps(one.facts()) and one.facts()["nodes"]["a"]["provider"] == "numpy"
        other.kill("a")
    assert (len(passing.processes()), len(kept.processes())) == (0, 3)


def test_a_storm_of_ctrl_c_does_not_stop_the_clean_up(bed):
    made = bed({"a": LOCAL, "b": LOCAL})
    with campaign(made) as process:
        assert process.stdout.readline() == b"up\n"
        assert f"in use by process {process.pid}" in made.command("down", status=1).stderr
        wait_until(lambda: os.killpg(process.pid, signal.SIGINT) or process.poll() is not None, 60)
    assert process.returncode == -signal.SIGINT
    assert made.processes() == []


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.parametrize("moment", ["broker.conf", "nodes/*/agent.log"])
def test_nothing_is_left_after_an_end_in_mid_deploy(bed, number, moment):
    made = bed({"a": LOCAL, "b": LOCAL})
    folder = made.state().folder
    with campaign(made) as process:
        assert wait_until(lambda: any(folder.glob(moment)), 60)
        process.send_signal(number)
    assert process.returncode == -number
    if number == signal.SIGKILL:
        made.command("down")
    assert made.processes() == []


def test_a_reused_process_id_is_never_signalled():
    with subprocess.Popen(["sleep", "100"]) as bystander:
        now = Process.of(bystander.pid)
        now._replace(started=now.started - 1).stop()
        now._replace(boot="an earlier boot").stop()
        assert psutil.Process(bystander.pid).status() != psutil.STATUS_ZOMBIE
        now.stop()
        assert bystander.wait() == -signal.SIGTERM


def test_mistakes_are_named_before_anything_starts(bed):
    made = bed({"a": LOCAL}, origin={"folder": "absent"})
    assert "origin.folder" in made.command("deploy", status=2).stderr
    made.write({"a": LOCAL}, broker={"host": "localhost", "password_env": "NOT_SET_ANYWHERE"})
    assert "NOT_SET_ANYWHERE is not set" in made.command("deploy", status=2).stderr
    made.write({"a": LOCAL}, origin={"url": "http://host:port"})
    assert "bed.yaml:1: origin.url" in made.command("deploy", status=2).stderr
    folder = made.state().folder
    assert not folder.exists()

    folder.mkdir(parents=True)
    (folder / "state.json").write_text('{"format": 99}')
    assert "a newer Edgebed" in orchestrator("down", made.path, status=2).stderr
    shutil.rmtree(folder)
