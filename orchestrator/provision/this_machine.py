"""What this machine has and lacks for a testbed. Finding out never asks for a password."""

import os
import platform
import shutil
import subprocess
from collections.abc import Iterator
from typing import NamedTuple

from emulation.supported import Lack, unsupported_system
from orchestrator.errors import RunError
from orchestrator.provision.programs import dotted, find_program, version_of


class Finding(NamedTuple):
    name: str
    ok: bool
    found: str
    remedy: str | None = None


def findings(*, ssh: bool = True, broker: bool = True, containers: bool = True) -> list[Finding]:
    """The options leave out what an inventory has no use for. Works on any system."""
    if lack := unsupported_system():
        return [Finding("system", False, f"a live testbed needs {lack.what}", lack.remedy)]
    found = [Finding("system", True, platform.platform()), Finding("python", True, platform.python_version())]
    if ssh or containers:
        found += [_program("ssh", "openssh-client"), _program("ssh-keygen", "openssh-client")]
    if broker:
        found.append(_program("mosquitto", "mosquitto"))
        if found[-1].ok:
            found.append(_apparmor())
    if containers:
        found += [_root(), *_emulator()]
    return found


def _program(name: str, package: str) -> Finding:
    try:
        path = find_program(name, package)
    except RunError as error:
        problem, _, remedy = str(error).partition(". ")
        return Finding(name, False, problem, remedy)
    version = version_of(name, path)
    return Finding(name, True, f"{path}, version {dotted(version)}" if version else path)


def _apparmor() -> Finding:
    from orchestrator.provision.services import apparmor
    from orchestrator.provision.state import states_folder

    mosquitto = find_program("mosquitto", "mosquitto")
    if lack := apparmor.barred_from(states_folder(), mosquitto):
        return Finding("apparmor", False, *lack)
    profile = apparmor.enforced_profile(mosquitto)
    return Finding(
        "apparmor", True, f"'{profile}' allows the broker" if profile else "the broker is not confined"
    )


def _root() -> Finding:
    if os.geteuid() == 0:
        return Finding("root", True, "you are running as root")
    if not shutil.which("sudo"):
        return Finding("root", False, "sudo is not installed", "Install it, or use `kind: local` nodes")
    asked = subprocess.run(["sudo", "-n", "true"], stdin=subprocess.DEVNULL, capture_output=True)
    if asked.returncode:
        return Finding("root", True, "sudo needs a password or a terminal, so it was not tried")
    return Finding("root", True, "sudo works without a password")


def _emulator() -> Iterator[Finding]:
    from emulation import preflight

    lacks: list[Lack] = preflight.seen_without_root({"/"}, ["cpu", "memory"])
    is_root = os.geteuid() == 0
    if is_root and not lacks:
        lacks = preflight.seen_by_root({"/"})
    for lack in lacks:
        yield Finding("emulator", False, f"containers need {lack.what}", lack.remedy)
    if not lacks:
        kernel = "so are the kernel modules" if is_root else "only root can test the kernel modules"
        yield Finding("emulator", True, f"the programs and cgroups that it needs are present; {kernel}")
