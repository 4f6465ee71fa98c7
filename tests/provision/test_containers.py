"""Containers, provisioned over SSH as boards are: this machine's kind, and others."""

import contextlib
import json
import os
import socket
import subprocess
from pathlib import Path

import psutil
import pytest

from emulation.linux.process import Process, wait_until
from harness.command import write_yaml
from harness.requirements import require
from tests.support.testbeds import CONTENT, curl, prepared, write_wheel

BINFMT = Path("/proc/sys/fs/binfmt_misc")


@pytest.fixture(autouse=True)
def _containers():
    require("runc", "sshd", "ip", root=True)


def test_an_emulated_lab_never_contacts_its_hosts_and_leaves_nothing(bed):
    with socket.create_server(("127.0.0.1", 0)) as host:
        board = {"host": f"pi@127.0.0.1:{host.getsockname()[1]}", "python": "/only/on/the/board"}
        nodes = {"pi 1": board, "pi-2": {**board, "onnxruntime": False}}
        made = bed(nodes, links={"peer": {"rtt": "2ms"}})
        assert made.deploy("--emulate", "--dry-run")["pi 1"]["steps"][0] == "start a container"
        assert not made.state().folder.parent.exists()

        deployed = made.deploy("--emulate")
        assert [node["provider"] for node in deployed.values()] == [
            "onnxruntime CPUExecutionProvider",
            "numpy",
        ]
        assert curl(f"{deployed['pi 1']['url']}/clip") == ("origin", CONTENT)
        assert not any(node["changed"] for node in made.deploy("--emulate").values())
        made.write(nodes, links={"peer": {"rtt": "2ms"}, "origin": {"loss": "1%"}})
        assert made.testbed(emulate=True).deploy().services == {
            "network": True,
            "broker": False,
            "origin": False,
        }

        assert "Add --emulate" in made.command("deploy", status=2).stderr
        assert made.status()["nodes"]["pi-2"]["state"] == "running"
        assert "pi 1 | " in made.command("logs").stdout
        assert made.command("ssh", "pi-2", "hostname").stdout == "pi-2\n"

        folder = made.state(emulated=True).folder
        started = [Process.of(process.pid) for process in everything_in(deployed, made)]
        made.path.write_text("")
        made.command("down")
        assert len(started) >= 6 and wait_until(lambda: not any(each.is_alive() for each in started), 10)
        assert str(folder) not in Path("/proc/mounts").read_text()
        routes = subprocess.check_output(["ip", "route"], text=True)
        assert deployed["pi 1"]["url"].split("//")[1].rpartition(".")[0] not in routes
        for command in "status", "down":
            made.command(command)
        host.setblocking(False)
        with pytest.raises(BlockingIOError):
            host.accept()


def everything_in(deployed, made):
    """The agents, their sshds, and this machine's processes for the testbed."""
    homes = [Path(node.home).name for node in made.state(emulated=True).nodes.values()]
    everyone = psutil.process_iter(["cmdline"])
    agents = [
        each for each in everyone if any(home in " ".join(each.info["cmdline"] or []) for home in homes)
    ]
    assert len(agents) == len(deployed)
    return [*agents, *(agent.parent() for agent in agents), *made.processes()]


def test_a_node_learns_with_numpy_where_onnxruntime_is_absent_or_crashes(bed, tmp_path):
    """A container sees this machine's own packages, so absence too is made by a wheel."""
    sources = {
        "absent": "raise ModuleNotFoundError(\"No module named 'onnxruntime'\")",
        "crashing": "import os, signal; os.kill(os.getpid(), signal.SIGILL)",
    }
    for name, source in sources.items():
        write_wheel(tmp_path / name, "onnxruntime", "99", source=source)
    made = bed({name: {"wheels": str(tmp_path / name), "cache": "40KiB"} for name in sources}, origin={})
    zipf = {"objects": 200, "alpha": 0.9, "requests": 600, "size": ["1KiB", "2KiB"]}
    playbook = write_yaml(tmp_path / "play.yaml", {"workload": {"zipf": zipf}, "policies": ["maac"]})
    said = made.command("run", playbook, "--out", tmp_path / "out").stderr
    assert "No module named 'onnxruntime'" in said and "died by SIGILL" in said
    (run,) = json.loads((tmp_path / "out/summary.json").read_text())["runs"]
    assert run["updates"] > 0 and run["requests"]["failed"] == 0
    assert [node["provider"] for node in run["nodes"].values()] == ["numpy", "numpy"]


@contextlib.contextmanager
def arm64_programs_run(folder):
    """Lets the kernel hand arm64 programs to qemu, if it does not already."""
    if (BINFMT / "qemu-aarch64").exists():
        yield
        return
    folder.mkdir()
    subprocess.run(["mount", "-t", "binfmt_misc", "binfmt_misc", folder], check=True)
    name, rule = f"edgebed-{os.getpid()}", Path("/usr/lib/binfmt.d/qemu-aarch64.conf").read_text().strip()
    try:
        (folder / "register").write_text(rule.replace(":qemu-aarch64:", f":{name}:", 1))
        yield
    finally:
        with contextlib.suppress(FileNotFoundError):
            (folder / name).write_text("-1")
        subprocess.run(["umount", folder], check=True)


@pytest.mark.systems
def test_an_arm64_root_is_given_its_own_wheels_and_infers_with_them(bed, tmp_path):
    require("qemu-aarch64-static")
    made = bed({"arm": {"root": str(prepared("arm64"))}})
    with arm64_programs_run(tmp_path / "binfmt"), made.testbed().running() as testbed:
        facts = testbed.facts()["nodes"]["arm"]
        assert (facts["machine"], facts["provider"]) == ("aarch64", "onnxruntime CPUExecutionProvider")
        assert curl(f"{testbed.url('arm')}/clip") == ("origin", CONTENT)


def test_a_node_with_python_3_8_is_given_its_own_wheels(bed):
    python = (prepared("python38") / "bin/python").resolve()  # the bare interpreter, without libraries
    with bed({"old": {"python": str(python)}}).testbed().running() as testbed:
        facts = testbed.facts()["nodes"]["old"]
        assert (facts["python"][:4], facts["provider"]) == ("3.8.", "onnxruntime CPUExecutionProvider")
        assert curl(f"{testbed.url('old')}/clip") == ("origin", CONTENT)
