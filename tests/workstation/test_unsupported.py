"""Other systems and old programs. No such system is at hand, so Python is told that it runs on one."""

import os
import subprocess
import sys

import pytest

from harness.command import orchestrator, write_yaml
from harness.requirements import require
from orchestrator.provision.this_machine import findings
from tests.support.sites import require_containers
from tests.support.testbeds import prepared
from tests.support.workstation import PROJECT, WITH_PASSWORD

LOCAL = PROJECT / "inventory/local.yaml"
SYSTEMS = {
    "macOS": "platform.system = lambda: 'Darwin'",
    "WSL 1": "platform.release = lambda: '4.4.0-19041-Microsoft'",
    "Windows": "platform.system = lambda: 'Windows'; sys.modules.update(fcntl=None, resource=None)",
}


@pytest.fixture(autouse=True)
def own_state(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


@pytest.fixture
def playbook(tmp_path):
    return write_yaml(tmp_path / "play.yaml", {"workload": {"zipf": {"requests": 20}}, "policies": ["lru"]})


def on(system, *arguments):
    code = f"import platform, sys; {SYSTEMS[system]}; from orchestrator.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def install(folder, monkeypatch, name, says):
    (folder / name).write_text(f"#!/bin/sh\necho '{says}'")
    (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_testbed_is_refused_in_one_sentence(system, tmp_path):
    for arguments in (["deploy", LOCAL], ["demo", "--out", tmp_path / "out"]):
        done = on(system, *arguments)
        assert done.returncode == 1 and f"this is {system}. " in done.stderr and done.stderr.count("\n") == 1
    assert list(tmp_path.iterdir()) == []


def test_what_needs_no_testbed_goes_on(playbook, tmp_path):
    simulate = "simulate", LOCAL, playbook, "--out", tmp_path / "out", "--no-report"
    assert "WSL 2" in on("Windows", *simulate).stderr
    assert on("Windows", "check", LOCAL, playbook).returncode == 0
    assert on("macOS", *simulate).returncode == 0


def test_an_old_python_is_named():
    done = subprocess.run([prepared("python38") / "bin/python", "-Bm", "orchestrator"], capture_output=True)
    assert done.stderr.startswith(b"error: Edgebed needs Python 3.10 or later, and this is 3.8")


def test_an_old_mosquitto_is_refused_before_anything_starts(tmp_path, monkeypatch):
    install(tmp_path, monkeypatch, "mosquitto", "mosquitto version 1.6.9")
    assert "is version 1.6, and Edgebed needs 2.0" in orchestrator("deploy", LOCAL, status=1).stderr
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize(
    ("program", "says", "found"),
    [
        ("ssh", "OpenSSH_7.4p1, OpenSSL 1.0.2k-fips  26 Jan 2017", "is version 7.4"),
        ("ssh", "OpenSSH_10.0p2 Debian-7, OpenSSL 3.5.1 1 Jul 2025", None),
        ("runc", "runc version 1.0.0-rc10", "this is 1.0.0-rc10"),
        ("runc", "runc version 1.0.0~rc6+dfsg1", "this is 1.0.0~rc6"),
        ("runc", "runc version 1.0.0~rc93+ds1", None),
    ],
)
def test_findings_name_an_old_program_and_its_remedy(tmp_path, monkeypatch, program, says, found):
    require_containers()
    require("mosquitto")
    install(tmp_path, monkeypatch, program, says)
    misses = [(found in each.found, "Upgrade" in each.remedy) for each in findings() if not each.ok]
    assert misses == ([(True, True)] if found else [])


def test_findings_ask_for_no_password(workstation):
    workstation.allow(WITH_PASSWORD)
    code = "from orchestrator.provision.this_machine import findings; print(*findings(), sep=chr(10))"
    screen = workstation.terminal(f"python -c '{code}'").finish()
    assert "name='emulator', ok=True" in screen and "sudo needs a password" in screen
