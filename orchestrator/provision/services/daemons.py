"""The processes that a testbed keeps on this machine: broker, origin and tunnels."""

from pathlib import Path

from emulation.linux.files import tail
from emulation.linux.process import Process, start_detached, wait_until
from emulation.namespaces import entered_by
from emulation.root.user_daemons import start_inside
from orchestrator.errors import RunError
from orchestrator.network.testbed_network import explained
from orchestrator.provision.on_node import ports
from orchestrator.provision.state import DeployedDaemon, State

START_SECONDS = 60


class Daemons:
    def __init__(self, state: State) -> None:
        self._state = state

    def log(self, name: str) -> Path:
        return self._state.folder / f"{name}.log"

    def is_alive(self, name: str) -> bool:
        return name in self._state.daemons and self._state.daemons[name].is_alive()

    def port(self, daemon: str, purpose: str) -> int:
        """The same port as last time, unless something else has taken it since."""
        last = self._state.ports.get(purpose)
        if last is None or not (self.is_alive(daemon) or ports.is_free(last)):
            self._state.ports[purpose] = ports.reserve()
        return self._state.ports[purpose]

    def is_current(self, name: str, wanted: DeployedDaemon) -> bool:
        if not self.is_alive(name):
            return False
        same = self._state.daemons[name].model_copy(update={"process": None}) == wanted
        return same and _answers(wanted)

    def start(self, name: str, wanted: DeployedDaemon | None = None) -> None:
        """Start it anew, as `wanted` or as before. `wait` tells when it is ready."""
        self.stop(name)
        daemon = wanted or self._state.daemons[name]

        def remember(process: Process) -> None:
            self._state.daemons[name] = daemon.model_copy(update={"process": process})
            self._state.save()

        namespace, command = entered_by(daemon.command)
        with self.log(name).open("ab") as log, explained():
            if namespace:
                start_inside(namespace, command, self.log(name), self._state.folder, remember)
            else:
                start_detached(command, log, remember, cwd=self._state.folder)

    def wait(self, name: str) -> None:
        daemon = self._state.daemons[name]
        settled = wait_until(lambda: not daemon.is_alive() or _answers(daemon), START_SECONDS)
        if not (settled and daemon.is_alive()):
            raise RunError(
                f"the {name} did not start. The last lines of {self.log(name)} "
                f"are:\n{tail(self.log(name), 5)}"
            )

    def stop(self, name: str, *, kill: bool = False) -> None:
        daemon = self._state.daemons.get(name)
        if daemon and daemon.process:
            daemon.process.stop(kill=kill)

    def remove(self, name: str) -> None:
        self.stop(name)
        self._state.daemons.pop(name, None)


def _answers(daemon: DeployedDaemon) -> bool:
    return daemon.listens_at is None or ports.why_unreachable(*daemon.listens_at) is None
