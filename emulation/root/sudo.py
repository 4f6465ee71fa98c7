"""Starting the worker through sudo.

sudo itself ends at once, and the worker connects back. So it does not matter what sudo does to terminals,
signals and open files, nor when its timestamp expires.
"""

import os
import secrets
import shutil
import socket
import struct
import subprocess
import sys
from contextlib import suppress

from emulation.commands import EmulationError
from emulation.processes import python_module
from emulation.root import worker

WHY = (
    "Containers and their network need root, so sudo asks for your password. Everything "
    "else runs as your own user."
)
_GRANTED, _STARTED = "granted", "the worker has started"
_AS_ROOT = ["/bin/sh", "-c", f'echo {_GRANTED}; exec env "$@" 2>&1', "edgebed-emulator"]
_CREDENTIALS = struct.Struct("iII")


class NoRoot(EmulationError):
    """sudo is absent, cannot ask, or has refused."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return (
            f"containers need root, and {self.cause}. Run this in a terminal as a user who may use sudo, "
            "or allow sudo with NOPASSWD, or use `kind: local` nodes"
        )


def start_worker() -> socket.socket:
    """Returns the connection to it."""
    if not shutil.which("sudo"):
        raise NoRoot("sudo is not installed")
    name = f"edgebed-{secrets.token_hex(16)}"
    libraries = [f"{key}={value}" for key, value in os.environ.items() if key == "LD_LIBRARY_PATH"]
    command = [*_AS_ROOT, *libraries, *python_module("root.sudo"), name, str(os.geteuid())]
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(f"\0{name}")  # No file, since root may be barred from the user's folders.
        listener.listen()
        said = _through_sudo(command)
        listener.setblocking(False)
        with suppress(BlockingIOError):
            while _STARTED in said:
                connection = listener.accept()[0]
                if _user_behind(connection) == 0:
                    return connection
                connection.close()
    python, *_, checkout = python_module("root.sudo")
    raise EmulationError(
        f"containers need root, and under sudo the emulator did not start ({_last_line(said)}). Root must be "
        f"able to read {checkout} and to run {python}. If your home is on NFS, move them to a local disk"
    )


def _through_sudo(command: list[str]) -> str:
    """Returns what the command printed."""

    def sudo(*options: str, stderr: int | None) -> tuple[str, str]:
        argv, quiet, pipe = ["sudo", *options, "--", *command], subprocess.DEVNULL, subprocess.PIPE
        # Unlike `run`, this does not kill sudo at Ctrl-C, which would leave the terminal without echo.
        with subprocess.Popen(
            argv, stdin=quiet, stdout=pipe, stderr=stderr, errors="replace", cwd="/"
        ) as child:
            return child.communicate()

    said, complaint = sudo("-n", stderr=subprocess.PIPE)
    if _GRANTED not in said:
        has_terminal = _has_terminal()
        if not (has_terminal or os.environ.get("SUDO_ASKPASS")):
            raise NoRoot(f"there is no terminal at which sudo could ask ({_last_line(complaint)})")
        print(WHY, file=sys.stderr, flush=True)
        said, _ = sudo(*([] if has_terminal else ["-A"]), stderr=None)
        if _GRANTED not in said:
            raise NoRoot("sudo refused to give it")
    return said.partition(_GRANTED)[2]


def _has_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDWR))
    except OSError:
        return False
    return True


def _last_line(text: str) -> str:
    return (text.strip().splitlines() or ["it said nothing"])[-1]


def _user_behind(connection: socket.socket) -> int:
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    return int(_CREDENTIALS.unpack(credentials)[1])


def main() -> None:
    """What sudo runs."""
    name, user = sys.argv[1:]
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as connection:
        connection.connect(f"\0{name}")
        # Anyone can read the name, and take it if the command is killed while sudo asks.
        if _user_behind(connection) != int(user):
            sys.exit("another user holds the socket")
        worker.start(connection)
    print(_STARTED)
