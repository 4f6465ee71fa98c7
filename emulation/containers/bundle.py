"""What runc needs to start a machine that runs sshd: its configuration and its files."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emulation.commands import SYSTEM_PATH

USER, HOME, SSH_PORT = "root", "/home/board", 22
SSHD = "usr/sbin/sshd"
_KEYS = "/run/board"
# The kernel's 100 ms would stall a throttled node for longer than most links delay it.
_CPU_PERIOD_US, _LEAST_QUOTA_US = 20_000, 1000
_CAPABILITIES = (
    "AUDIT_WRITE CHOWN DAC_OVERRIDE FOWNER FSETID KILL NET_BIND_SERVICE NET_RAW SETGID SETUID SYS_CHROOT"
)


@dataclass(frozen=True)
class Machine:
    hostname: str
    cpus: float | None = None
    memory: int | None = None
    root: str = "/"  # the folder that it sees as its own root; nothing is written there
    programs: tuple[str, ...] = ()  # of the host, to be found at the same path whatever disk they are on


def files(machine: Machine) -> dict[str, str]:
    """By name in the bundle's `etc` folder."""
    root = Path(machine.root)
    shell = "/bin/bash" if os.path.lexists(root / "bin/bash") else "/bin/sh"
    passwd = root / "etc/passwd"
    accounts = passwd.read_text(errors="replace").splitlines() if passwd.is_file() else []
    others = [line for line in accounts if not line.startswith((f"{USER}:", "sshd:"))]
    own = [f"{USER}:x:0:0::{HOME}:{shell}", "sshd:x:65533:65534::/run/sshd:/usr/sbin/nologin"]
    settings = {
        "Port": SSH_PORT,
        "AddressFamily": "inet",
        "HostKey": f"{_KEYS}/host_key",
        "AuthorizedKeysFile": f"{_KEYS}/authorized_keys",
        "AuthenticationMethods": "publickey",
        "StrictModes": "no",
        "PidFile": "none",
        "PrintMotd": "no",
        "Subsystem": "sftp internal-sftp",
        "SetEnv": f'"PATH={SYSTEM_PATH}:{sys.base_prefix}/bin"',  # A host may have no other Python.
    }
    return {
        "passwd": "\n".join([*own, *others, ""]),
        "shadow": f"{USER}:*:19000::::::\n",
        "sshd_config": "".join(f"{key} {value}\n" for key, value in settings.items()),
    }


def configuration(machine: Machine, bundle: Path, hosts_file: Path, cgroup: str) -> dict[str, Any]:
    capabilities = [f"CAP_{name}" for name in _CAPABILITIES.split()]
    return {
        "ociVersion": "1.0.2",
        "hostname": machine.hostname,
        "root": {"path": "rootfs"},
        "process": {
            "args": [f"/{SSHD}", "-D", "-e", "-f", f"{_KEYS}/sshd_config"],
            "env": [f"PATH={SYSTEM_PATH}"],
            "cwd": "/",
            "user": {"uid": 0, "gid": 0},
            "capabilities": dict.fromkeys(["bounding", "effective", "permitted"], capabilities),
        },
        "mounts": _mounts(machine, bundle, hosts_file),
        "linux": {
            "namespaces": [{"type": kind} for kind in ("pid", "network", "ipc", "uts", "mount", "cgroup")],
            "cgroupsPath": cgroup,
            "resources": _resources(machine),
            "readonlyPaths": ["/proc/sys", "/proc/sysrq-trigger"],
        },
    }


def _resources(machine: Machine) -> dict[str, Any]:
    resources: dict[str, Any] = {"devices": [{"allow": False, "access": "rwm"}]}
    if machine.cpus:
        period = min(max(_CPU_PERIOD_US, round(_LEAST_QUOTA_US / machine.cpus)), 10**6)
        resources["cpu"] = {"period": period, "quota": max(_LEAST_QUOTA_US, round(machine.cpus * period))}
    if machine.memory:
        resources["memory"] = {"limit": machine.memory}
        if _can_limit_swap():
            resources["memory"]["swap"] = machine.memory  # memory and swap together
    return resources


def _can_limit_swap() -> bool:
    signs = ("cgroup.controllers", "memory/memory.memsw.limit_in_bytes")
    return any(Path("/sys/fs/cgroup", sign).exists() for sign in signs)


def _mounts(machine: Machine, bundle: Path, hosts_file: Path) -> list[dict[str, Any]]:
    def fresh(kind: str, place: str, *options: str) -> dict[str, Any]:
        return {"type": kind, "source": kind, "destination": place, "options": ["nosuid", *options]}

    def bound(source: Path, place: str | Path, access: str = "ro") -> dict[str, Any]:
        return {"type": "bind", "source": str(source), "destination": str(place), "options": ["bind", access]}

    # Programs for another processor read this file, so a root folder for one may bring its own.
    cpuinfo = Path(machine.root, "proc/cpuinfo")
    return [
        fresh("proc", "/proc"),
        *([bound(cpuinfo, "/proc/cpuinfo")] if machine.root != "/" and cpuinfo.is_file() else []),
        fresh("tmpfs", "/dev", "mode=755"),
        fresh("devpts", "/dev/pts", "newinstance", "ptmxmode=0666", "mode=0620"),
        fresh("tmpfs", "/dev/shm", "mode=1777"),
        fresh("sysfs", "/sys", "ro"),
        fresh("cgroup", "/sys/fs/cgroup", "ro"),
        fresh("tmpfs", "/run", "mode=755"),
        fresh("tmpfs", "/run/sshd", "mode=755"),
        *(bound(folder, folder) for folder in _on_other_disks(machine)),
        bound(bundle / "etc", _KEYS),
        bound(bundle / "etc/passwd", "/etc/passwd"),
        bound(bundle / "etc/shadow", "/etc/shadow"),
        bound(hosts_file, "/etc/hosts"),
        bound(bundle / "home", HOME, "rw"),
    ]


def _on_other_disks(machine: Machine) -> list[Path]:
    """An overlay of / shows one file system only."""
    if machine.root != "/":
        return []
    named = [Path(program) for program in machine.programs if Path(program).is_absolute()]
    prefixes = [path.parent.parent for program in named for path in (program, program.resolve())]
    folders = {Path("/usr"), Path("/usr/local"), Path("/opt"), Path(sys.base_prefix), *prefixes}
    return sorted(
        folder
        for folder in folders
        if folder.is_dir() and any(map(os.path.ismount, [folder, *folder.parents][:-1]))
    )
