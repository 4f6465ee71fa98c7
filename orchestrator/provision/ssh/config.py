"""What `ssh HOST` would do, asked of ssh itself: paramiko's reader misses Include, Match and more."""

import getpass
import os
import re
import socket
import subprocess
from dataclasses import dataclass
from pathlib import Path

from orchestrator.provision.programs import find_program
from orchestrator.provision.shell import NodeError

MAX_JUMPS = 8
CONNECT_SECONDS = 10
SILENT_SECONDS = 35  # a login may stall for 25 s while PAM waits for D-Bus, and a minute is the promise
FAMILIES = {"inet": socket.AF_INET, "inet6": socket.AF_INET6}
# These make a session what its caller expects, and end it when the host is gone, whatever the config says.
ANY_SESSION = {
    "SessionType": "default",
    "StdinNull": "no",
    "ForkAfterAuthentication": "no",
    "ControlMaster": "no",
    "ExitOnForwardFailure": "no",
    "ServerAliveInterval": "10",
    "ServerAliveCountMax": "3",
}
ONE_COMMAND = {"RemoteCommand": "none", "ClearAllForwardings": "yes", "PermitLocalCommand": "no"}


@dataclass(frozen=True)
class Hop:
    hostname: str
    port: int
    user: str
    identity_files: tuple[str, ...]
    identities_only: bool = True
    agent_socket: str | None = None
    known_hosts: tuple[str, ...] = ()  # a newly trusted key goes into the first
    key_alias: str | None = None
    host_key: str | None = None  # "type base64", where it is known without a file
    trusts_new_keys: bool = False
    timeout: float = CONNECT_SECONDS
    proxy_command: str | None = None  # for a POSIX shell
    via: "Hop | None" = None
    certificate_files: tuple[str, ...] = ()
    family: int = socket.AF_UNSPEC
    bind_address: str | None = None
    bind_interface: str | None = None
    environment: tuple[str, ...] = ()  # NAME=value
    is_on_this_machine: bool = False  # so no network can lose an idle connection to it

    @property
    def is_direct(self) -> bool:
        return self.via is None and self.proxy_command is None

    @property
    def known_as(self) -> str:
        """Its name in known_hosts."""
        return self.key_alias or (self.hostname if self.port == 22 else f"[{self.hostname}]:{self.port}")

    def __str__(self) -> str:
        return f"{self.user}@{self.hostname}" + (f":{self.port}" if self.port != 22 else "")


def ssh_arguments(host: str, config: Path | None) -> list[str]:
    """Ends with the destination, which can never be read as an option. `host` may end with :PORT."""
    parts = re.fullmatch(r"(?:ssh://)?(.*@)?(?:\[(.+)\]|([^:]+))(?::(\d+))?", host)
    destination = (parts[1] or "") + (parts[2] or parts[3]) if parts else host
    port = ["-p", parts[4]] if parts and parts[4] else []
    return [*(["-F", str(config)] if config else []), *port, "--", destination]


def ssh_program() -> str:
    return find_program("ssh", "openssh-client")


def overrides(settings: dict[str, str]) -> list[str]:
    """Options that outrank the user's config. OpenSSH before 8.7 does not know them all."""
    return [f"-o{name}={value}" for name, value in {"IgnoreUnknown": "*", **settings}.items()]


def login_command(host: str, config: Path | None, words: list[str]) -> list[str]:
    """The ssh program, to run `words` there in the login shell, or without any to log in."""
    settings = ANY_SESSION | (ONE_COMMAND if words else {})
    settings["ConnectTimeout"] = f"{resolve(host, config).timeout:.0f}"
    if not (os.isatty(0) and os.isatty(1)):  # a terminal there would garble what goes through a pipe
        settings["RequestTTY"] = "no"
    return [ssh_program(), *overrides(settings), *ssh_arguments(host, config), *words]


def resolve(host: str, config: Path | None, earlier_jumps: tuple[str, ...] = (), depth: int = 0) -> Hop:
    if depth > MAX_JUMPS:
        raise NodeError(f"the jump hosts of {host} form a loop. Check ProxyJump in your ssh config")
    options = _ask_ssh(host, config)

    def option(name: str) -> str | None:
        value = options.get(name, ["none"])[0]
        return None if value == "none" else value

    tokens = {"h": option("hostname"), "p": option("port"), "r": option("user"), "%": "%"}
    tokens |= {
        "n": option("host") or host,
        "d": str(Path.home()),
        "u": getpass.getuser(),
        "i": str(os.getuid()),
        "k": option("hostkeyalias") or option("host") or host,
        "l": socket.gethostname(),
        "L": socket.gethostname().partition(".")[0],
    }

    def expand(text: str) -> str:
        return re.sub("%(.)", lambda token: tokens.get(token[1]) or token[0], text)

    def path(text: str) -> str:
        return os.path.expanduser(os.path.expandvars(expand(text)))

    jumps = earlier_jumps or tuple(filter(None, (option("proxyjump") or "").split(",")))
    command = None if jumps else option("proxycommand")
    lists = [option("userknownhostsfile") or os.devnull, option("globalknownhostsfile") or os.devnull]
    agent = options.get("identityagent", ["SSH_AUTH_SOCK"])[0]
    return Hop(
        hostname=options["hostname"][0],
        port=int(options["port"][0]),
        user=options["user"][0],
        identity_files=tuple(map(path, options.get("identityfile", []))),
        identities_only=option("identitiesonly") == "yes",
        agent_socket=os.environ.get(agent) if agent == "SSH_AUTH_SOCK" else path(agent),
        known_hosts=tuple(path(file) for files in lists for file in re.split(r" (?=[/~])", files)),
        key_alias=option("hostkeyalias"),
        trusts_new_keys=option("stricthostkeychecking") in ("accept-new", "false", "no", "off"),
        timeout=min(int(option("connecttimeout") or 0) or CONNECT_SECONDS, SILENT_SECONDS),
        proxy_command=expand(command) if command else None,
        via=resolve(jumps[-1], config, jumps[:-1], depth + 1) if jumps else None,
        certificate_files=tuple(map(path, options.get("certificatefile", []))),
        family=FAMILIES.get(option("addressfamily") or "", socket.AF_UNSPEC),
        bind_address=option("bindaddress"),
        bind_interface=option("bindinterface"),
        environment=tuple(options.get("setenv", [])),
    )


def _ask_ssh(host: str, config: Path | None) -> dict[str, list[str]]:
    if re.search(r"(^|@)-|[\s\0'\"`$;&|<>(){}\\]", host):
        raise NodeError(
            f"{host!r} is not a host. Write it like pi@pi-1.local, or as an alias in your ssh config"
        )
    # With no command to run, ssh refuses to fork even for -G.
    command = [
        ssh_program(),
        "-G",
        *overrides({"ForkAfterAuthentication": "no"}),
        *ssh_arguments(host, config),
    ]
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="surrogateescape",
            timeout=SILENT_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise NodeError(f"`ssh -G {host}` hangs. Check each `Match exec` in your ssh config") from None
    if done.returncode:
        raise NodeError(f"`ssh -G {host}` says: {done.stderr.strip()}. Correct the host, or your ssh config")
    options: dict[str, list[str]] = {}
    for line in done.stdout.splitlines():
        name, _, value = line.partition(" ")
        options.setdefault(name, []).append(value)
    return options
