"""Boards find a way to each other, or the results say that they did not."""

import itertools
import json
import subprocess
import time

import psutil
import pytest

from harness.command import orchestrator
from harness.waiting import wait_until
from orchestrator.network.measure import measure
from orchestrator.provision.deploy import endpoints
from tests.support.testbeds import CONTENT, curl

PAIR = ("pi-1", "pi-2")


def deploy(made):
    """The way of each link that works, and whether any node was changed."""
    report = json.loads(made.command("deploy", "--json").stdout)
    ways = {(link["node"], link["source"]): link["way"] for link in report["links"] if link["ok"]}
    return ways, any(node["changed"] for node in report["nodes"].values())


def between_the_pair(ways):
    return ways.get(PAIR), ways.get(PAIR[::-1])


def pair_on(lan, bed, slim, **options):
    boards = [lan.add(name, **options) for name in PAIR]
    return boards, bed({name: lan.node(name, **slim) for name in PAIR}, origin={})


def add_ipv6(lan, board):
    address = lan.switch.ipv6_prefix + board.address.rpartition(".")[2]
    board.sudo(f"ip address add {address}/64 dev eth0 nodad")
    return address


def test_boards_that_refuse_each_other_are_relayed_until_they_stop(lan, bed, slim):
    (one, other), made = pair_on(lan, bed, slim)
    one.block(f"ip saddr {other.address} tcp dport 8470")
    other.block("tcp dport 8470")  # to this machine too
    assert between_the_pair(deploy(made)[0]) == ("relayed", "relayed")
    assert not deploy(made)[1]
    run = made.run()
    assert run["status"] == "complete" and run["requests"]["peer"] > 0
    assert [run["nodes"][name]["relayed"] for name in PAIR] == [["pi-2"], ["pi-1"]]
    orchestrator("report", made.path.with_name("out"))
    assert "pi-1 to pi-2, pi-2 to pi-1" in (made.path.with_name("out") / "report.html").read_text()

    one.unblock()
    other.unblock()
    assert between_the_pair(deploy(made)[0]) == ("IPv4", "IPv4")
    assert set(made.state().daemons) == {"broker", "origin"}


def test_a_link_with_no_way_is_named_by_deploy_measure_and_the_run(lan, bed, slim, monkeypatch):
    (one, other), made = pair_on(lan, bed, slim, sshd="AllowTcpForwarding no")
    one.block(f"ip saddr {other.address} tcp dport 8470")
    monkeypatch.setattr(endpoints, "TUNNEL_SECONDS", 1.0)
    with made.testbed().running() as testbed:
        warnings = " ".join(testbed.facts()["nodes"]["pi-2"]["warnings"])
        assert f"cannot fetch from its neighbour pi-1 at {one.address} (Connection refused)" in warnings
        assert [(link["node"], link["source"]) for link in testbed.facts()["broken_links"]] == [PAIR[::-1]]
        assert set(made.state().daemons) == {"broker", "origin"}
        readings = measure(testbed).readings
    assert [(r.sender, r.receiver) for r in readings if r.problems] == [PAIR]


def test_fetches_that_fail_in_a_run_degrade_it_and_name_the_link(lan, bed, slim):
    (one, other), made = pair_on(lan, bed, slim)
    # The deploy's proof makes the first connection, which alone is let in.
    one.block(f"ip saddr {other.address} tcp dport 8470 tcp flags syn / syn,ack quota over 100 bytes")
    run = made.run()
    failures = run["nodes"]["pi-2"]["peer_failures"]["pi-1"]
    assert failures == run["nodes"]["pi-2"]["counters"]["peer_errors"] > 0
    assert (run["status"], run["reasons"]) == (
        "degraded",
        [f"pi-2: of its fetches from pi-1, {failures} failed"],
    )


def test_boards_with_ipv6_alone_cooperate(lan, bed, slim):
    hosts = {}
    for name in PAIR:
        board = lan.add(name)
        hosts[name] = add_ipv6(lan, board)
        board.sudo("ip -4 address flush dev eth0")
        lan.trust(board, hosts[name])
    made = bed({name: lan.node(f"[{host}]:22", **slim) for name, host in hosts.items()}, origin={})
    ways = deploy(made)[0]
    assert len(ways) == 4 and set(ways.values()) == {"IPv6"}
    run = made.run()
    assert run["status"] == "complete" and run["requests"]["peer"] > 0
    measured = json.loads(made.command("measure", "--json").stdout)["links"]
    assert all(link["rate_mbit"] and link["note"] is None for link in measured)


def test_another_address_is_taken_before_a_relay(lan, bed, slim):
    """Only the board that must be reached over IPv6 listens there."""
    (one, other), made = pair_on(lan, bed, slim)
    addresses, second = [add_ipv6(lan, board) for board in (one, other)], lan.switch.lease()
    one.block(f"ip saddr {other.address} tcp dport 8470")
    other.sudo(f"ip address add {second}/24 dev eth0")
    other.block(f"ip saddr {one.address} ip daddr {other.address} tcp dport 8470")
    assert between_the_pair(deploy(made)[0]) == ("IPv4", "IPv6")
    listens = [
        subprocess.run(["curl", "-s", "--noproxy", "*", f"http://[{a}]:8470/"], capture_output=True)
        for a in addresses
    ]
    assert [each.returncode for each in listens] == [0, 7]
    assert not deploy(made)[1]


@pytest.mark.systems
def test_a_path_that_loses_full_packets_is_not_taken_for_a_link(lan, bed, slim):
    (one, other), made = pair_on(lan, bed, slim)
    one.block(f"ip saddr {other.address} meta length gt 1000", "drop")
    assert between_the_pair(deploy(made)[0]) == ("relayed", "IPv4")


@pytest.mark.systems
def test_neighbours_follow_a_board_to_its_new_address(lan, bed, slim):
    (one, other), made = pair_on(lan, bed, slim)
    made.write({name: lan.node(name, **slim) for name in PAIR}).deploy()
    old, other.address = other.address, lan.switch.lease()
    other.sudo(f"ip address del {old}/24 dev eth0; ip address add {other.address}/24 dev eth0")
    lan.trust(other, other.address)
    hosts = lan.folder / "hosts"
    hosts.write_text(hosts.read_text().replace(f"{old}\n", f"{other.address}\n"))
    log = next(one.home.glob(".edgebed/*/agent.log"))
    assert wait_until(lambda: f"pi-2 has moved to {other.address}" in log.read_text(), 90)
    keys = itertools.count()

    def is_served_by_the_peer():
        key = next(keys)
        (made.path.parent / f"files/{key}").write_text("fresh")
        curl(f"http://{other.address}:8470/{key}")
        time.sleep(0.2)  # for the directory update
        return curl(f"http://{one.address}:8470/{key}") == ("peer", b"fresh")

    assert wait_until(is_served_by_the_peer, 30)


def test_a_tunnel_heals_when_a_nat_has_forgotten_it(lan, bed, slim):
    """The board's sshd still holds the ports, and the ssh config is full of what breaks a tunnel."""
    config = " RemoteCommand exec bash -l\n RequestTTY force\n ControlMaster auto\n ControlPersist 10m\n"
    config += " LocalForward 203.0.113.9:8888 localhost:8888\n ExitOnForwardFailure yes\n"
    config += " ForkAfterAuthentication yes"
    board = lan.add("pi-1", sshd="MaxSessions 1", ssh=config)
    board.block("tcp sport != 22 tcp flags syn,ack / syn,ack", "drop")  # it can open no connection
    made = bed({"pi-1": lan.node("pi-1", **slim)})
    assert deploy(made)[0] == {("pi-1", "origin"): "relayed", ("pi-1", "broker"): "relayed"}

    keeper = made.state().daemons[made.state().active_nodes()["pi-1"].tunnel_name].process
    ssh = psutil.Process(keeper.pid).children()[0]
    board.block(f"tcp sport {ssh.net_connections()[0].laddr.port}", "drop")
    ssh.kill()  # as it ends by itself after 15 s of silence
    assert wait_until(lambda: curl(f"http://{board.address}:8470/clip")[1] == CONTENT, 60)
