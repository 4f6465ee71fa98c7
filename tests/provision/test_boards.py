"""Deploys to stand-in boards: a plain user behind a real sshd, with no network but its wire."""

import contextlib
import json
import os
import shutil
from pathlib import Path

import psutil
import pytest

from emulation.linux.process import wait_until
from harness.requirements import require
from orchestrator.errors import RunError
from orchestrator.provision import leases
from orchestrator.provision.deploy import endpoints
from orchestrator.provision.node_tool import NodeTool
from orchestrator.provision.shell import NodeShell
from orchestrator.provision.ssh.config import resolve
from orchestrator.provision.ssh.shell import Connections, SshShell
from tests.support.boards import CRON, PI
from tests.support.testbeds import CONTENT, curl

SMALL = {"onnxruntime": False}


def settings_on(board):
    return json.loads(next(board.home.glob(".edgebed/*/current/settings.json")).read_text())


def test_a_board_from_first_contact_through_a_reboot_to_purge(lab, bed):
    require("cron", "crontab")
    board = lab.add("pi-1", known=False, rc_local=CRON)
    (board.home / ".bashrc").write_text("echo Welcome")
    lab.add("pi-2").power_off()
    made = bed({"pi-1": lab.node("pi-1", **SMALL), "pi-2": lab.node("pi-2")})
    assert made.deploy("--dry-run", "--trust-new-hosts", status=1)["pi-1"]["steps"][1] == "push the libraries"
    assert board.files() == [".bashrc"] and board.address + " " not in lab.known_hosts.read_text()

    done = made.command("deploy", "--json", "--trust-new-hosts", status=1)
    assert "pi-2: cannot reach pi@" in done.stderr and "Check its power" in done.stderr
    node = json.loads(done.stdout)["nodes"]["pi-1"]
    assert (node["url"], node["autostart"], node["warnings"]) == (f"http://{board.address}:8470", "cron", [])
    assert curl(f"{node['url']}/clip") == ("origin", CONTENT)
    broker = settings_on(board)["broker"]
    assert (broker["host"], broker["tls"]) == (board.gateway, True)
    mosquitto = psutil.Process(made.state().daemons["broker"].process.pid)
    listeners = {c.laddr.ip: c.laddr.port for c in mosquitto.net_connections() if c.status == "LISTEN"}
    assert listeners == {
        "127.0.0.1": made.state().ports["broker"],
        "0.0.0.0": broker["port"],
        "::": broker["port"],
    }
    assert made.command("ssh", "pi-1", "--", "id", "-un").stdout.endswith("pi\n")

    lab.run_on("pi-1", "(crontab -l; echo '@daily my own job') | crontab -")
    board.reboot()
    assert wait_until(lambda: curl(f"{node['url']}/clip") == ("local", CONTENT), 60)
    assert not made.deploy(status=1)["pi-1"]["changed"]

    made.command("down", "--purge")
    assert board.files() == [".bashrc"]
    assert lab.run_on("pi-1", "crontab -l; ls -A /tmp") == "Welcome\n@daily my own job\n"
    assert curl(f"{node['url']}/clip") == (None, b"")


def test_a_board_behind_a_jump_host_is_served_through_a_tunnel(lab, bed, slim, monkeypatch):
    lab.add("gate")
    board = lab.add("far", behind="gate", sshd="AllowTcpForwarding local")
    made = bed({"far": lab.node("far", **slim), "here": {"kind": "local", **SMALL}})
    with monkeypatch.context() as patch:
        patch.setattr(endpoints, "TUNNEL_SECONDS", 0.5)
        report = made.testbed().deploy()
    assert list(report.failures) == ["far"] and "AllowTcpForwarding" in report.failures["far"]

    config = board.folder / "sshd_config"
    config.write_text(config.read_text().replace("AllowTcpForwarding local", ""))
    board.reboot()
    nodes = made.deploy()
    assert "goes through an SSH tunnel" in " ".join(nodes["far"]["warnings"])
    assert "cannot run learning policies" in " ".join(nodes["far"]["warnings"])
    assert "will not come back after a reboot" in " ".join(nodes["far"]["warnings"])
    assert curl(f"{nodes['far']['url']}/clip") == ("origin", CONTENT)
    assert settings_on(board)["broker"]["tls"]
    assert not any(node.changed for node in made.testbed().deploy().nodes.values())

    board.power_off()
    assert "far: " in made.command("down", status=1).stderr
    assert made.processes() == []
    board.power_on()
    made.command("down", "--purge")
    assert board.files() == []


def test_a_second_user_is_told_who_has_a_board(lab, bed, slim, monkeypatch):
    board = lab.add("pi-1")
    first, second = (bed({"pi-1": lab.node("pi-1", **slim)}) for _ in range(2))
    monkeypatch.setattr(leases, "LEASE_SECONDS", 8.0)
    with first.testbed().running() as testbed:
        assert (testbed.mode, testbed.facts()["nodes"]["pi-1"]["bits"]) == ("boards", 64)
        testbed.run_setup(["echo 'it ran' > setup-mark"])
        assert (board.home / "setup-mark").stat().st_uid == PI

        def lease():
            return testbed.execute("pi-1", "cat /tmp/edgebed-leases/*.json").stdout

        taken = lease()
        assert wait_until(lambda: lease() != taken, 30)
        holder = rf"pi-1: it is leased to \S+@\S+ \(testbed bed, process {os.getpid()}\) until \d\d:"
        with pytest.raises(RunError, match=holder), second.testbed().running():
            pass
        assert "leased to" in second.testbed().deploy().failures["pi-1"]
        assert len(list(board.home.glob(".edgebed/*"))) == 1
    assert not second.testbed().plan().failures


def test_a_lease_binds_other_accounts_until_it_runs_out(lab):
    lab.add("pi-1", sshd="PermitRootLogin yes\nSetEnv HOME=/tmp")
    with contextlib.closing(Connections()) as connections:

        def take(user, seconds):
            shell = NodeShell("pi-1", SshShell(connections, resolve(f"{user}@pi-1", lab.ssh_config)))
            return NodeTool(shell, "python3").call(leases.take, f"of-{user}", user, seconds).holder

        assert [take("root", 100), take("pi", 100), take("root", 1)] == ["root"] * 3
        assert wait_until(lambda: take("pi", 100) == "pi", 30)
        assert take("root", 100) == "pi"


def test_a_full_card_leaves_no_partial_file(lab, bed):
    lab.add("pi-1", rc_local=f"mount -t tmpfs -o size=6m,uid={PI} card /home/pi")
    made = bed({"pi-1": lab.node("pi-1", **SMALL)})
    assert "No space left on device" in made.testbed().deploy().failures["pi-1"]
    assert [name[:6] for name in lab.run_on("pi-1", "ls -A .edgebed/*/bundles").split()] == ["agent-"]


def test_a_missing_or_old_python_is_named(lab, bed):
    board = lab.add("pi-1")
    old = board.home / "old python"
    old.write_text(
        '#!/bin/sh\nexec python3 -c "import sys; sys.version_info = (3, 6, 9); $5"\n'  # as JetPack 4's says
    )
    old.chmod(0o755)
    made = bed({"a": lab.node("pi-1", python="python9"), "b": lab.node("pi-1", python="~/old python")})
    failures = made.testbed().plan().failures
    assert "python9 did not run" in failures["a"] and "`python:`" in failures["a"]
    assert "its Python is 3.6" in failures["b"] and "`python:`" in failures["b"]


@pytest.fixture
def systemd_cgroups():
    """Groups of its own for the user's systemd, beneath this process's."""
    if not shutil.which("systemctl") or not Path("/lib/systemd/systemd").exists():
        pytest.skip("needs systemd")
    own = dict(line.split(":", 2)[1:] for line in Path("/proc/self/cgroup").read_text().splitlines())
    root = Path("/sys/fs/cgroup")
    mounts = (
        {"": root}
        if (root / "cgroup.procs").exists()
        else {"": root / "unified", "name=systemd": root / "systemd"}
    )
    groups = [
        mount / own[name][1:] / f"edgebed-test-{os.getpid()}"
        for name, mount in mounts.items()
        if mount.is_dir()
    ]
    for group in groups:
        group.mkdir()
        for path in group, group / "cgroup.procs":
            os.chown(path, PI, PI)
    yield groups
    for group in groups:
        for folder, _, _ in os.walk(group, topdown=False):
            os.rmdir(folder)


def test_a_user_unit_of_systemd_restarts_the_agent_and_brings_it_back(systemd_cgroups, lab, bed, slim):
    """The board starts the user's systemd at boot, as logind does for a lingering user."""
    joins = "; ".join(f"echo 0 > {group}/cgroup.procs" for group in systemd_cgroups)
    board = lab.add(
        "pi-1",
        rc_local=f"""
        mount -t tmpfs none /var/lib/systemd
        mkdir /var/lib/systemd/linger && touch /var/lib/systemd/linger/pi
        mkdir -p /run/systemd/system /run/user/{PI} && chown pi /run/user/{PI}
        ({joins}; exec setpriv --reuid {PI} --regid {PI} --clear-groups \\
            env -i HOME=/home/pi XDG_RUNTIME_DIR=/run/user/{PI} /lib/systemd/systemd --user) &
        until [ -S /run/user/{PI}/systemd/private ]; do kill -0 $!; sleep 0.05; done
        """,
    )
    untouched = board.files()
    made = bed({"pi-1": lab.node("pi-1", **slim)})
    testbed = made.testbed()
    node = testbed.deploy().nodes["pi-1"]
    assert (node.error, node.autostart) == (None, "systemd")
    unit = f"XDG_RUNTIME_DIR=/run/user/{PI} systemctl --user show --value 'edgebed-*' -p"

    testbed.kill("pi-1")
    assert lab.run_on("pi-1", f"{unit} SubState").strip() in ("", "dead", "failed")  # no restart is due
    testbed.restart("pi-1")
    crashed = lab.run_on("pi-1", f"{unit} MainPID").strip()
    lab.run_on("pi-1", f"kill -SEGV {crashed}")
    assert wait_until(lambda: curl(f"{node.url}/clip")[1] == CONTENT, 60)
    assert lab.run_on("pi-1", f"{unit} NRestarts") == "1\n"

    board.reboot()
    assert wait_until(lambda: curl(f"{node.url}/clip") == ("local", CONTENT), 60)
    made.command("down", "--purge")
    assert board.files() == untouched
