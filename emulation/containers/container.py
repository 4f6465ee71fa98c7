"""runc containers. A container's root is mounted in a mount namespace that ends with it."""

import json
import shutil
from pathlib import Path

from emulation.commands import EmulationError, run
from emulation.containers import bundle, cgroups
from emulation.containers.bundle import Machine
from emulation.linux.process import Process
from emulation.processes import Processes, insist
from emulation.state_files import read_state, write_state

# Relative paths, because overlay options cannot hold a comma or a colon. Where the bundle's own file system
# cannot carry an overlay, changes are kept in memory.
_LAUNCH = """
cd "$1" || exit
overlay() {
    mkdir -p layers/upper layers/work &&
    mount -t overlay overlay -o lowerdir=lower,upperdir=layers/upper,workdir=layers/work rootfs
}
overlay 2>/dev/null || { mount -t tmpfs tmpfs layers && overlay; } || exit
exec runc --root runc run --detach --no-new-keyring --pid-file pid "$2"
"""
_LISTENING = f":{bundle.SSH_PORT:04X} 00000000:0000 0A"


def make_key(path: Path) -> str:
    """Make an SSH key unless it is there. Returns the public half, as "type base64"."""
    public = path.with_suffix(".pub")
    if not (public.exists() and public.stat().st_size):  # That half is written last.
        path.unlink(missing_ok=True)
        run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-C", "", "-f", str(path)])
    return public.read_text().strip()


class Container:
    def __init__(self, folder: Path, name: str, processes: Processes) -> None:
        """`name` is unique on this machine, and no other container's name starts with it."""
        self.folder, self.name, self.processes = folder, name, processes

    @property
    def process(self) -> Process | None:
        return self.processes.find(self.name)

    @property
    def host_key(self) -> str:
        return (self.folder / "etc/host_key.pub").read_text().strip()

    def up(self, machine: Machine, client_key: str, hosts_file: Path) -> Process:
        """Start it, or restart it if it differs from `machine`. Its home and host key are kept."""
        configuration = bundle.configuration(machine, self.folder, hosts_file, self.name)
        wanted = {"root": machine.root, "configuration": configuration}
        before = read_state(self.folder / "started.json")
        if before == wanted and (process := self.process):
            return process
        if self.folder.exists():
            self.stop()
        if before and before["root"] != machine.root:
            shutil.rmtree(self.folder / "layers", ignore_errors=True)
        self._write_files(machine, client_key)
        write_state(self.folder / "started.json", wanted)
        # Settled only now: it depends on the terminal that starts it, which is no reason for a restart.
        configuration["linux"]["cgroupsPath"] = cgroups.prepare(self.name)
        (self.folder / "config.json").write_text(json.dumps(configuration))
        return self._launch(machine)

    def stop(self) -> None:
        self.processes.stop(self._launcher)
        cgroups.remove(self.name)
        self.processes.stop(self.name)
        shutil.rmtree(self.folder / "runc", ignore_errors=True)

    @property
    def _launcher(self) -> str:
        return f"{self.name}-launcher"

    def _write_files(self, machine: Machine, client_key: str) -> None:
        for name in ("etc", "home", "rootfs"):
            (self.folder / name).mkdir(parents=True, exist_ok=True)
        for name in ("lower", "pid"):
            (self.folder / name).unlink(missing_ok=True)
        (self.folder / "lower").symlink_to(machine.root)
        make_key(self.folder / "etc/host_key")
        for name, text in {**bundle.files(machine), "authorized_keys": client_key + "\n"}.items():
            (self.folder / "etc" / name).write_text(text)

    def _launch(self, machine: Machine) -> Process:
        argv = ["unshare", "--mount", "sh", "-c", _LAUNCH, "launch", str(self.folder), self.name]
        launcher = self.processes.start(self._launcher, argv)
        insist(lambda: not launcher.is_alive(), f"runc to start {machine.hostname}")
        self.processes.stop(self._launcher)
        try:
            pid = int((self.folder / "pid").read_text())
            insist(lambda: _LISTENING in Path(f"/proc/{pid}/net/tcp").read_text(), "sshd to listen")
            process = Process.of(pid)
        except OSError:
            said = self.processes.log(self._launcher).read_text(errors="replace").strip()[-500:]
            raise EmulationError(f"the container {machine.hostname} did not start: {said}") from None
        self.processes.adopt(self.name, process)
        return process
