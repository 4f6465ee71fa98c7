"""An SSH tunnel between this machine and a node, for what cannot go directly."""

import json
import shlex
import sys
from collections.abc import Callable
from pathlib import Path

from emulation.linux.process import BOOT_ID
from orchestrator.provision.on_node.agent import TUNNEL_FILE
from orchestrator.provision.ssh.config import ANY_SESSION, ONE_COMMAND, overrides

SETTINGS = {
    **ANY_SESSION,
    **ONE_COMMAND,
    "BatchMode": "yes",
    "ConnectTimeout": "15",
    "ControlMaster": "yes",
    "ControlPersist": "no",
    "ForwardAgent": "no",
    "ForwardX11": "no",
    "LogLevel": "ERROR",
    "RequestTTY": "no",
    "ServerAliveInterval": "5",
    "SessionType": "none",
    "Tunnel": "no",
}
# When a NAT forgets a connection, the node's sshd holds its ports for hours. So each connection notes which
# sshd serves it, and ends the one that was noted before.
CLAIM = """\
who() {{ set -- "$1" $(sed 's/.*) //' "/proc/$1/stat"); echo "$(cat {boot_id}) $1 ${{21}}"; }}
umask 077; mkdir -p {home} && cd {home} || exit
case $(cat /proc/$PPID/comm) in sshd* | dropbear) ;; *) exit ;; esac
set -- $(readlink {noted})
[ -d "/proc/${{2:-none}}" ] && [ "$2" != $PPID ] && [ "$*" = "$(who "$2")" ] && kill "$2"
ln -sfn "$(who $PPID)" {noted}
"""


def keeper_command(
    name: str, home: str, forwards: list[str], ssh: Callable[[list[str]], list[str]]
) -> list[str]:
    """`ssh` puts options into the command that logs in. `home` is the node's, as an absolute path."""
    socket = f"{name}.socket"  # relative, since a socket's path holds only 107 bytes
    job = {
        "log_in": ssh(["-N", *overrides({**SETTINGS, "ControlPath": socket})]),
        "claim": CLAIM.format(home=shlex.quote(home), boot_id=BOOT_ID, noted=TUNNEL_FILE),
        "forwards": forwards,
        "socket": socket,
    }
    return [sys.executable, "-I", "-S", str(Path(__file__).with_name("tunnel_keeper.py")), json.dumps(job)]
