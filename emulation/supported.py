"""Which systems can run a testbed. This module can be imported on any."""

import os
import platform
import sys
from typing import NamedTuple


class Lack(NamedTuple):
    what: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.what}. {self.remedy}"


def unsupported_system() -> Lack | None:
    name = {"darwin": "Darwin", "win32": "Windows"}.get(sys.platform) or platform.system()
    if name == "Windows":
        return Lack("Linux, and this is Windows", "Run Edgebed in WSL 2")
    if name != "Linux":
        name = "macOS" if name == "Darwin" else name
        return Lack(f"Linux, and this is {name}", "Run Edgebed in a Linux virtual machine, or use `simulate`")
    if platform.release().endswith("-Microsoft"):  # WSL 2 has a real kernel, named microsoft-standard.
        return Lack("a Linux kernel, and this is WSL 1", "In Windows, run: wsl --set-version DISTRIBUTION 2")
    if not os.path.exists("/proc/sys/kernel/random/boot_id"):
        return Lack("Linux's /proc, which is missing here", "Mount it, or use `simulate`")
    return None
