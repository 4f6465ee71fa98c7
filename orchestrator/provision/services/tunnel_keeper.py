"""Keeps one node's SSH tunnel open. It runs as a script, with the standard library alone.

Ports are forwarded only once ssh has logged in, through its control socket. So the forwards of the user's
own ssh config can be left out, and a port that is still taken is asked for again.
"""

import contextlib
import json
import os
import subprocess
import sys
import time

RETRY_SECONDS = 1.0


def keep(log_in: list[str], claim: str, forwards: list[str], socket: str) -> None:
    """`claim` is a script for the node, which frees the ports that an earlier connection holds."""
    with contextlib.suppress(FileNotFoundError):
        os.unlink(socket)
    through_it = [log_in[0], "-F", os.devnull, "-S", socket, "-oProxyCommand=false"]
    with subprocess.Popen(log_in, stdin=subprocess.DEVNULL) as master:
        while master.poll() is None and not os.path.exists(socket):
            time.sleep(0.05)
        pause = RETRY_SECONDS
        with contextlib.suppress(subprocess.TimeoutExpired):
            command = [*through_it, "node", "exec /bin/sh -s"]
            subprocess.run(command, input=claim.encode(), stdout=subprocess.DEVNULL, timeout=30)
        while master.poll() is None and subprocess.call([*through_it, "-O", "forward", *forwards, "node"]):
            with contextlib.suppress(subprocess.TimeoutExpired):
                master.wait(pause)
            pause = min(2 * pause, 10)


if __name__ == "__main__":
    while True:
        keep(**json.loads(sys.argv[1]))
        time.sleep(RETRY_SECONDS)
