"""Finding out what this machine lacks, before anything is changed."""

import os
from collections.abc import Iterable
from pathlib import Path

from emulation.commands import attempt, is_installed
from emulation.containers.bundle import SSHD
from emulation.shaping.shaper import NETEM, best_backend

_PACKAGES = {
    "runc": "runc",
    "ip": "iproute2",
    "tc": "iproute2",
    "nsenter": "util-linux",
    "unshare": "util-linux",
    "mount": "mount",
    "ssh-keygen": "openssh-client",
}
_CAPABILITIES = {"CAP_NET_ADMIN": 12, "CAP_SYS_ADMIN": 21}
_TRY_OVERLAY = (
    "mount -t tmpfs tmpfs /run && cd /run && mkdir a b c && mount -t overlay overlay -o lowerdir=a:b c"
)


def missing(roots: Iterable[str]) -> list[str]:
    """What stands in the way of containers with these root folders, each with its remedy."""
    return [*_privileges(), *_programs(set(roots))] or _kernel_parts()


def _privileges() -> list[str]:
    if not Path("/proc/self/ns/net").exists():
        return ["Linux. Use `kind: local` nodes, or simulate"]
    if os.geteuid() != 0:
        return ["root. Run the command with sudo, or use `kind: local` nodes"]
    held = int(Path("/proc/self/status").read_text().partition("CapEff:")[2].split()[0], 16)
    return [
        f"the capability {name}. If this is itself a container, start it with --privileged"
        for name, bit in _CAPABILITIES.items()
        if not held >> bit & 1
    ]


def _programs(roots: set[str]) -> list[str]:
    absent = {program: package for program, package in _PACKAGES.items() if not is_installed(program)}
    without_sshd = {root for root in roots if not os.path.lexists(Path(root, SSHD))}
    if "/" in without_sshd:
        absent["sshd"] = "openssh-server"
    return [
        *(
            f"the program {program}. Install it: apt-get install {package}"
            for program, package in absent.items()
        ),
        *(
            f"{Path(root, SSHD)}. Install openssh-server in that root"
            for root in sorted(without_sshd - {"/"})
        ),
    ]


def _kernel_parts() -> list[str]:
    trials = {
        "veth": ["unshare", "--net", "ip", "link", "add", "type", "veth"],
        "overlay": ["unshare", "--mount", "sh", "-c", _TRY_OVERLAY],
    }
    if best_backend() != NETEM:
        trials["tun (or sch_netem)"] = ["unshare", "--net", "ip", "tuntap", "add", "mode", "tun"]
    return [
        f"the kernel module {module} ({done.stderr.strip()}). Load it with modprobe"
        for module, argv in trials.items()
        if (done := attempt(argv)).returncode
    ]
