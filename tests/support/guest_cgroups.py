"""Runs under QEMU: containers on cgroup v2, started from where Docker and systemd put a process."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from emulation import preflight, processes
from emulation.commands import attempt, run
from emulation.containers.bundle import Machine
from emulation.containers.cgroups import MOUNT
from emulation.site import Site

_JOIN = "mkdir -p {0}; echo $$ >{0}/cgroup.procs; sleep 9999 >/dev/null & "
_OWN_VIEW = """exec unshare --cgroup --mount sh -ec 'cd /; umount {0}; mount -t cgroup2 {1} none {0}; {2}
    cd $0; exec "$@"' "$PROJECT" "$@" """
SESSION = "user.slice/user-1000.slice/user@1000.service/app.slice"


def _docker(cgroup, options="", first=""):
    return _JOIN.format(cgroup) + _OWN_VIEW.format(MOUNT, options, first)


PLACES = {
    "docker": _docker("docker-1"),
    "docker after a failed start": _docker(
        "docker-2", first=f"echo +cpu +pids >{MOUNT}/cgroup.subtree_control"
    ),
    "session": _JOIN.format(f"{SESSION}/terminal.scope") + 'cd $PROJECT; exec "$@"',
    "below a busy cgroup": _JOIN.format("busy") + _JOIN.format("busy/inner") + 'cd $PROJECT; exec "$@"',
    "read-only": _docker("docker-3", options="-o ro"),
    "no memory controller": "mkdir bare; echo +cpu >bare/cgroup.subtree_control; " + _docker("bare/docker"),
}


def cgroup_of(pid):
    return Path(f"/proc/{pid}/cgroup").read_text().strip().removeprefix("0::")


def try_a_container():
    if missing := preflight.missing(["/"], ["cpu", "memory"]):
        return {"missing": missing}
    with tempfile.TemporaryDirectory() as folder:
        site, before = Site(Path(folder, "site")), cgroup_of("self")
        site.up({"box": Machine("box", cpus=0.5, memory=64 * 2**20)}, {})
        cgroup = cgroup_of(site.process("box").pid)
        if (MOUNT / SESSION).exists():  # as systemd does when it reloads
            attempt(["sh", "-c", f"echo -cpu >{MOUNT / SESSION}/cgroup.subtree_control"])
        inside = ["sh", "-c", f'echo $$ >{MOUNT}{cgroup}/cgroup.procs; "$@"; echo $?', "inside"]
        filled = [
            run([*inside, "dd", "if=/dev/zero", "of=/dev/null", f"bs={size}", "count=1"])
            for size in ("8M", "99M")
        ]
        run([*inside, "timeout", "1", "sh", "-c", "while :; do :; done"])
        counts = dict(line.split() for line in Path(f"{MOUNT}{cgroup}/cpu.stat").read_text().splitlines())
        found = {
            "cgroup": cgroup,
            "cpu.max": Path(f"{MOUNT}{cgroup}/cpu.max").read_text().strip(),
            "throttled": int(counts["nr_throttled"]),
            "statuses": list(map(int, filled)),
            "caller": [before, cgroup_of("self")],
        }
        site.down()
        return {**found, "left": [str(path) for path in MOUNT.rglob("edgebed*")]}


def from_each_place():
    (MOUNT / "cgroup.subtree_control").write_text("+cpu +memory +pids")
    found = {}
    for name, script in PLACES.items():
        command = [sys.executable, "-S", "-B", "-m", __spec__.name, "here"]
        shell = ["sh", "-ec", f"PROJECT=$PWD; cd {MOUNT}; {script}", "place"]
        found[name] = json.loads(
            subprocess.run([*shell, *command], stdout=subprocess.PIPE, check=True).stdout
        )
    return found


if __name__ == "__main__":
    processes.PATIENCE_SECONDS = 300
    print(json.dumps(try_a_container() if sys.argv[1:] else from_each_place()))
