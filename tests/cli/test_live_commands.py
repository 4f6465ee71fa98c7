import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from harness.command import write_yaml
from harness.processes import is_alive
from harness.requirements import require
from tests.support.testbeds import CONTENT, bed, curl  # noqa: F401


@pytest.fixture(autouse=True)
def own_state(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


def start(*arguments, prefix=()):
    command = [*prefix, sys.executable, "-m", "orchestrator", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def test_ctrl_c_in_a_run_leaves_no_process_mount_or_interface(tmp_path):
    require("runc", "sshd", "mosquitto", root=True)
    inventory = write_yaml(
        tmp_path / "i.yaml", {"nodes": {"a": {}, "b": {}}, "links": {"peer": {"rtt": "2ms"}}}
    )
    playbook = {"workload": {"zipf": {}}, "policies": ["maac"], "pace": {"rate": 20}}
    playbook["events"] = [{"at": 0.5, "partition": "b"}]
    arguments = "run", inventory, write_yaml(tmp_path / "p.yaml", playbook), "--out", tmp_path / "out"
    # A network of its own, held by a shell that outlives the run, hides other tests' interfaces.
    script = 'ip link set lo up; trap "" INT; env --default-signal=INT "$@"; echo "status $?"; ip -o link'
    shell = start(*arguments, prefix=["unshare", "--net", "sh", "-c", script, "sh"])
    for line in shell.stdout:
        if "partition b" in line:
            break
    (run,) = psutil.Process(shell.pid).children()
    started = {*run.children(recursive=True), *processes_of(tmp_path)} - {run, psutil.Process(shell.pid)}
    assert len(started) > 4
    run.send_signal(signal.SIGINT)
    output = shell.communicate(timeout=60)[0]
    assert "Traceback" not in output and "status 0" not in output
    assert [line for line in output.partition("status ")[2].splitlines()[1:] if "lo:" not in line] == []
    assert [process for process in started if is_alive(process)] == processes_of(tmp_path) == []
    assert str(tmp_path) not in Path("/proc/mounts").read_text()


def processes_of(folder):
    """Those that name the folder in their command, or that have a part of it mounted."""
    found = []
    for process in psutil.process_iter(["cmdline"]):
        try:
            mounts = Path(f"/proc/{process.pid}/mountinfo").read_text()
        except OSError:
            continue
        if str(folder) in mounts + " ".join(process.info["cmdline"] or []) and is_alive(process):
            found.append(process)
    return found


def test_the_front_proxy_serves_a_deployed_testbed(bed):  # noqa: F811
    testbed = bed({"a": {"kind": "local"}, "b": {"kind": "local"}})
    assert "not deployed" in testbed.command("front", status=1).stderr
    testbed.deploy()
    with start("front", testbed.path, "--port", 0) as front:
        try:
            port = front.stdout.readline().split()[-1]
            assert curl(f"http://127.0.0.1:{port}/clip") == ("origin", CONTENT)
            assert "--port" in testbed.command("front", "--port", port, status=1).stderr
        finally:
            front.terminate()
