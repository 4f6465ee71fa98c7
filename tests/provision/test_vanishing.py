"""A board that vanishes is reported, and one that is only slow or quiet is not."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat

import pytest

from harness.command import write_yaml
from harness.requirements import require
from harness.waiting import wait_for
from orchestrator.provision.access import Access
from orchestrator.provision.shell import Unreachable
from orchestrator.provision.ssh import link
from orchestrator.provision.state import DeployedNode
from tests.support.outages import add_hosts, come_back, freeze_sshd, go_off_the_air, shell_on

ROUTES = ("direct", "jumped", "piped")
FAULTS = {"off": go_off_the_air, "frozen": freeze_sshd}


@pytest.fixture(autouse=True)
def tools():
    require("nft", "tc")


def add_board(lab, name, route):
    if route == "piped":  # the first of ProxyCommand and ProxyJump counts
        add_hosts(lab, **{name: f" ProxyCommand ssh -F {lab.ssh_config} -W %h:%p gate"})
    return lab.add(name, behind=None if route == "direct" else "gate")


def lose_boards_at_every_moment(lab):
    """The seconds until each loss was reported: in a silent command, in an upload, when idle, at login."""
    lab.add("gate")
    boards = {
        f"{route}-{fault}": add_board(lab, f"{route}-{fault}", route) for route in ROUTES for fault in FAULTS
    }
    gone = threading.Event()

    def suffer(name, moment):
        with shell_on(lab, name) as shell, pytest.raises(Unreachable, match="Check its power"):
            mark = f"touch {moment}"
            if moment == "command":
                shell.run(f"{mark}; sleep 1000", timeout=1000)
            elif moment == "upload":
                trickle = (
                    time.sleep(0 if gone.is_set() else 0.1) or chunk for chunk in repeat(bytes(30_000))
                )
                shell.run(f"{mark}; cat >/dev/null", trickle, timeout=1000)
            else:
                shell.run(mark)
                gone.wait()
                if moment == "login":
                    with shell_on(lab, name) as fresh:
                        fresh.run("true")
                shell.run("true")
        return time.monotonic()

    moments = ("command", "upload", "idle", "login")
    with ThreadPoolExecutor(len(boards) * len(moments)) as pool:
        try:
            ends = {}
            for moment in moments:
                ends |= {(name, moment): pool.submit(suffer, name, moment) for name in boards}
                wait_for(
                    lambda moment=moment: all((board.home / moment).exists() for board in boards.values())
                )
            began = time.monotonic()
            for name, board in boards.items():
                FAULTS[name.partition("-")[2]](board)
        finally:
            gone.set()
    return {case: end.result() - began for case, end in ends.items()}


def test_a_loss_is_reported_at_every_moment_and_on_every_route(lab, monkeypatch):
    monkeypatch.setattr(link, "SILENT_SECONDS", 7)
    monkeypatch.setattr(link, "TICKS_BETWEEN_PINGS", 1)
    lab.add("quiet")
    with ThreadPoolExecutor() as pool, shell_on(lab, "quiet") as shell:
        quiet = pool.submit(shell.run, "sleep 10; echo still here")
        assert len(lose_boards_at_every_moment(lab)) == 24
        assert quiet.result().stdout == "still here\n"


@pytest.mark.systems
def test_each_loss_is_reported_within_a_minute(lab):
    assert max(lose_boards_at_every_moment(lab).values()) < 60


def test_a_board_that_is_known_to_be_gone_gets_only_a_glance_until_it_is_back(lab, monkeypatch):
    board, notices = lab.add("pi", ssh=" ConnectTimeout 30"), []
    node = DeployedNode(
        name="pi", kind="ssh", python="python3", home="~", host="pi", ssh_config=lab.ssh_config
    )
    access = Access(notice=notices.append)
    access.shell(node).run("true")
    go_off_the_air(board)
    with monkeypatch.context() as patch, pytest.raises(Unreachable):
        patch.setattr(link, "SILENT_SECONDS", 1)
        began = time.monotonic()
        access.shell(node).run("true")
    access = access.reopened()
    with pytest.raises(Unreachable, match="timed out"):
        access.shell(node).run("true")
    assert time.monotonic() - began < 30
    come_back(board)
    assert access.shell(node).run("echo back").stdout == "back\n"
    assert notices == ["warning: pi does not respond over SSH", "pi responds again"]
    access.close()


@pytest.mark.systems
def test_uploads_that_share_200_kbits_behind_a_deep_queue_go_on_and_leave_room_for_a_login(lab):
    gate, names = lab.add("gate"), [f"pi-{number}" for number in range(4)]
    add_hosts(lab, **dict.fromkeys(names, f" HostName {gate.address}"))
    gate.limit_rate("200kbit", queue="300s")

    def send(name):
        with shell_on(lab, name) as shell:
            return shell.run("wc -c", [os.urandom(700_000)], timeout=600).stdout

    with ThreadPoolExecutor() as pool:
        sent = pool.map(send, names)
        time.sleep(40)
        with shell_on(lab, "gate") as shell:
            assert shell.run("echo in").stdout == "in\n"
        assert list(sent) == ["700000\n"] * 4


@pytest.mark.systems
def test_a_campaign_whose_board_vanishes_in_its_setup_ends_within_a_minute_and_so_does_down(
    lab, bed, tmp_path
):
    board = lab.add("pi", ssh=" ConnectTimeout 300")
    made = bed({})
    write_yaml(made.path, {"nodes": {"pi": lab.node("pi", onnxruntime=False)}})
    play = {"workload": {"zipf": {"objects": 1, "requests": 5}}, "policies": ["lru"]}
    playbook = write_yaml(tmp_path / "play.yaml", {**play, "setup": ["touch began; sleep 1000"]})
    command = [sys.executable, "-m", "orchestrator", "run", made.path, playbook, "--out", tmp_path / "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as campaign:
        wait_for((board.home / "began").exists)
        go_off_the_air(board)
        said = campaign.communicate(timeout=60)[1]
    assert campaign.returncode == 1 and "pi: the connection to pi@" in said
    assert "pi: cannot reach" in made.command("down", status=1, timeout=60).stderr
