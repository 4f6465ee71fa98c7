"""Starting a process of the user's in a network namespace, which only root can enter."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from emulation.commands import EmulationError
from emulation.linux.process import Process, gated
from emulation.namespaces import inside
from emulation.root.calls import held_by_root

# The folder and the log are opened as the user, since root may be barred from them.
_SETTLE = ["/bin/sh", "-c", 'exec >>"$1" 2>&1 && cd "$2" && shift 2 && exec "$@"', "edgebed"]


def start_inside(
    namespace: str, command: Sequence[str], log: Path, folder: Path, remember: Callable[[Process], object]
) -> None:
    """As `start_detached`, with this process's user, groups and environment."""
    as_me: dict[str, Any] = {"env": dict(os.environ)}
    if os.geteuid() != 0:
        as_me |= {"user": os.geteuid(), "group": os.getegid(), "extra_groups": os.getgroups()}
    with _gated_inside(namespace, [*_SETTLE, str(log), str(folder), *command], as_me) as process:
        remember(process)


@held_by_root
@contextmanager
def _gated_inside(namespace: str, command: list[str], options: dict[str, Any]) -> Iterator[Process]:
    if not os.path.exists(namespace):
        raise EmulationError("the emulated network is not up. Deploy again")
    with open(os.devnull, "wb") as nowhere, inside(namespace), gated(command, nowhere, **options) as process:
        yield process
