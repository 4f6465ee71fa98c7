"""Progress, and campaigns that outlive their terminal."""

import fcntl
import json
import os
import pty
import re
import signal
import subprocess
import sys
import termios

from harness.command import orchestrator
from harness.waiting import wait_for
from orchestrator.campaign.plan import plan_runs
from orchestrator.campaign.progress import Progress
from tests.support.campaigns import Experiment, gated_policy


def gated(tmp_path, **playbook):
    return Experiment(tmp_path, policies=["lru", "gated.py"], **playbook), gated_policy(tmp_path)


def on_a_terminal(experiment, **options):
    ours, theirs = pty.openpty()
    process = experiment.start(
        stdin=theirs,
        stdout=theirs,
        stderr=theirs,
        start_new_session=True,
        preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
        env=os.environ | {"TERM": "xterm", "COLUMNS": "120"},
        **options,
    )
    os.close(theirs)
    return process, ours


def read_until(terminal, pattern):
    shown = b""
    while not re.search(pattern, text := re.sub(r"\x1b\[[\d;?]*\w", "", shown.decode(errors="replace"))):
        shown += os.read(terminal, 4096)
    return text


def test_a_campaign_outlives_its_terminal(tmp_path):
    experiment, gate = gated(tmp_path)
    process, terminal = on_a_terminal(experiment)
    read_until(terminal, r"1 of 2 runs done, 0:00:\d\d left")
    os.close(terminal)
    gate.touch()
    assert process.wait() == 0
    assert [run["status"] for run in experiment.summary()["runs"]] == ["complete"] * 2
    assert "Cost per byte" in (experiment.out / "campaign.log").read_text()


def test_a_detached_campaign_can_be_attached_to_and_gives_its_exit_status(tmp_path):
    experiment, gate = gated(tmp_path, expect=[{"policy": "lru", "below": 0.1}])
    try:
        assert "orchestrator attach" in experiment.command("--detach").stdout
        command = [sys.executable, "-m", "orchestrator", "attach", experiment.out]
        watcher = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        assert watcher.stdout.readline().startswith("[1/2] lru, seed 1")
    finally:
        gate.touch()
    shown = watcher.communicate()[0]
    assert "[2/2] gated, seed 1" in shown
    assert "Expectation DOES NOT HOLD: cost_per_byte of lru below 0.1" in shown
    assert "\x1b" not in shown
    assert watcher.returncode == 1


def test_an_interrupted_campaign_keeps_its_finished_runs_and_attach_says_so(tmp_path):
    experiment, _ = gated(tmp_path)
    process = experiment.start(stderr=subprocess.PIPE, text=True)
    wait_for((tmp_path / "waiting").exists)
    process.send_signal(signal.SIGTERM)
    assert "To finish the remaining runs" in process.communicate()[1]
    assert process.returncode == 130
    assert len(experiment.summary()["runs"]) == 1
    assert "after 1 of 2 runs: it was interrupted" in orchestrator("attach", experiment.out, status=1).stderr


def test_stop_ends_a_campaign_from_another_terminal_with_the_runs_that_it_has(tmp_path):
    experiment, _ = gated(tmp_path)
    process = experiment.start()
    wait_for((tmp_path / "waiting").exists)
    assert "1 of 2 runs are in" in orchestrator("stop", experiment.out, "--no-report").stdout
    assert process.wait() == 130
    assert not (experiment.out / ".stop").exists()


def test_the_view_of_a_field_campaign_has_each_nodes_backlog_and_last_contact(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    inventory = {"links": {}, "origin": {"url": "http://127.0.0.1:1"}}
    experiment = Experiment(tmp_path, inventory, workload=None, field={"duration": "7d"})
    process, terminal = on_a_terminal(experiment, command="run")
    try:
        shown = read_until(terminal, " ago")
    finally:
        (experiment.out / ".stop").touch()
        read_until(terminal, "Results: ")
        os.close(terminal)
    assert process.wait() == 0
    assert re.search(r"Node +Health .* Latency .*Backlog +Contact", shown)
    assert re.search(r"\na +up .* 0 B +\d+ s ago", shown)


def test_a_live_run_shows_each_node_and_saves_its_series(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    experiment = Experiment(tmp_path, {"links": {}}, pace={"rate": 200})
    process, terminal = on_a_terminal(experiment, command="run")
    shown = read_until(terminal, "Results: ")
    assert process.wait() == 0
    os.close(terminal)
    assert re.search(r"Node +Health +Local +Peer +Origin +Failed +Latency +Temp +Power +Model", shown)
    assert re.search(r"\nb +up +(\d+\.\d% +){4}[\d.]+ ms .* v0", shown)
    (run,) = experiment.summary()["runs"]
    assert (run["mode"], sum(run["requests"].values()), run["joules_per_request"]) == ("local", 600, None)
    assert run["cost_bound"] <= run["cost_per_byte"]
    assert {"sensors.parquet", "health.parquet"} <= {path.name for path in experiment.finished()[0].iterdir()}
    assert json.loads((experiment.out / "testbed.json").read_text())["mode"] == "local"


def test_time_left_weighs_each_run_by_its_policy(tmp_path, monkeypatch):
    experiment = Experiment(tmp_path, policies=["lru", "lfu"], seeds=[1, 2, 3])
    runs = plan_runs(experiment.inventory, experiment.playbook)
    clock = [100.0]
    monkeypatch.setattr("orchestrator.campaign.progress.time.monotonic", lambda: clock[0])
    progress = Progress(tmp_path, 6, runs, print)
    for number, seconds in ((0, 1), (3, 50), (1, 1)):
        progress.advance(number, 0)
        clock[0] += seconds
        summary = {"run": number, "cost_per_byte": 1, "reasons": [], "status": "complete"}
        progress.finish({"summary": summary, "seconds": seconds})
    assert progress.snapshot()["seconds_left"] == 1 + 50 + 50


def test_help_imports_nothing_heavy_and_the_shell_can_complete():
    imported = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "orchestrator", "--help"], capture_output=True, text=True
    ).stderr
    assert not re.search(
        r"\| +(numpy|pydantic|pyarrow|torch|matplotlib|fabric|rich\.console)$", imported, re.M
    )
    asking = {"_ORCHESTRATOR_COMPLETE": "complete_bash", "COMP_WORDS": "orchestrator sim", "COMP_CWORD": "1"}
    assert orchestrator(env=os.environ | asking).stdout.split() == ["simulate"]
