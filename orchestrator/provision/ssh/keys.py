"""Who the host is, and who we are, judged from the same files as ssh uses."""

import contextlib
import os
import shlex
import socket
import subprocess
import threading
from collections.abc import Generator
from pathlib import Path

import paramiko
from paramiko.agent import AgentSSH

from orchestrator.provision.programs import find_program
from orchestrator.provision.shell import NodeError
from orchestrator.provision.ssh.config import Hop

_appending = threading.Lock()


class HostKeyCheck(paramiko.MissingHostKeyPolicy):
    """The client is given no known hosts, so every key comes here."""

    def __init__(self, hop: Hop, trust_new: bool, remember: bool) -> None:
        self._hop = hop
        self._trust_new = trust_new or hop.trusts_new_keys
        self._remember = remember
        self._known = {hop.host_key: ""} if hop.host_key else {}  # "type base64" -> the file that has it
        self._revoked: set[str] = set()
        for file in filter(os.path.isfile, hop.known_hosts):
            self._look_up(file)

    def preferring_known(self, algorithms: tuple[str, ...]) -> list[str]:
        """A host has a key of each type; ask for one that we can check."""
        known = {key.split()[0] for key in self._known}
        return sorted(algorithms, key=lambda a: ("ssh-rsa" if a.startswith("rsa-") else a) not in known)

    def missing_host_key(self, client: paramiko.SSHClient, hostname: str, key: paramiko.PKey) -> None:
        offered, hop = f"{key.get_name()} {key.get_base64()}", self._hop
        if offered in self._revoked:
            raise NodeError(f"the host key of {hop} is marked as revoked. Give the host a new one")
        if offered in self._known:
            return
        if hop.host_key:
            raise NodeError("its host key is not the one that it was given. Run `down`, and deploy again")
        if self._known:
            forget = shlex.join(["ssh-keygen", "-f", next(iter(self._known.values())), "-R", hop.known_as])
            raise NodeError(
                f"the host key of {hop} has changed, to {key.fingerprint}. If its card was flashed anew, "
                f"run `{forget}` and deploy with --trust-new-hosts. If not, another machine has its address"
            )
        if not self._trust_new:
            raise NodeError(
                f"the host key of {hop} ({key.fingerprint}) is not known. "
                "Log in once with ssh, or run `orchestrator deploy` with --trust-new-hosts"
            )
        if self._remember:
            self._append(f"{hop.known_as} {offered}\n")

    def _look_up(self, file: str) -> None:
        """ssh-keygen understands hashed names, patterns and markers."""
        command = [find_program("ssh-keygen", "openssh-client"), "-F", self._hop.known_as, "-f", file]
        found = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, errors="replace")
        for words in map(str.split, found.stdout.splitlines()):
            if words[:1] == ["@revoked"]:
                self._revoked.add(" ".join(words[2:4]))
            elif words and not words[0].startswith(("#", "@")):
                self._known[" ".join(words[1:3])] = file

    def _append(self, line: str) -> None:
        path = Path(self._hop.known_hosts[0])
        try:
            path.parent.mkdir(mode=0o700, exist_ok=True)
            with _appending, path.open("a") as file:
                unfinished = path.read_bytes()[-1:] not in (b"", b"\n")
                file.write("\n" * unfinished + line)
        except OSError as error:
            raise NodeError(f"cannot keep its host key in {path}: {error.strerror}") from None


class _Agent(AgentSSH):
    """paramiko.Agent knows only SSH_AUTH_SOCK, not IdentityAgent."""

    def __init__(self, connection: socket.socket) -> None:
        super().__init__()
        self._connect(connection)  # type: ignore[attr-defined]


class Identities:
    """An auth strategy for paramiko. Configured keys go first, as sshd hangs up after six wrong ones."""

    def __init__(self, hop: Hop) -> None:
        self._hop = hop

    def authenticate(self, transport: paramiko.Transport) -> None:
        with contextlib.closing(self._keys()) as keys:
            for key in keys:
                with contextlib.suppress(paramiko.SSHException, EOFError):
                    transport.auth_publickey(self._hop.user, key)
                if transport.is_authenticated():
                    return
        with contextlib.suppress(paramiko.SSHException, EOFError):
            transport.auth_none(self._hop.user)  # some overlay networks vouch for the user themselves
        if transport.is_authenticated():
            return
        raise NodeError(
            f"{self._hop} accepts none of your keys. Install one with ssh-copy-id, and if it has a "
            "passphrase, load it with ssh-add"
        )

    def _keys(self) -> Generator[paramiko.PKey, None, None]:
        with socket.socket(socket.AF_UNIX) as connection:
            in_agent: dict[str, paramiko.PKey] = {}
            with contextlib.suppress(OSError, paramiko.SSHException):
                connection.connect(self._hop.agent_socket or "")
                in_agent = {key.get_base64(): key for key in _Agent(connection).get_keys()}
            for file in self._hop.identity_files:
                if key := in_agent.pop(_public_half(file), None) or _load(file):
                    yield key
            if not self._hop.identities_only:
                yield from in_agent.values()


def _public_half(file: str) -> str:
    try:
        return Path(file.removesuffix(".pub") + ".pub").read_text(errors="replace").split()[1]
    except (OSError, IndexError):
        return ""


def _load(file: str) -> paramiko.PKey | None:
    try:
        return paramiko.PKey.from_path(file)
    except Exception:  # absent, locked or of an unknown type: the libraries share no narrower base
        return None
