"""Starts, stops and questions the agent of the current release."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import socket
import subprocess
import time
from pathlib import Path
from typing import Any, NamedTuple

from emulation.linux.files import folder_lock, tail
from emulation.linux.process import Process, boot_id, wait_until

from . import StepError, leases
from .autostart import Autostart
from .home import Home

START_SECONDS = 120.0  # a Pi Zero, or an emulated CPU, imports numpy slowly
BROKER_SECONDS = 20.0
DROPPING_SECONDS = 100.0
BOOTING_SECONDS = 120.0  # in which a board that has just come up may start its agent by itself
MAX_LOG_BYTES = 8 * 2**20
TUNNEL_FILE = "tunnel.pid"  # names the sshd that holds the ports of the node's tunnel
LOCKED_OUT = (
    "serves requests, but is not connected to the broker. Check this node's user name "
    "and password at the broker"
)


class Health(NamedTuple):
    """The part of the agent's health response that provisioning uses."""

    release: str
    broker_connected: bool | None
    used: int
    capacity: int
    objects: int


def process(home: Home) -> Process | None:
    """The agent, if it runs. Its start script notes who it is, whoever ran that."""
    return _noted_in(home.pid_file)


def homes(home: Home, testbed: str) -> list[Home]:
    """All of the testbed's on this node. A copied card, or an edited inventory, leaves more than one."""
    found = {home.folder, *home.folder.parent.glob(f"{testbed}-*")}
    return [Home(str(folder)) for folder in sorted(found) if folder.is_dir()]


def health(home: Home) -> Health | None:
    response = health_response(home)
    return Health._make(map(response.get, Health._fields)) if response else None


def health_response(home: Home) -> dict[str, Any] | None:
    try:
        settings = _settings(home)
        response = json.loads(_ask(settings, "GET /_edgebed/health", "", 10)[1])
    except (OSError, ValueError):
        return None
    is_current = isinstance(response, dict) and response.get("release") == settings["release"]
    return response if is_current else None


def drop_objects(folder: str, order: dict[str, Any]) -> int:
    """One round of a purge. Returns how many objects were dropped."""
    home = Home(folder)
    try:
        status, body = _ask(_settings(home), "POST /_edgebed/purge", json.dumps(order), DROPPING_SECONDS)
        if status == b"200":
            return int(json.loads(body)["dropped"])
    except (OSError, ValueError, KeyError, TypeError):
        state = "does not respond" if process(home) else "is not running"
        raise StepError(
            f"its agent {state}, so its cached files were not purged. Run `orchestrator deploy`"
        ) from None
    if status == b"405":
        raise StepError("it runs an older agent, which cannot purge. Run `orchestrator deploy`")
    said = body.decode(errors="replace").strip()[:200] or "nothing"
    raise StepError(f"its agent refused, and said: {said}. Run `orchestrator deploy`")


def launch(home: Home, *, needs_broker: bool) -> None:
    """Start the agent, and return when it is healthy."""
    if home.log.exists() and home.log.stat().st_size > MAX_LOG_BYTES:
        home.log.replace(home.log.with_suffix(".log.1"))
    log_start = home.log.stat().st_size if home.log.exists() else 0
    home.pid_file.unlink(missing_ok=True)
    _spawn(home)
    problem = _await_health(home, needs_broker)
    if problem:
        # Without a traceback's frames, nodes with the same trouble have the same message.
        said = [line for line in tail(home.log, 30, log_start).splitlines() if line[:1].strip()]
        raise StepError(
            f"the agent {problem}. The last line of `orchestrator logs` is: {said[-1] if said else '(empty)'}"
        )


def halt(home: Home, *, kill: bool = False) -> None:
    running, autostart = process(home), Autostart(home)
    if running and kill:
        running.stop(kill=True)
    if autostart.method == "systemd":
        autostart.systemctl("stop")  # also calls off the restart that a kill brings
    if running:
        running.stop()


def kill(folder: str) -> None:
    halt(Home(folder), kill=True)


def restart(folder: str) -> None:
    home = Home(folder)
    with home.locked():
        halt(home)
        launch(home, needs_broker=False)


def revive(folder: str) -> bool:
    """Whether it had to be started."""
    home = Home(folder)
    with home.locked():
        if not home.release() or process(home) or health(home) or _may_yet_start(home):
            return False
        launch(home, needs_broker=False)
        return True


def await_broker(folder: str) -> None:
    home = Home(folder)
    if not wait_until(lambda: _is_connected(home), BROKER_SECONDS):
        raise StepError(f"the agent {LOCKED_OUT}")


def log(folder: str, lines: int) -> str:
    return tail(Home(folder).log, lines)


def take_down(folder: str, testbed: str, purge: bool) -> None:
    """Stop all that the testbed has on this node."""
    for home in homes(Home(folder), testbed):
        retire(str(home.folder), purge)
    if purge:
        with contextlib.suppress(OSError):  # another testbed's home is still in it
            Home(folder).folder.parent.rmdir()
    leases.give_up(testbed)


def retire(folder: str, purge: bool) -> None:
    """Stop one agent for good."""
    home = Home(folder)
    # The home may be gone: two nodes that share a board purge it at once.
    with contextlib.suppress(FileNotFoundError), folder_lock(home.folder):
        halt(home)
        Autostart(home).remove()
        if tunnel := _noted_in(home.folder / TUNNEL_FILE):
            tunnel.stop()
        if purge:
            shutil.rmtree(home.folder)


def _settings(home: Home) -> Any:
    return json.loads((home.current / "settings.json").read_text())


def _ask(settings: dict[str, Any], request: str, body: str, seconds: float) -> tuple[bytes, bytes]:
    """The status and the body of the agent's response."""
    lines = f"Host: agent\r\nConnection: close\r\nAuthorization: Bearer {settings['token']}\r\n"
    with socket.create_connection(("127.0.0.1", settings["port"]), seconds) as connection:
        connection.sendall(f"{request} HTTP/1.1\r\n{lines}Content-Length: {len(body)}\r\n\r\n{body}".encode())
        head, _, content = connection.makefile("rb").read().partition(b"\r\n\r\n")
    return head[9:12], content


def _noted_in(link: Path) -> Process | None:
    try:
        boot, pid, started = os.readlink(link).split()
    except OSError:
        return None
    noted = Process(boot, int(pid), int(started))
    return noted if noted.is_alive() else None


def _may_yet_start(home: Home) -> bool:
    has_run = home.pid_file.is_symlink() and os.readlink(home.pid_file).startswith(boot_id())
    is_booting = time.clock_gettime(time.CLOCK_BOOTTIME) < BOOTING_SECONDS
    return is_booting and not has_run and Autostart(home).method is not None


def _is_connected(home: Home) -> bool:
    found = health(home)
    return bool(found and found.broker_connected)


def _spawn(home: Home) -> None:
    autostart = Autostart(home)
    if autostart.method == "systemd":
        started = autostart.systemctl("start")
        if started.returncode:
            raise StepError(f"systemd did not start the agent: {started.stderr.strip()}")
        return
    # Its own session and no stream of ours: it outlives the login, and the login does not wait for it.
    quiet = subprocess.DEVNULL
    command = ["/bin/sh", str(home.start_script)]
    subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True)


def _await_health(home: Home, needs_broker: bool) -> str | None:
    began = time.monotonic()
    if not wait_until(home.pid_file.is_symlink, 30):
        return "did not start; its disk may be read-only"
    wait_until(lambda: health(home) or not process(home), START_SECONDS)
    if not process(home):
        return "exited right after it started"
    if not health(home):
        return f"did not respond within {time.monotonic() - began:.0f} s"
    if needs_broker and not wait_until(lambda: _is_connected(home), BROKER_SECONDS):
        return LOCKED_OUT
    return None
