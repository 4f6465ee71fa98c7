"""Runs a module of this project under a kernel that has netem, cgroup v2 and AppArmor."""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

KERNEL = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "edgebed-tests" / "netem-kernel"
PROJECT = Path(__file__).resolve().parents[1]
MACHINE = "-accel tcg -m 512 -nic none -nodefaults -nographic -no-reboot"
# The guest's clock counts its instructions, a nanosecond each, and jumps over idle time. So what it
# measures does not depend on how slowly, or how unevenly, the host runs it.
OWN_CLOCK = "-icount shift=0,sleep=off"
BOOT = "console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests init_on_alloc=0 nokaslr"


def kernel_is_prepared():
    return (KERNEL / "made-by").exists()


def run_in_guest(module, *arguments, timeout=900, own_clock=True):
    """Returns what the module prints, as JSON. The guest has no network, and sees this machine's files."""
    command = shlex.join([os.path.realpath(sys.executable), "-S", "-B", "-m", module, *arguments])
    with tempfile.TemporaryDirectory() as job:
        Path(job, "script").write_text(
            f"export PATH=/usr/sbin:/usr/bin:/sbin:/bin TMPDIR=/run; cd {shlex.quote(str(PROJECT))}\n"
            f"ip link set lo up; {command} >/run/job/output\n"
        )
        done = subprocess.run(
            [
                *["qemu-system-x86_64", *MACHINE.split(), "-serial", "stdio", "-append", BOOT],
                *(OWN_CLOCK.split() if own_clock else []),
                *["-kernel", KERNEL / "kernel", "-initrd", KERNEL / "initramfs"],
                *["-virtfs", "local,path=/,mount_tag=root,security_model=none,readonly=on,multidevs=remap"],
                *["-virtfs", f"local,path={job},mount_tag=job,security_model=none"],
            ],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=timeout,
        )
        try:
            return json.loads(Path(job, "output").read_text())
        except (OSError, ValueError):
            raise RuntimeError(f"the guest gave no result:\n{done.stdout[-4000:]}{done.stderr}") from None
