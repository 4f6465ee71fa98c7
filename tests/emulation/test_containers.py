import json
import socket
import sys
import tempfile
from ipaddress import ip_network
from pathlib import Path

import pytest

from emulation import preflight
from emulation.commands import EmulationError, run
from emulation.containers.bundle import Machine
from emulation.probes import cpu_probe
from emulation.shaping.shape import CUT, Shape
from tests.support.sites import answers_ping, require_containers, ssh

TWO = {"a": Machine("a"), "b": Machine("b")}


@pytest.fixture
def site(make_site):
    return make_site()


def test_containers_are_machines_of_their_own(site):
    site.up(TWO, {})
    said = ssh(site, "a", "hostname; pwd; ls -A; touch mine /usr/only-in-a; cat /proc/1/comm")
    assert said.stdout.split() == ["a", "/home/board", "sshd"], said.stderr
    assert ssh(site, "b", "ls mine || ls /usr/only-in-a").returncode
    assert not Path("/usr/only-in-a").exists()
    assert site.container("a").host_key != site.container("b").host_key
    assert answers_ping(site, "a", site.hub.address("b"))
    assert ssh(site, "a", "ip route show default").stdout == ""


def test_cpu_and_memory_limits_hold(site):
    site.up({"a": Machine("a", cpus=0.2, memory=64 * 2**20, programs=(sys.executable,))}, {})
    found = json.loads(
        ssh(site, "a", f"{sys.executable} -S - <<'END'\n{Path(cpu_probe.__file__).read_text()}END").stdout
    )
    assert (found["cores"], found["memory"]) == (0.2, 64 * 2**20)
    assert found["speed"] < 0.25 * found["core_speed"]
    assert ssh(site, "a", "dd if=/dev/zero of=/dev/null bs=16M count=1").returncode == 0
    assert ssh(site, "a", "dd if=/dev/zero of=/dev/null bs=128M count=1; echo $?").stdout == "137\n"


def test_a_program_on_another_file_system_is_found(site):
    with tempfile.TemporaryDirectory(dir="/dev/shm") as prefix:
        program = Path(prefix, "bin/python")
        program.parent.mkdir()
        program.write_text("found")
        site.up({"a": Machine("a", programs=(str(program),))}, {})
        assert ssh(site, "a", f"cat {program}").stdout == "found"


def test_up_changes_only_what_differs(site):
    shapes = {("a", "b"): Shape(0.001)}
    assert site.up(TWO, shapes)
    first = site.process("a")
    assert not site.up(TWO, shapes)
    assert site.up(TWO, {})
    assert site.up({"a": Machine("a"), "c": Machine("c")}, {})
    assert site.process("a") == first and site.container("b").process is None
    assert answers_ping(site, "c", site.hub.address("a"))


@pytest.mark.parametrize("victim", ["container", "hub", "delay line"])
def test_up_mends_what_died_and_keeps_addresses_keys_and_files(site, victim):
    shapes = {("a", "b"): Shape(0.001), ("b", "a"): Shape(0.001)}
    site.up(TWO, shapes, backend="delay-line")
    ssh(site, "a", "echo kept >file")
    before = site.hub.address("a"), site.container("a").host_key
    line = site.hub.processes.find("delay_line")
    {"container": site.process("a"), "hub": site.hub.process, "delay line": line}[victim].stop(kill=True)
    assert site.up(TWO, shapes, backend="delay-line")
    assert (site.hub.address("a"), site.container("a").host_key) == before
    assert ssh(site, "a", "cat file").stdout == "kept\n"
    assert answers_ping(site, "b", before[0])


def test_without_its_delay_line_a_link_is_dead_rather_than_unshaped(site):
    site.up({}, {("a", "b"): Shape(0.001)}, namespaces=["a", "b"], backend="delay-line")
    site.shaper.line.stop()
    assert not answers_ping(site, "a", site.hub.address("b"), wait=0.3)
    assert "delay line does not respond" in site.shaper.strain()[0]


def test_ssh_passes_when_every_link_is_cut(site):
    ends = ["a", "b", "control"]
    site.up(TWO, {(x, y): CUT for x in ends for y in ends if x != y}, on_host=["control"])
    assert not answers_ping(site, "a", site.hub.address("control"), wait=0.2)
    assert ssh(site, "a", "echo here").stdout == "here\n"


def test_two_sites_stand_side_by_side_and_clear_of_the_hosts_routes(make_site):
    first, second, third = make_site(), make_site(), make_site()
    first.up({}, {}, namespaces=["a"])
    taken = first.hub.layout.subnet
    second.up({}, {}, namespaces=["a"])
    assert second.hub.layout.subnet != taken
    run(["ip", "route", "add", "blackhole", "172.29.0.0/21"])
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("emulation.network.subnets.POOLS", [ip_network("172.29.0.0/16")])
            third.up({}, {}, namespaces=["a"])
    finally:
        run(["ip", "route", "del", "blackhole", "172.29.0.0/21"])
    assert third.hub.layout.subnet == "172.29.16.0/20"
    first.down()
    assert first.hub.interface not in [name for _, name in socket.if_nameindex()]
    assert answers_ping(second, "a", second.hub.host_address)


def test_a_root_whose_sshd_cannot_run_is_reported(site, tmp_path):
    (tmp_path / "root/usr/sbin").mkdir(parents=True)
    (tmp_path / "root/usr/sbin/sshd").touch()
    with pytest.raises(EmulationError, match=r"container a did not start: .*sshd"):
        site.up({"a": Machine("a", root=str(tmp_path / "root"))}, {})


def test_what_is_missing_is_named(tmp_path, monkeypatch):
    require_containers()
    assert preflight.missing(["/"]) == []
    assert "Install openssh-server in that root" in preflight.missing([str(tmp_path)])[0]
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr("emulation.commands.SYSTEM_PATH", str(tmp_path))
    assert "the program runc. Install it: apt-get install runc" in preflight.missing(["/"])


def test_a_missing_capability_is_named():
    require_containers()
    code = "from emulation.preflight import missing; print(missing(['/']))"
    assert "CAP_NET_ADMIN" in run(["setpriv", "--bounding-set=-net_admin", sys.executable, "-c", code])
