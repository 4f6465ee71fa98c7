"""Emulated sites under test, and what they may leave behind."""

import os
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from emulation.commands import attempt
from emulation.namespaces import entering
from emulation.site import Site
from harness.requirements import require


def require_containers():
    require("runc", "sshd", "ssh", "ip", "tc", "ping", root=True)


@pytest.fixture
def make_site(tmp_path):
    """The path is as awkward as a user's may be, and longer than a socket's can be."""
    require_containers()
    sites = []

    def make():
        sites.append(Site(tmp_path / f"état, no: {len(sites)} {'x' * 100}" / "site"))
        return sites[-1]

    yield make
    for site in sites:
        site.down()


def ssh(site, name, command):
    address, known = site.hub.address(name), site.folder / "known_hosts"
    known.write_text(f"{address} {site.container(name).host_key}\n")
    options = ["-F", "/dev/null", "-oBatchMode=yes", f"-oUserKnownHostsFile={known.name}"]
    argv = ["ssh", *options, "-i", site.identity_file.name, f"root@{address}", command]
    return subprocess.run(argv, cwd=site.folder, capture_output=True, text=True, stdin=subprocess.DEVNULL)


def answers_ping(site, name, address, wait=5):
    return not attempt([*entering(site.process(name)), "ping", "-c1", f"-W{wait}", address]).returncode


def leftovers(token, is_ours):
    """All on this machine that bears a site's token, and the live processes that `is_ours` picks."""
    cgroups = [name for _, names, _ in os.walk("/sys/fs/cgroup") for name in names if token in name]
    interfaces = [name for _, name in socket.if_nameindex() if token in name]
    mounts = [line for line in Path("/proc/self/mounts").read_text().splitlines() if "rootfs overlay" in line]
    processes = []
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.status() != psutil.STATUS_ZOMBIE and is_ours(process):
                processes.append(process.cmdline())
    return [*cgroups, *interfaces, *mounts, *processes]
