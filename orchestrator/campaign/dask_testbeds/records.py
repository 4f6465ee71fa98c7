"""The testbeds of this machine's workers. Each has a file, locked by its keeper for as long as that lives.

The file stands where an inventory's path would: the testbed's state is known by it.
"""

import fcntl
import platform
import secrets
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from emulation.linux.files import folder_lock
from orchestrator.errors import EdgebedError, RunError
from orchestrator.provision.deployed import DeployedTestbed
from orchestrator.provision.state import digest, states_folder


def _folder() -> Path:
    """Machines may share a home folder, and none can take down another's containers."""
    return states_folder() / f"dask-{digest(platform.node())}"


@contextmanager
def new_record() -> Iterator[Path]:
    """Afterwards it counts as abandoned."""
    path = _folder() / f"worker-{secrets.token_hex(4)}"
    with ExitStack() as held:
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with folder_lock(path.parent):
                fcntl.flock(held.enter_context(path.open("x")), fcntl.LOCK_EX)
        except OSError as error:
            raise RunError(f"{path.parent}: {error.strerror}. Set XDG_STATE_HOME to a local folder") from None
        yield path


@contextmanager
def turn(*, alone: bool) -> Iterator[None]:
    """Among this machine's keepers, once one has a record. Deploys may overlap, but not with a link check."""
    with (_folder() / "turns").open("a+") as file:
        fcntl.flock(file, fcntl.LOCK_EX if alone else fcntl.LOCK_SH)
        yield


def clear_abandoned(notice: Callable[[str], None]) -> None:
    """Takes down the testbeds whose keepers are gone, and removes their state."""
    with ExitStack() as held:
        for path in _take_abandoned(held):
            try:
                with DeployedTestbed(path, emulate=True) as testbed:
                    testbed.down(purge=True)
                path.unlink()
            except EdgebedError as error:
                notice(
                    f"warning: a testbed could not be taken down ({error}). On that worker's machine, run: "
                    f"orchestrator down --purge {path}"
                )


def _take_abandoned(held: ExitStack) -> list[Path]:
    taken = []
    with suppress(OSError), folder_lock(_folder()):
        for path in _folder().glob("worker-*"):
            with suppress(OSError):
                fcntl.flock(held.enter_context(path.open("r+")), fcntl.LOCK_EX | fcntl.LOCK_NB)
                taken += [path] if path.exists() else []  # else another process has just cleared it
    return taken
