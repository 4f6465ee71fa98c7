"""A node is a board, whatever its `host` says and whatever card is in it."""

import json
import re
import subprocess

import pytest

from harness.command import write_yaml
from harness.waiting import wait_until
from tests.support.boards import CRON
from tests.support.testbeds import CONTENT, curl


def copy_card(original, copy):
    copy.power_off()
    for folder in "home", "crontabs":
        subprocess.run(["cp", "-a", f"{original.folder / folder}/.", copy.folder / folder], check=True)
    copy.power_on()


def alias(lab, name, board):
    with (lab.folder / "hosts").open("a") as file:
        file.write(f"Host {name}\n HostName {board.address}\n")


def test_the_agent_of_a_copied_card_does_not_start_in_another_board(lan, bed, slim):
    original, copy = (lan.add(name, rc_local=CRON) for name in ("pi-1", "pi-2"))
    made = bed({"pi-1": lan.node("pi-1", **slim)})
    made.deploy()
    copy_card(original, copy)
    log = next(copy.home.glob(".edgebed/*/agent.log"))
    assert wait_until(
        lambda: "deployed in another board, as node pi-1" in log.read_text() and not copy.agents(), 60
    )

    # The copy takes the original's place, and the original is stopped though the names are the same.
    made.write({"pi-1": lan.node("pi-2", **slim)}).deploy()
    assert (len(original.agents()), len(copy.agents())) == (0, 1)
    made.command("down", "--purge")
    assert original.files() == copy.files() == []
    assert lan.run_on("pi-2", "crontab -l") == ""


@pytest.mark.systems
def test_a_copy_without_hardware_of_its_own_fails_the_run_until_it_is_enrolled(lan, bed, slim):
    original, copy = (lan.add(name, rc_local=CRON, virtual=True) for name in ("pi-1", "pi-2"))
    made = bed({"pi-1": lan.node("pi-1", **slim)}, origin={})
    made.deploy()
    copy_card(original, copy)
    assert wait_until(copy.agents, 60)
    workload = {"zipf": {"objects": 10, "requests": 600, "size": 100}}
    playbook = {"policies": ["lru"], "workload": workload, "pace": {"rate": 10}}
    arguments = write_yaml(made.path.with_name("long.yaml"), playbook), "--out", made.path.with_name("long")
    assert "two agents respond as pi-1" in made.command("run", *arguments, "--no-report", status=1).stderr

    made.write({name: lan.node(name, **slim) for name in lan.boards}, origin={})
    node = made.deploy()["pi-2"]
    assert node["steps"][0] == "stop an agent that is not this node's"
    assert node["url"] == f"http://{copy.address}:8470"
    assert len(copy.agents()) == len(lan.run_on("pi-2", "crontab -l").splitlines()) == 1
    assert made.run()["status"] == "complete"
    made.command("down", "--purge")
    assert copy.files() == copy.agents() == []


@pytest.mark.parametrize("virtual", [False, pytest.param(True, marks=pytest.mark.systems)])
def test_a_board_keeps_its_agent_and_cache_under_a_new_host(lan, bed, slim, virtual):
    board = lan.add("pi-1", virtual=virtual)
    made = bed({"pi-1": lan.node("pi-1", **slim)})
    assert curl(f"{made.deploy()['pi-1']['url']}/clip") == ("origin", CONTENT)
    agents = board.agents()
    alias(lan, "kitchen", board)
    assert not made.write({"pi-1": lan.node("kitchen", **slim)}).deploy()["pi-1"]["changed"]
    assert board.agents() == agents

    board.power_off()
    board.address = lan.switch.lease()
    board.power_on()
    lan.trust(board, board.address)
    done = made.write({"pi-1": lan.node(board.address, **slim)}).command("deploy")
    assert not re.search("still (be )?running", done.stderr)
    assert curl(f"http://{board.address}:8470/clip") == ("local", CONTENT)

    made.write({"renamed": lan.node(board.address, **slim)}).deploy()
    assert len(board.agents()) == 1
    made.command("down", "--purge")  # and waits for no former address
    assert board.files() == []


def test_down_finds_a_board_at_the_host_that_the_inventory_has_now(lan, bed, slim):
    board = lan.add("pi-1")
    made = bed({"pi-1": lan.node("pi-1", **slim)})
    made.deploy()
    new = lan.switch.lease()
    board.sudo(f"ip address del {board.address}/24 dev eth0; ip address add {new}/24 dev eth0")
    lan.trust(board, new)
    made.write({"pi-1": lan.node(new, **slim)}).command("down", "--purge")
    assert board.files() == board.agents() == []


@pytest.mark.systems
def test_hosts_that_trade_places_leave_one_agent_on_each_board(lan, bed, slim):
    boards = [lan.add(name) for name in ("left", "right")]
    made = bed({"a": lan.node("left", **slim), "b": lan.node("right", **slim)})
    made.deploy()
    made.write({"a": lan.node("right", **slim), "b": lan.node("left", **slim)})
    planned = made.deploy("--dry-run")
    assert all(node["steps"][0].startswith("stop an agent") for node in planned.values())
    links = json.loads(made.command("deploy", "--json").stdout)["links"]
    assert [len(board.agents()) for board in boards] == [1, 1]
    assert len(links) == 4 and all(link["ok"] and link["way"] == "IPv4" for link in links)
    made.command("down", "--purge")
    assert [board.files() for board in boards] == [[], []]


def test_one_board_under_two_names_is_refused_unless_that_is_meant(lan, bed, slim):
    board = lan.add("pi-1")
    alias(lan, "pi-2", board)
    nodes = {name: lan.node(name, **slim) for name in ("pi-1", "pi-2")}
    made = bed(nodes, origin={})
    assert "is the same board as pi-1 (pi-1)" in made.deploy(status=1)["pi-2"]["error"]
    assert len(board.agents()) == 1
    run = made.run()
    assert (
        run["status"] == "degraded"
        and "pi-2 could not be deployed: it is the same board" in run["reasons"][0]
    )
    assert run["requests"]["peer"] == 0

    shared = made.write({**nodes, "pi-2": {**nodes["pi-2"], "port": 9000}}, origin={}).deploy()
    assert "shares one board with pi-1, so they slow each other" in shared["pi-2"]["warnings"]
    assert len(board.agents()) == 2
    made.write(nodes, origin={}).deploy(status=1)
    assert len(board.agents()) == 1
    made.command("down", "--purge")
    assert board.files() == []
