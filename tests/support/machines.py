"""Whole machines: Debian for arm64 under qemu-system, with its own kernel, systemd, logind and polkit."""

import itertools
import socket
import subprocess
import time

import pytest

from harness.requirements import require
from harness.waiting import wait_until
from tests.support.testbeds import prepared

# A Raspberry Pi 4's processor. The machine has no device but those that are named.
QEMU = [
    "qemu-system-aarch64",
    "-accel",
    "tcg",
    "-cpu",
    "cortex-a72",
    "-m",
    "1024",
    "-nodefaults",
    "-nographic",
]
BOOT = "console=ttyAMA0 quiet mitigations=off cryptomgr.notests norandmaps net.ifnames=0"
BOOT_SECONDS = 600
# A login costs the emulated processor many seconds, most of all with the default key exchange.
ONE_LOGIN = [
    "ControlMaster=auto",
    "ControlPersist=600",
    "ControlPath=login",
    "KexAlgorithms=curve25519-sha256",
]
_numbers = itertools.count(1)


class Machine:
    """Wired to this one by a tap device. Root, and each user that is added, logs in with the same key.

    `serial` goes into its device tree, where a Pi's firmware puts it. With `card`, another machine that is
    powered off, it boots from a copy of that one's disk.
    """

    def __init__(self, folder, *, serial=None, mac=None, card=None):
        self.folder, self._image, self._qemu = folder, prepared("arm64-machine/made-by").parent, None
        folder.mkdir()
        number = next(_numbers)
        prefix = f"198.19.{255 - number}"  # of the range kept for benchmarks
        self.gateway, self.address, self._tap = f"{prefix}.1", f"{prefix}.2", f"machine{number}"
        self.serial, self.mac = serial, mac or f"02:00:00:00:00:{number:02x}"
        self.disk, self.ssh_config = folder / "disk", folder / "ssh_config"
        _run("cp", "--sparse=always", card.disk if card else self._image / "disk", self.disk)
        (folder / "known_hosts").write_text(f"{self.address} {(self._image / 'host_key.pub').read_text()}")
        self.ssh_config.write_text(
            f"IdentityFile {self._image}/id\nIdentityAgent none\nUserKnownHostsFile {folder}/known_hosts\n"
        )

    def node(self, user, **keys):
        """Its entry in an inventory."""
        return {"host": f"{user}@{self.address}", "ssh_config": str(self.ssh_config), **keys}

    def power_on(self):
        _run("ip", "tuntap", "add", self._tap, "mode", "tap")
        _run("ip", "address", "add", f"{self.gateway}/24", "dev", self._tap)
        _run("ip", "link", "set", self._tap, "up")
        command = [
            *[*QEMU, "-machine", "virt", "-serial", "stdio"],
            *["-kernel", self._image / "kernel", "-initrd", self._image / "initramfs"],
            *["-append", f"{BOOT} ip={self.address}:::255.255.255.0::eth0:off"],
            *["-drive", f"file={self.disk},format=raw,if=none,id=card,cache=unsafe"],
            *["-netdev", f"tap,id=wire,ifname={self._tap},script=no,downscript=no"],
            *["-device", "virtio-blk-device,drive=card", "-device", "virtio-rng-device"],
            *["-device", f"virtio-net-device,netdev=wire,mac={self.mac}"],
        ]
        if self.serial:
            tree = self.folder / "tree.dtb"
            _run(*QEMU, "-machine", f"virt,dumpdtb={tree}")
            _run("fdtput", "--type", "s", tree, "/", "serial-number", self.serial)
            command += ["-dtb", tree]
        with (self.folder / "console").open("ab") as console:
            dies_with_us = ["setpriv", "--pdeathsig", "KILL"]
            self._qemu = subprocess.Popen(
                [*dies_with_us, *command], stdin=subprocess.DEVNULL, stdout=console, stderr=console
            )
        self._await_boot()

    def power_off(self):
        """As when the plug is pulled. Run `sync` first for a card that is to be copied."""
        if self._qemu:
            self._log_out()
            self._qemu.kill()
            self._qemu.wait()
            self._qemu = None
            _run("ip", "link", "delete", self._tap)

    def reboot(self):
        """An orderly one. Nobody logs in: it returns when sshd listens again."""
        boots = self.console().count("Restarting system")
        self.sudo("systemctl reboot", check=False)
        self._log_out()
        assert wait_until(lambda: self.console().count("Restarting system") > boots, BOOT_SECONDS)
        self._await_boot()

    def sudo(self, script, check=True):
        done = self._ssh("sh -e", script)
        assert done.returncode == 0 or not check, done.stdout + done.stderr
        return done.stdout

    def console(self):
        return (self.folder / "console").read_text(errors="replace")

    def _ssh(self, command, stdin="", options=()):
        login = ["ssh", "-F", self.ssh_config, *(f"-o{option}" for option in ONE_LOGIN), *options]
        words = [*login, f"root@{self.address}", *command.split()]
        return subprocess.run(
            words, input=stdin, capture_output=True, text=True, timeout=600, cwd=self.folder
        )

    def _log_out(self):
        self._ssh("", options=["-O", "exit"])

    def _await_boot(self):
        assert wait_until(self._listens, BOOT_SECONDS), self.console()

    def _listens(self):
        assert self._qemu.poll() is None and "Kernel panic" not in self.console(), self.console()
        try:
            with socket.create_connection((self.address, 22), 5) as connection:
                return connection.recv(4) == b"SSH-"
        except OSError:
            time.sleep(0.5)
            return False


@pytest.fixture(scope="module")
def machines(tmp_path_factory):
    """Makes a Machine and boots it; all are powered off at the end."""
    require("qemu-system-aarch64", "fdtput", "ssh", "ip", root=True)
    folder, made = tmp_path_factory.mktemp("machines"), []

    def boot(**options):
        made.append(Machine(folder / str(len(made)), **options))
        made[-1].power_on()
        return made[-1]

    yield boot
    for machine in made:
        machine.power_off()
        machine.disk.unlink()


def _run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
