"""A stand-in for a board with a 32-bit system: Debian for armhf under qemu-user, with its own sshd."""

import os
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from harness.requirements import require
from harness.waiting import wait_until
from tests.support.boards import make_key, public_key
from tests.support.testbeds import prepared

WITH_QEMU_USER = Path(__file__).parents[2] / "scripts/prepare/with-qemu-user"
ADDRESS, GATEWAY = "198.19.200.2", "198.19.200.1"
BOOT = f"""\
set -e
cd "$1"
mount -t overlay -o "lowerdir=$2,upperdir=card,workdir=work" card root
mount --rbind /dev root/dev
mount -t proc proc root/proc
mkdir -p root/run/sshd
until ip link set eth0 up 2> /dev/null; do sleep 0.1; done
ip link set lo up
ip address add {ADDRESS}/30 dev eth0
exec chroot root /usr/sbin/sshd -D -e -f /dev/null -h /etc/host_key \\
    -o AuthorizedKeysFile=/etc/id.pub -o StrictModes=no -o PidFile=none
"""


@pytest.fixture(scope="module")
def armhf_board(tmp_path_factory):
    """`node` is its entry in an inventory, and `root` leads to its files."""
    require("qemu-arm-static", "ssh", "ip", root=True)
    system, folder = prepared("armhf/made-by").parent, tmp_path_factory.mktemp("armhf")
    etc, console = folder / "card/etc", folder / "console"
    for name in "card/etc", "card/proc", "work", "root":
        (folder / name).mkdir(parents=True)
    (etc / "passwd").write_text("root:x:0:0::/root:/bin/sh\nsshd:x:100:65534::/run/sshd:/bin/false\n")
    (etc / "shadow").write_text("root:*:19000::::::\n")
    (folder / "known_hosts").write_text(f"{ADDRESS} {public_key(make_key(etc / 'host_key'))}\n")
    (folder / "ssh_config").write_text(
        f"IdentityFile {make_key(etc / 'id')}\nIdentityAgent none\nUserKnownHostsFile {folder}/known_hosts\n"
    )
    with console.open("wb") as log:
        command = [WITH_QEMU_USER, "--net", "sh", "-c", BOOT, "boot", folder, system]
        machine = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    try:
        ours = os.readlink("/proc/self/ns/net")
        assert wait_until(lambda: os.readlink(f"/proc/{machine.pid}/ns/net") != ours, 60)
        wiring = f"""ip link add armhf type veth peer eth0 netns {machine.pid}
            ip address add {GATEWAY}/30 dev armhf; ip link set armhf up"""
        subprocess.run(["sh", "-ec", wiring], check=True)
        wait_until(lambda: "listening" in console.read_text() or machine.poll() is not None, 120)
        assert "listening" in console.read_text(), console.read_text()
        node = {"host": f"root@{ADDRESS}", "ssh_config": str(folder / "ssh_config")}
        yield SimpleNamespace(node=node, root=Path(f"/proc/{machine.pid}/root{folder}/root"))
    finally:
        machine.kill()  # all its processes end with it
        machine.wait()
