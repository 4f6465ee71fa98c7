"""Reads what a node is and what runs on it. Changes nothing."""

from __future__ import annotations

import os
import struct
import sys
from pathlib import Path
from typing import NamedTuple

from agent_node.board import addresses, marks
from emulation.linux.process import boot_id

from . import agent, leases, ports
from .autostart import Autostart
from .home import Home, Release

ELF_MACHINES = {3: "i686", 40: "arm", 62: "x86_64", 183: "aarch64", 243: "riscv64"}


class Facts(NamedTuple):
    """What a machine is. A result folder keeps these."""

    hostname: str
    model: str | None
    system: str | None
    kernel: str
    kernel_machine: str
    machine: str  # the interpreter's
    bits: int
    python: str
    implementation: str
    glibc: str | None  # None with musl
    cpus: int
    memory_bytes: int


class Survey(NamedTuple):
    facts: Facts
    home: str
    loopback: str  # see `loopback_identity`
    ssh_client: str  # this machine's address, as the node saw it
    addresses: list[str]  # the node's own, the likeliest first
    marks: list[str]  # of its hardware
    homes: dict[str, bool]  # all of this testbed's, by name: whether an agent runs there, or will at boot
    bundles: list[str]
    release: Release | None
    pid: int | None  # of the agent, if it runs
    health: agent.Health | None  # if it responds
    port_is_free: bool
    autostart: str | None
    lease: leases.Lease | None

    @property
    def is_connected(self) -> bool:
        return bool(self.health and self.health.broker_connected)


def read(folder: str, testbed: str, port: int | None) -> Survey:
    home = Home(folder)
    running = agent.process(home)
    client, _, server, _ = (os.environ.get("SSH_CONNECTION") or "- - - -").split()
    return Survey(
        facts=facts(),
        home=str(home.folder),
        loopback=loopback_identity(),
        ssh_client=client,
        addresses=_addresses(server),
        marks=marks(),
        homes={each.folder.name: _is_live(each) for each in agent.homes(home, testbed)},
        bundles=[path.name for path in home.bundles.glob("[!.]*")],
        release=home.release(),
        pid=running.pid if running else None,
        health=agent.health(home) if running else None,
        port_is_free=port is not None and ports.is_free(port),
        autostart=Autostart(home).method,
        lease=leases.current(),
    )


def facts() -> Facts:
    system = os.uname()
    with open(sys.executable, "rb") as interpreter:
        header = interpreter.read(20)
    return Facts(
        hostname=system.nodename,
        model=_text("/proc/device-tree/model").strip("\0\n ") or None,
        system=_text("/etc/os-release").partition('PRETTY_NAME="')[2].partition('"')[0] or None,
        kernel=system.release,
        kernel_machine=system.machine,
        machine=interpreter_machine(header, system.machine),
        bits=struct.calcsize("P") * 8,
        python="{}.{}.{}".format(*sys.version_info),
        implementation=sys.implementation.name,
        glibc=_glibc(),
        cpus=len(os.sched_getaffinity(0)),
        memory_bytes=os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"),
    )


def interpreter_machine(elf_header: bytes, kernel_machine: str) -> str:
    """What wheels must be built for. A 32-bit Pi OS runs on a kernel that says aarch64."""
    machine = ELF_MACHINES.get(int.from_bytes(elf_header[18:20], "little"), kernel_machine)
    if machine == "arm":
        return "armv6l" if kernel_machine == "armv6l" else "armv7l"
    return machine


def loopback_identity() -> str:
    """Equal for two processes when 127.0.0.1 means the same to both."""
    return f"{boot_id()} {os.readlink('/proc/self/ns/net')}"


def _is_live(home: Home) -> bool:
    return bool(agent.process(home) or Autostart(home).method)


def _glibc() -> str | None:
    try:
        return (os.confstr("CS_GNU_LIBC_VERSION") or "").split()[1]
    except (OSError, ValueError, IndexError):
        return None


def _addresses(ssh_server: str) -> list[str]:
    """IPv4 first, since `.local` names often lead SSH to an IPv6 address. Then where SSH arrived."""
    arrived = "127.0.0.1" if ssh_server == "::1" else ssh_server.replace("::ffff:", "")
    own = [*addresses(), *([arrived] if arrived.count(".") == 3 else [])]
    return sorted(dict.fromkeys(own), key=lambda address: (":" in address, address != arrived))


def _text(path: str) -> str:
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""
