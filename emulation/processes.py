"""The emulator's processes. They outlive the command that started them, so each is listed in a file."""

import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from emulation.commands import EmulationError, environment
from emulation.linux.process import Process, start_detached, wait_until
from emulation.namespaces import OWN, namespace_of
from emulation.state_files import read_state, write_state

PATIENCE_SECONDS = 60


def insist(condition: Callable[[], object], what: str) -> None:
    if not wait_until(condition, PATIENCE_SECONDS):
        raise EmulationError(f"waited {PATIENCE_SECONDS} s for {what}")


def as_stored(process: Process) -> list[Any]:
    return [process.pid, f"{process.boot} {process.started}"]


class Processes:
    """The processes of one testbed, by role."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def find(self, role: str) -> Process | None:
        """The process in this role, if it is alive."""
        pid, birth = read_state(self._file(role)) or (0, None)
        if birth is None:
            return None
        boot, started = birth.split()
        process = Process(boot, pid, int(started))
        return process if process.is_alive() else None

    def adopt(self, role: str, process: Process) -> None:
        write_state(self._file(role), as_stored(process))

    def log(self, role: str) -> Path:
        return self.folder / f"{role}.log"

    def start(self, role: str, argv: Sequence[str], *, pass_fds: Sequence[int] = ()) -> Process:
        self.folder.mkdir(parents=True, exist_ok=True)
        with self.log(role).open("wb") as log:
            remember = partial(self.adopt, role)
            return start_detached(argv, log, remember, cwd="/", env=environment(), pass_fds=pass_fds)

    def hold_namespace(self, role: str) -> Process:
        """A new network namespace, which ends with its process and needs no mount."""
        holder = self.start(role, ["unshare", "--net", "sleep", "infinity"])

        def has_left_ours() -> bool:
            with suppress(FileNotFoundError, ProcessLookupError):
                return os.readlink(namespace_of(holder)) != os.readlink(OWN)
            raise EmulationError(f"cannot make a network namespace: {self.log(role).read_text().strip()}")

        insist(has_left_ours, "a network namespace")
        return holder

    def stop(self, role: str) -> None:
        if process := self.find(role):
            process.stop(kill=True)
            insist(lambda: not process.is_alive(), f"process {process.pid} to end")
        self._file(role).unlink(missing_ok=True)

    def stop_all(self) -> None:
        with ThreadPoolExecutor(32) as pool:  # A container takes a while to end.
            list(pool.map(self.stop, [path.stem for path in self.folder.glob("*.json")]))

    def _file(self, role: str) -> Path:
        return self.folder / f"{role}.json"


def python_module(name: str) -> list[str]:
    """The command that runs a module of this package, wherever the package is.

    It needs no virtual environment, and root leaves no bytecode in the user's folders.
    """
    code = f"import sys; sys.path.append(sys.argv.pop(1)); from emulation.{name} import main; main()"
    python, packages = os.path.realpath(sys.executable), Path(__file__).resolve().parent.parent
    return [python, "-I", "-S", "-B", "-c", code, str(packages)]
