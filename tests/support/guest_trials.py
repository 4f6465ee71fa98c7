"""Runs under QEMU: the link trials on netem, the shaping of a board, and a container on cgroup v2."""

import json
import select
import tempfile
from pathlib import Path
from types import SimpleNamespace

from emulation.commands import EmulationError, attempt, run
from emulation.containers.bundle import Machine
from emulation.namespaces import entering
from emulation.shaping.remote import Flow, RemoteShaper
from emulation.shaping.shape import CUT, Shape
from emulation.site import Site
from harness.link_trials import echo_ms, run_trials, transfer, wired_in_guest
from orchestrator.network.boards import BoardShaping
from orchestrator.network.placement import Placement
from tests.support.paced_timer import PacedTimer, timer_processes

DATA_PORT, SSH_PORT = 8470, 22
SETTINGS = "tc qdisc show; ip -brief link; ls /run"


def shell_in(wire, board):
    def shell(command, stdin=""):
        done = attempt([*entering(wire.site.process(board)), "sh", "-c", command], stdin)
        return done.returncode, done.stdout, done.stderr

    return shell


def shaped_board(wire):
    """Namespaces stand for boards: `a` may be shaped, and `b` may not. The hub shapes nothing."""

    def execute(board, command, stdin, **_):
        return shell_in(wire, board)(command, stdin.decode())

    wire.shape(Shape())
    paths = SimpleNamespace(taken_by=lambda _: {"b": (wire.to_b, DATA_PORT)}, port_of=lambda _: DATA_PORT)
    shaping = BoardShaping(["a"], dict.fromkeys("ab", Placement.REMOTE), paths, wire.site.folder, execute)
    found = {"before": shell_in(wire, "a")(SETTINGS)}
    shaping.apply(lambda sender, _: Shape(0.010) if sender == "a" else Shape(0.020, rate=5e6))
    with wire.connection(DATA_PORT) as fetch, wire.connection(DATA_PORT, "b", "a") as serve:
        with wire.connection(SSH_PORT, "b", "a") as ssh:
            found.update(fetch_ms=echo_ms(*fetch), serve_ms=echo_ms(*serve), ssh_ms=echo_ms(*ssh))
            found["whole"], found["rate"] = transfer(*fetch[::-1], bytes(400_000))
            shaping.apply(lambda *_: CUT)
            fetch[0].sendall(b"?")
            found.update(cut=not select.select([fetch[1]], [], [], 1)[0], ssh_while_cut_ms=echo_ms(*ssh))
        shaping.apply(lambda *_: Shape(0.005))
        found["changed_ms"] = echo_ms(*serve)
    shaping.undo()
    return {**found, "after": shell_in(wire, "a")(SETTINGS)}


def timer(wire):
    """In the timer's own seconds: while it waits for the host's disk, the guest's clock leaps ahead."""
    with tempfile.TemporaryDirectory() as folder:
        paced, shell = PacedTimer(Path(folder)), shell_in(wire, "a")
        shaper = RemoteShaper(lambda command, stdin: shell(paced.environment + command, stdin), "trial")
        found = {"before": shell(SETTINGS)}
        shaper.install([Flow(0, "egress", wire.to_b, "dport", DATA_PORT)], [Shape(0.010)], undo_seconds=5)
        paced.await_first_sleep()
        for _ in range(3):
            shaper.renew()
            paced.run_for(3)
        with wire.connection(DATA_PORT) as data:
            found["renewed_ms"] = echo_ms(*data)
            found["seconds_after_renewal"] = 3 + paced.run_for(10)
            found.update(expired_ms=echo_ms(*data), after=shell(SETTINGS))
        try:
            shaper.renew()
        except EmulationError as error:
            found["late_renewal"] = str(error)
        return {**found, "timers": timer_processes()}


def container():
    with tempfile.TemporaryDirectory() as folder:
        site = Site(Path(folder, "site"))
        site.up({"box": Machine("box", cpus=0.5, memory=64 * 2**20)}, {})
        inside = ["nsenter", "--all", f"--target={site.process('box').pid}"]
        limits = run([*inside, "cat", "/sys/fs/cgroup/cpu.max", "/sys/fs/cgroup/memory.max"])
        site.down()
        return {
            "limits": limits.split(),
            "cgroups_left": [p.name for p in Path("/sys/fs/cgroup").glob("edgebed*")],
        }


if __name__ == "__main__":
    with wired_in_guest() as wire:
        print(
            json.dumps(
                {
                    **run_trials(wire),
                    "board": shaped_board(wire),
                    "timer": timer(wire),
                    "container": container(),
                }
            )
        )
