"""Finding out what this machine lacks, before anything is changed."""

import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from emulation.commands import attempt, is_installed
from emulation.containers import cgroups
from emulation.containers.bundle import SSHD
from emulation.root.calls import needs_root, obtain_root
from emulation.shaping.shaper import NETEM, best_backend
from emulation.supported import Lack

_PACKAGES = {
    "runc": "runc",
    "ip": "iproute2",
    "tc": "iproute2",
    "nsenter": "util-linux",
    "unshare": "util-linux",
    "mount": "mount",
    "ssh-keygen": "openssh-client",
}
_OLD_RUNC = re.compile(r"runc version (0\.\S*|1\.0\.0[-~]rc(\d|10|9[0-2])\b)")  # without cgroup v2
_CAPABILITIES = {"CAP_NET_ADMIN": 12, "CAP_SYS_ADMIN": 21}
_TRY_OVERLAY = (
    "mount -t tmpfs tmpfs /run && cd /run && mkdir a b c && mount -t overlay overlay -o lowerdir=a:b c"
)


def missing(roots: Iterable[str], controllers: Collection[str] = ()) -> list[str]:
    """What stands in the way of containers with these root folders and limits, each with its remedy."""
    roots = set(roots)
    found = seen_without_root(roots, controllers)
    if not found:  # Only now is it worth a password.
        obtain_root()
        found = seen_by_root(roots)
    return [*map(str, found)]


def seen_without_root(roots: set[str], controllers: Collection[str]) -> list[Lack]:
    return [*_capabilities(), *_programs(roots)] or [*_runc(), *cgroups.lacks(controllers), *_visibility()]


@needs_root
def seen_by_root(roots: set[str]) -> list[Lack]:
    return _programs(roots) or _kernel_parts()  # Root has a path of its own.


def _capabilities() -> list[Lack]:
    kind = "CapEff:" if os.geteuid() == 0 else "CapBnd:"  # the most that sudo could give
    held = int(Path("/proc/self/status").read_text().partition(kind)[2].split()[0], 16)
    return [
        Lack(f"the capability {name}", "If this is itself a container, start it with --privileged")
        for name, bit in _CAPABILITIES.items()
        if not held >> bit & 1
    ]


def _programs(roots: set[str]) -> list[Lack]:
    absent = {program: package for program, package in _PACKAGES.items() if not is_installed(program)}
    without_sshd = {root for root in roots if _is_absent(Path(root, SSHD))}
    if "/" in without_sshd:
        absent["sshd"] = "openssh-server"
    return [
        *(
            Lack(f"the program {program}", f"Install it: apt-get install {package}")
            for program, package in absent.items()
        ),
        *(
            Lack(str(Path(root, SSHD)), "Install openssh-server in that root")
            for root in sorted(without_sshd - {"/"})
        ),
    ]


def _is_absent(path: Path) -> bool:
    try:
        path.lstat()
    except PermissionError:
        return os.geteuid() == 0  # Root will look again.
    except OSError:
        return True
    return False


def _runc() -> list[Lack]:
    old = _OLD_RUNC.match(attempt(["runc", "--version"]).stdout)
    return [Lack(f"runc 1.0 or later, and this is {old[1]}", "Upgrade it")] if old else []


def _visibility() -> list[Lack]:
    """Whether a container is running is read from /proc, without root."""
    if os.path.exists("/proc/1/stat"):
        return []
    return [
        Lack("root's processes to be visible in /proc", "Join the group that its `gid=` mount option names")
    ]


def _kernel_parts() -> list[Lack]:
    trials = {
        "veth": ["unshare", "--net", "ip", "link", "add", "type", "veth"],
        "overlay": ["unshare", "--mount", "sh", "-c", _TRY_OVERLAY],
    }
    if best_backend() != NETEM:
        trials["tun (or sch_netem)"] = ["unshare", "--net", "ip", "tuntap", "add", "mode", "tun"]
    return [
        Lack(f"the kernel module {module} ({done.stderr.strip()})", "Load it with modprobe")
        for module, argv in trials.items()
        if (done := attempt(argv)).returncode
    ]
