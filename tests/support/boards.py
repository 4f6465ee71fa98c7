"""Stand-ins for boards: a real sshd and a plain user `pi`, in namespaces of their own."""

import itertools
import os
import shutil
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from harness.requirements import require
from harness.waiting import wait_until

PI = 64123  # its user and group id
BOOT = """\
set -e
mount -t tmpfs -o mode=755 run /run
mkdir /run/board /run/sshd
mount --rbind "$1" /run/board
for name in passwd shadow; do mount --bind /run/board/$name /etc/$name; done
mount --bind /run/board/home /home
mount -t tmpfs tmp /tmp
ip link set lo up
. /run/board/rc.local
exec /usr/sbin/sshd -D -e -f /run/board/sshd_config
"""
SSHD_CONFIG = """\
AuthorizedKeysFile /run/board/authorized_keys
PasswordAuthentication no
StrictModes no
PidFile none
"""
_wires = itertools.count()


def make_key(path, kind="ed25519", passphrase=""):
    bits = ["-b", "2048"] if kind == "rsa" else []
    subprocess.run(["ssh-keygen", "-q", "-t", kind, *bits, "-N", passphrase, "-f", path], check=True)
    return path


def public_key(path):
    return " ".join(Path(f"{path}.pub").read_text().split()[:2])


class Board:
    """Wired to this machine, or with `behind`, only to that board. `rc_local` runs as root at each boot."""

    def __init__(self, folder, client_key, *, behind=None, sshd="", rc_local="", key_kinds=("ed25519",)):
        self.folder, self.home, self._behind = folder, folder / "home/pi", behind
        self.home.mkdir(parents=True)
        os.chown(self.home, PI, PI)
        self.host_keys = [make_key(folder / f"host_{kind}", kind) for kind in key_kinds]
        accounts = [
            line for line in Path("/etc/passwd").read_text().splitlines() if not line.startswith("pi:")
        ]
        files = {
            "passwd": "\n".join([*accounts, f"pi:x:{PI}:{PI}::/home/pi:/bin/bash\n"]),
            "shadow": "root:*:19000::::::\npi:*:19000::::::\n",
            "authorized_keys": public_key(client_key) + "\n",
            "sshd_config": f"{sshd}\n{SSHD_CONFIG}"
            + "".join(f"HostKey /run/board/{key.name}\n" for key in self.host_keys),
            "rc.local": rc_local,
        }
        for name, text in files.items():
            (folder / name).write_text(text)
        # A /30 of the range kept for benchmarks, apart from those of tests that run beside this one.
        number = os.getpid() % 500 * 64 + next(_wires) % 64
        prefix, first = f"198.{18 + number // 16384}.{number // 64 % 256}", number % 64 * 4
        self.gateway, self.address = f"{prefix}.{first + 1}", f"{prefix}.{first + 2}"
        self._wire = f"board{number}"
        self._machine = None

    def power_on(self):
        namespaces = ["unshare", "--net", "--mount-proc", "--pid", "--kill-child"]
        with (self.folder / "console").open("ab") as console:
            command = [*namespaces, "sh", "-c", BOOT, "boot", self.folder]
            self._machine = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=console, stderr=console
            )
        assert wait_until(self._has_booted, 60) and self._machine.poll() is None, self.console()
        uplink = self._behind.sudo if self._behind else _shell
        wire, pid = self._wire, self._machine.pid
        uplink(f"ip link add {wire} type veth peer eth0 netns {pid}")
        uplink(f"ip address add {self.gateway}/30 dev {wire} && ip link set {wire} up")
        self.sudo(f"ip address add {self.address}/30 dev eth0 && ip link set eth0 up")
        assert self._behind or wait_until(self._answers, 30)

    def power_off(self):
        if self._machine and self._machine.poll() is None:
            (self._behind.sudo if self._behind else _shell)(f"ip link delete {self._wire} || true")
            os.kill(self._init(), signal.SIGKILL)  # all its processes end with the first
            self._machine.wait()

    def reboot(self):
        self.power_off()
        self.power_on()

    def sudo(self, command):
        """Runs as root in the board's network."""
        return _shell(command, "nsenter", f"--target={self._machine.pid}", "--net")

    def console(self):
        return (self.folder / "console").read_text()

    def files(self):
        return sorted(str(path.relative_to(self.home)) for path in self.home.rglob("*"))

    def _init(self):
        pid = self._machine.pid
        return int(Path(f"/proc/{pid}/task/{pid}/children").read_text().split()[0])

    def _has_booted(self):
        if self._machine.poll() is not None:
            return True
        # In this order: until it has a network of its own, its sockets are this machine's.
        own = os.readlink(f"/proc/{self._machine.pid}/ns/net") != os.readlink("/proc/self/ns/net")
        sockets = Path(f"/proc/{self._machine.pid}/net/tcp").read_text()
        return own and "Server listening" in self.console() and " 0A " in sockets

    def _answers(self):
        with socket.socket() as probe:
            return probe.connect_ex((self.address, 22)) != 113  # EHOSTUNREACH, until the wire is up


class Lab:
    """Boards, and the ssh config and known_hosts of a user who has logged in to each."""

    def __init__(self, folder):
        self.folder, self.boards = folder, {}
        folder.mkdir()
        self.key = make_key(folder / "id")
        self.ssh_config, self.known_hosts = folder / "ssh_config", folder / "known_hosts"
        self.known_hosts.touch()
        (folder / "hosts").touch()
        self.ssh_config.write_text(
            f"Include {folder}/hosts\nHost *\n User pi\n IdentityFile {self.key}\n IdentityAgent none\n"
            f" UserKnownHostsFile {self.known_hosts}\n"
        )

    def add(self, name, *, behind=None, known=True, ssh="", **options):
        """`ssh` holds more lines for its entry in the ssh config."""
        board = Board(self.folder / name, self.key, behind=self.boards.get(behind), **options)
        self.boards[name] = board
        board.power_on()
        jump = f" ProxyJump {behind}\n" if behind else ""
        with (self.folder / "hosts").open("a") as file:
            file.write(f"Host {name}\n HostName {board.address}\n{jump}{ssh}\n")
        if known:
            with self.known_hosts.open("a") as file:
                file.write(f"{board.address} {public_key(board.host_keys[-1])}\n")
        return board

    def node(self, name, **keys):
        """Its entry in an inventory."""
        return {"host": name, "ssh_config": str(self.ssh_config), **keys}

    def close(self):
        for board in reversed(self.boards.values()):
            board.power_off()
            shutil.rmtree(board.home)


@pytest.fixture
def lab(tmp_path):
    require("sshd", "ssh", "unshare", "nsenter", "ip", root=True)
    made = Lab(tmp_path / "lab")
    yield made
    made.close()


def _shell(command, *prefix):
    done = subprocess.run([*prefix, "sh", "-ec", command], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout
