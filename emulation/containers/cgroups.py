"""Where containers get their cgroups, and how these are removed.

In cgroup v2, a cgroup that holds processes cannot pass limits on to its children. Only the machine's root
cgroup is exempt, and the one that a Docker container sees as its root is not.
"""

import os
import signal
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from emulation.linux.files import folder_lock
from emulation.processes import insist
from emulation.supported import Lack

MOUNT = Path("/sys/fs/cgroup")
_FIRST_NAMESPACE = 0xEFFFFFFB  # the inode of the machine's own cgroup namespace
_V1_LIMITS = {"cpu": "cpu/cpu.cfs_quota_us", "memory": "memory/memory.limit_in_bytes"}
_KEYS = {"cpu": "cpus", "memory": "memory"}


def lacks(controllers: Collection[str]) -> list[Lack]:
    """What would keep containers from starting with limits from these controllers."""
    hierarchy = MOUNT if _is_v2() else MOUNT / "devices"
    if not hierarchy.exists() or os.statvfs(hierarchy).f_flag & os.ST_RDONLY:
        return [Lack(f"cgroups, writable at {MOUNT}", "If this is a container, start it with --privileged")]
    if _root_is_occupied() and not (_has_own_namespace() and "0" not in _words(MOUNT, "procs")):
        return [
            Lack(
                f"a cgroup without processes, but {MOUNT} has processes from outside this container",
                "Start this container with --cgroupns=private",
            )
        ]
    offered = (
        _words(MOUNT, "controllers")
        if _is_v2()
        else [name for name, file in _V1_LIMITS.items() if (MOUNT / file).exists()]
    )
    return [
        Lack(
            f"the cgroup controller {name}, which {MOUNT} does not offer",
            f"Boot with cgroup_enable={name}, or take `{_KEYS[name]}` out of the inventory",
        )
        for name in sorted({*controllers} - {*offered})
    ]


def prepare(name: str) -> str:
    """Returns runc's `cgroupsPath`: as near to this process as can be, to stay within its limits."""
    if not _is_v2():
        return name
    with folder_lock(MOUNT):
        if _root_is_occupied() and _has_own_namespace():
            insist(_vacate_root, f"the processes in {MOUNT} to move to a cgroup below it")
    own = Path(Path("/proc/self/cgroup").read_text().partition("0::")[2].partition("\n")[0])
    parent = MOUNT
    for part in own.parts[1:-1]:
        if part == ".." or not _can_pass_limits_on(parent / part):
            break
        parent /= part
    # systemd turns off the controllers that it has no use for, unless a cgroup below passes them on.
    return str("/" / parent.relative_to(MOUNT) / name / "limits")


def remove(prefix: str) -> None:
    """End every process in and below the cgroups whose names start so, and remove them."""

    def is_removed(cgroup: Path) -> bool:
        try:
            for child in filter(Path.is_dir, cgroup.iterdir()):
                is_removed(child)
            for pid in _words(cgroup, "procs"):
                with suppress(ProcessLookupError):
                    if int(pid):  # 0 stands for a process that is hidden from here.
                        os.kill(int(pid), signal.SIGKILL)
            cgroup.rmdir()
        except OSError:
            return not cgroup.exists()
        return True

    walk = os.walk(MOUNT)
    busy = [Path(parent, name) for parent, names, _ in walk for name in names if name.startswith(prefix)]
    insist(lambda: all([is_removed(cgroup) for cgroup in busy]), f"the cgroups {prefix}* to empty")  # noqa: C419


def _words(cgroup: Path, file: str) -> list[str]:
    return (cgroup / f"cgroup.{file}").read_text().split()


def _is_v2() -> bool:
    return (MOUNT / "cgroup.controllers").exists()


def _can_pass_limits_on(cgroup: Path) -> bool:
    return cgroup.is_dir() and _words(cgroup, "type") == ["domain"] and not _words(cgroup, "procs")


def _root_is_occupied() -> bool:
    return (MOUNT / "cgroup.type").exists() and not _can_pass_limits_on(MOUNT)  # The real root has no type.


def _has_own_namespace() -> bool:
    return os.stat("/proc/self/ns/cgroup").st_ino != _FIRST_NAMESPACE


def _vacate_root() -> bool:
    """Moves a container's processes one level down, where the same limits bind them."""
    control, refuge = MOUNT / "cgroup.subtree_control", MOUNT / "init"
    try:
        # After a failed start runc leaves some controllers on, and then no child can take a process.
        control.write_text(" ".join(f"-{name}" for name in _words(MOUNT, "subtree_control")))
        refuge.mkdir(exist_ok=True)
        for pid in _words(MOUNT, "procs"):
            with suppress(ProcessLookupError):
                (refuge / "cgroup.procs").write_text(pid)
        control.write_text(" ".join(f"+{name}" for name in _words(MOUNT, "controllers")))
    except OSError:  # One of them has forked meanwhile.
        return False
    return _can_pass_limits_on(MOUNT)
