"""cgroup v2 and AppArmor, under Debian's kernel in QEMU."""

import os
import sysconfig

import pytest

from harness import qemu
from harness.requirements import require

pytestmark = [pytest.mark.systems, pytest.mark.timeout(1000)]


def in_guest(module, *arguments):
    require("qemu-system-x86_64", root=True)
    if not qemu.kernel_is_prepared():
        pytest.skip("needs a kernel: run scripts/prepare/netem-kernel")
    return qemu.run_in_guest(f"tests.support.{module}", *arguments, own_clock=False)


@pytest.fixture(scope="module")
def places():
    require("runc", "sshd")
    return in_guest("guest_cgroups")


@pytest.mark.parametrize("place", ["docker", "docker after a failed start", "session", "below a busy cgroup"])
def test_a_container_starts_and_its_limits_hold(places, place):
    found = places[place]
    assert found["cpu.max"] == "10000 20000" and found["throttled"] > 0
    assert found["statuses"] == [0, 137] and found["left"] == []


def test_processes_are_moved_only_in_a_containers_own_namespace(places):
    assert places["docker"]["caller"] == ["/", "/init"]
    assert places["below a busy cgroup"]["caller"] == ["/busy/inner"] * 2
    before, after = places["session"]["caller"]
    assert before == after and places["session"]["cgroup"].startswith(os.path.dirname(before) + "/edgebed-")


def test_preflight_names_what_cannot_work(places):
    assert "--privileged" in places["read-only"]["missing"][0]
    assert "the cgroup controller memory" in places["no memory controller"]["missing"][0]


def test_under_apparmor_the_printed_commands_let_the_broker_start_still_confined():
    require("apparmor_parser", "mosquitto", "sudo")
    found = in_guest("guest_apparmor", os.path.realpath(sysconfig.get_path("purelib")))
    assert found["unconfined"]["finding"]["ok"] and found["unconfined"]["label"] == "unconfined"
    assert found["profiles"] == ["mosquitto"]
    assert "the broker did not start" in found["unchecked"]["error"]
    assert "| sudo tee -a /etc/apparmor.d/local/mosquitto\n" in found["confined"]["error"]
    assert not found["confined"]["finding"]["ok"] and found["remedied"]["finding"]["ok"]
    assert found["remedied"]["label"] == "mosquitto (enforce)" and "Opening" in found["remedied"]["log"]
