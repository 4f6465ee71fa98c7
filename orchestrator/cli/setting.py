"""What comes before any command: is this a system for it, and as whom does it run?"""

import os
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from itertools import takewhile
from pathlib import Path
from typing import Any

from emulation.supported import unsupported_system
from orchestrator.cli.sudo_caller import Caller, owner_of
from orchestrator.errors import InputError, RunError
from orchestrator.network.linux import require_linux

_NEED_LINUX = {
    "demo",
    "deploy",
    "status",
    "logs",
    "ssh",
    "exec",
    "copy",
    "down",
    "run",
    "measure",
    "front",
    "purge",
}
_MARKER = "experiment.json"  # of a result folder
_UNIX_MODULES = {"fcntl", "grp", "pwd", "resource", "termios"}
_SAVES_NO_BYTECODE = sys.dont_write_bytecode


def spare_the_callers_folders() -> None:
    """As early as can be, since every import may write."""
    if caller := Caller.find():
        sys.dont_write_bytecode = True
        caller.give_bytecode()


def in_its_setting(command: Callable[..., None]) -> Callable[..., None]:
    name = command.__name__.partition("_")[0]

    @wraps(command)
    def carry_out(**options: Any) -> None:
        if name in _NEED_LINUX and not (name == "run" and (options["dry_run"] or options["dask"])):
            require_linux()
        inventory = options.get("inventory") or options.get("inventory_file")
        out = None if options.get("dry_run") else options.get("out")
        try:
            with _as_the_caller(name, inventory if name in _NEED_LINUX else None, out, options.get("folder")):
                _refuse_roots_folder(out)
                command(**options)
        except ModuleNotFoundError as error:
            if error.name not in _UNIX_MODULES:
                raise
            raise RunError(f"`{name}` needs Linux or macOS. On Windows, run Edgebed in WSL 2") from None

    return carry_out


@contextmanager
def _as_the_caller(
    name: str, inventory: Path | None, out: Path | None, folder: Path | None
) -> Iterator[None]:
    """Under sudo, only the emulator stays root."""
    caller = Caller.find()
    if caller is None:
        yield
        return
    if out:
        _make_room(caller, out)
    results = out or folder
    if results and owner_of(results / _MARKER) == 0:
        _give_results(caller, results.resolve())
        print(f"{results} belonged to root, and now belongs to {caller.name}.", file=sys.stderr)
    if reason := _reason_to_stay_root(caller, name, inventory):
        print(f"This command runs as root, not as {caller.name}: {reason}.", file=sys.stderr)
        os.environ["PYTHONDONTWRITEBYTECODE"] = "1"
        if out:
            with caller.acting(), suppress(OSError):
                out.absolute().parent.mkdir(parents=True, exist_ok=True)
        try:
            yield
        finally:
            if results and os.path.exists(results / _MARKER):
                _give_results(caller, results.resolve())
        return
    if name in {*_NEED_LINUX, "doctor", "stop"} and not unsupported_system():
        from emulation.root.calls import keep_root

        _give_own_folders(caller, inventory)
        keep_root()
    caller.become()
    sys.dont_write_bytecode = _SAVES_NO_BYTECODE
    yield


def _reason_to_stay_root(caller: Caller, name: str, inventory: Path | None) -> str | None:
    for code in (sys.executable, os.__file__, __file__):
        if not caller.may(os.R_OK, code):
            return f"{caller.name} cannot read {code}"
    if inventory and _is_roots_testbed(caller, name, inventory):
        return f"root deployed {inventory} with its own SSH keys. After `down`, you no longer need sudo"
    return None


def _is_roots_testbed(caller: Caller, name: str, inventory: Path) -> bool:
    """Its processes are root's, and boards know it by root's name and state folder."""
    from orchestrator.provision.state import State

    for emulated in (False, True):
        with suppress(RunError):  # HOME is still theirs, and root is barred from it.
            state = State.of(inventory, emulated)
            if owner_of(state.folder) != 0:
                continue
            if state.up or state.active_nodes():
                return True
            if name in ("down", "logs"):  # What it left can still be read and purged.
                return not any(owner_of(each) == caller.uid for each in _state_folders(caller, inventory))
    return False


def _state_folders(caller: Caller, inventory: Path) -> list[Path]:
    from orchestrator.provision.state import State, states_folder

    names = [State.name_for(inventory, emulated) for emulated in (False, True)]
    with caller.acting():
        return [states_folder() / name for name in names]


def _give_own_folders(caller: Caller, inventory: Path | None) -> None:
    """A sudo that keeps HOME let earlier releases make these as root."""
    from orchestrator.provision.state import states_folder, user_folder

    with caller.acting():
        states, cache = states_folder(), user_folder("XDG_CACHE_HOME", ".cache")
    caller.give(states)
    for folder in [cache, *(_state_folders(caller, inventory) if inventory else [])]:
        if owner_of(folder) == 0:
            caller.give_tree(folder)


def _make_room(caller: Caller, out: Path) -> None:
    """With sudo, results may go where only root can write."""
    with suppress(OSError):  # The command says why it cannot write there.
        absent = [path for path in (out, *out.absolute().parents) if not path.exists()]
        place = absent[-1].absolute().parent if absent else out
        if not caller.may(os.W_OK, place) and (absent or not any(out.iterdir())):
            out.mkdir(parents=True, exist_ok=True)
            for path in (out, *absent):
                caller.give(path)


def _give_results(caller: Caller, folder: Path) -> None:
    """With the folder around it, such as results/, if root made that among theirs."""
    caller.give_tree(folder)
    if owner_of(folder.parent.parent) == caller.uid and not os.path.ismount(folder.parent):
        caller.give(folder.parent)


def _refuse_roots_folder(out: Path | None) -> None:
    """An earlier run under sudo leaves one among the user's own."""
    if out is None or os.name != "posix":
        return
    places = [path for path in (out.absolute(), *out.absolute().parents) if os.path.exists(path)]
    roots = list(takewhile(lambda path: owner_of(path) == 0, places))
    if roots and roots != places and not os.access(places[0], os.W_OK):
        remedy = f"sudo chown -R {os.getuid()}:{os.getgid()} {shlex.quote(str(roots[-1]))}"
        raise InputError(f"{roots[-1]} belongs to root. Choose another --out, or make it yours: {remedy}")
