"""Runs under QEMU, whose kernel has netem: a board is shaped by a plain user whose sudo wants a password."""

import json
import sys
from pathlib import Path

from emulation.commands import attempt, run
from emulation.namespaces import entering
from emulation.shaping.remote import Flow, RemoteShaper
from emulation.shaping.shape import Shape
from harness.link_trials import echo_ms, wired_in_guest
from tests.support.accounts import shadow_line, sudo_rules

PORT = 8470

if __name__ == "__main__":
    password = sys.argv[1]
    Path("/run/shadow").write_text(shadow_line("nobody", password))
    rules = sudo_rules("nobody ALL=(ALL) ALL", log="/run/sudo.log")
    run(["sh", "-ec", f"mount --bind /run/shadow /etc/shadow\n{rules}"])
    with wired_in_guest() as wire:

        def shell(command, stdin):
            as_nobody = ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups"]
            done = attempt(
                [*entering(wire.site.process("a")), *as_nobody, "sh", "-c", f"cd /; {command}"], stdin
            )
            return done.returncode, done.stdout, done.stderr

        wire.shape(Shape())
        shaper = RemoteShaper(shell, "trial", password)
        shaper.install([Flow(0, "egress", wire.to_b, "dport", PORT)], [Shape(0.020)], undo_seconds=10**9)
        shaper.renew()
        with wire.connection(PORT) as data:
            shaped = echo_ms(*data)
            shaper.undo()
            print(
                json.dumps(
                    {
                        "shaped_ms": shaped,
                        "undone_ms": echo_ms(*data),
                        "log": Path("/run/sudo.log").read_text(),
                    }
                )
            )
