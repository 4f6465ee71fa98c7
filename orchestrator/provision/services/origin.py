"""Edgebed's own origin server, for a folder of the user's or for generated files."""

import sys
from pathlib import Path

import agent_node
from emulation.linux.files import write_file
from orchestrator.provision.services.daemons import Daemons
from orchestrator.provision.state import LOOPBACK, DeployedDaemon, State, digest

NAME = "origin"
# Runs this very copy of the package, installed or not, from any folder.
LAUNCHER = (
    "import runpy, sys; sys.path.append(sys.argv.pop(1)); "
    "runpy.run_module('agent_node.origin', run_name='__main__', alter_sys=True)"
)


def ensure_origin(state: State, folder: Path, host: str, prefix: list[str], code: str, dry_run: bool) -> bool:
    """Whether it had to be started. `prefix` puts it in the network; `code` names its release."""
    daemons = Daemons(state)
    if dry_run and not daemons.is_alive(NAME):
        return True
    port = daemons.port(NAME, "origin")
    token_file = state.folder / "token"
    program = [sys.executable, "-c", LAUNCHER, str(Path(agent_node.__file__).parents[1])]
    options = ["--folder", str(folder), "--host", host, "--port", str(port), "--token-file", str(token_file)]
    wanted = DeployedDaemon(
        command=[*prefix, *program, *options],
        fingerprint=digest(code, state.token),
        listens_at=(LOOPBACK if host == "0.0.0.0" else host, port),
    )
    if daemons.is_current(NAME, wanted):
        return False
    if not dry_run:
        state.generated_folder.mkdir(exist_ok=True)
        write_file(token_file, state.token)
        daemons.start(NAME, wanted)
    return True
