"""Who the host is, and who we are, judged from the same files as ssh uses."""

import base64
import contextlib
import os
import shlex
import socket
import subprocess
import threading
import time
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path

import paramiko
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from paramiko.agent import AgentSSH
from paramiko.pkey import PublicBlob

from orchestrator.provision.programs import find_program
from orchestrator.provision.shell import NodeError
from orchestrator.provision.ssh.config import SILENT_SECONDS, Hop

CERTIFIED = "-cert-v01@openssh.com"  # ends the type of a certificate
_appending = threading.Lock()


class HostKeyCheck(paramiko.MissingHostKeyPolicy):
    """The client is given no known hosts, so every key comes here."""

    def __init__(self, hop: Hop, trust_new: bool, remember: bool) -> None:
        self._hop = hop
        self._trust_new = trust_new or hop.trusts_new_keys
        self._remember = remember
        self._known = {hop.host_key: ""} if hop.host_key else {}  # "type base64" -> the file that has it
        self._revoked: set[str] = set()
        self._authorities: set[str] = set()
        for file in filter(os.path.isfile, hop.known_hosts):
            self._look_up(file)

    def preferring_known(self, algorithms: tuple[str, ...]) -> list[str]:
        """A host has a key of each type; ask for one that we can check."""
        known = {key.split()[0] for key in self._known}
        plain = sorted(algorithms, key=lambda a: ("ssh-rsa" if a.startswith("rsa-") else a) not in known)
        return [name + CERTIFIED for name in plain if self._authorities] + plain

    def missing_host_key(self, client: paramiko.SSHClient, hostname: str, key: paramiko.PKey) -> None:
        offered, hop = f"{key.get_name()} {key.get_base64()}", self._hop
        if offered in self._revoked:
            raise NodeError(f"the host key of {hop} is marked as revoked. Give the host a new one")
        if offered in self._known or self._is_certified(key):
            return
        if hop.host_key:
            raise NodeError(
                "its host key is not the one that Edgebed created for it. Run `down`, and deploy again"
            )
        if self._known:
            forget = shlex.join(["ssh-keygen", "-f", next(iter(self._known.values())), "-R", hop.known_as])
            raise NodeError(
                f"the host key of {hop} has changed, to {key.fingerprint}. If its SD card was reflashed, "
                f"run `{forget}` and deploy with --trust-new-hosts. If not, another machine has its address"
            )
        if not self._trust_new:
            raise NodeError(
                f"the host key of {hop} ({key.fingerprint}) is not known. "
                "Log in once with ssh, or run `orchestrator deploy` with --trust-new-hosts"
            )
        if self._remember:
            self._append(f"{hop.known_as} {offered}\n")

    def _is_certified(self, key: paramiko.PKey) -> bool:
        """Whether a @cert-authority of the known hosts vouches for this key, under this name and now."""
        if not key.public_blob:
            return False
        try:
            line = key.public_blob.key_type.encode() + b" " + base64.b64encode(key.public_blob.key_blob)
            certificate = serialization.load_ssh_public_identity(line)
            assert isinstance(certificate, serialization.SSHCertificate)
            certificate.verify_cert_signature()
        except (ValueError, InvalidSignature, UnsupportedAlgorithm):
            return False
        form = serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH
        name = self._hop.key_alias or self._hop.hostname
        return (
            certificate.signature_key().public_bytes(*form).decode() in self._authorities - self._revoked
            and certificate.type is serialization.SSHCertificateType.HOST
            and name.encode() in (certificate.valid_principals or [name.encode()])
            and certificate.valid_after <= time.time() < certificate.valid_before
            and not certificate.critical_options
        )

    def _look_up(self, file: str) -> None:
        """ssh-keygen understands hashed names, patterns and markers."""
        command = [find_program("ssh-keygen", "openssh-client"), "-F", self._hop.known_as, "-f", file]
        found = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, errors="replace")
        for words in map(str.split, found.stdout.splitlines()):
            if words[:1] == ["@revoked"]:
                self._revoked.add(" ".join(words[2:4]))
            elif words[:1] == ["@cert-authority"]:
                self._authorities.add(" ".join(words[2:4]))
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
        further: list[str] = []  # what sshd wants beside a key that it has accepted
        with contextlib.closing(self._keys()) as keys:
            for key in keys:
                with contextlib.suppress(paramiko.SSHException, EOFError, OSError):
                    further = transport.auth_publickey(self._hop.user, key)
                if transport.is_authenticated():
                    return
        with contextlib.suppress(paramiko.SSHException, EOFError, OSError):
            transport.auth_none(self._hop.user)  # some overlay networks vouch for the user themselves
        if transport.is_authenticated():
            return
        if further:
            raise NodeError(
                f"{self._hop} wants more than a key ({', '.join(further)}). "
                "Change its AuthenticationMethods; or for a jump host, "
                "log in with a ControlMaster and write `ProxyCommand ssh -W %h:%p HOST`"
            )
        raise NodeError(
            f"{self._hop} accepts none of your keys. Install one with ssh-copy-id, and if it has a "
            "passphrase, load it with ssh-add"
        )

    def _keys(self) -> Generator[paramiko.PKey, None, None]:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(SILENT_SECONDS)
            in_agent: dict[bytes, paramiko.PKey] = {}
            with contextlib.suppress(OSError, paramiko.SSHException):
                connection.connect(self._hop.agent_socket or "")
                in_agent = {key.blob: key for key in _Agent(connection).get_keys()}
            certified = {
                blob: _certified(key, PublicBlob(key.get_name(), blob))
                for blob, key in in_agent.items()
                if key.get_name().endswith(CERTIFIED)
            }
            for file in self._hop.identity_files:
                if key := in_agent.pop(_public_half(file), None) or _load(file):
                    for certificate in _certificates(
                        key, self._hop.certificate_files or [f"{file}-cert.pub"]
                    ):
                        in_agent.pop(certificate.key_blob, None)
                        yield _certified(key, certificate)
                    yield _certified(key, None)
            if not self._hop.identities_only:
                yield from (certified.get(blob, key) for blob, key in in_agent.items())


def _certified(key: paramiko.PKey, certificate: PublicBlob | None) -> paramiko.PKey:
    key.public_blob = certificate
    return key


def _certificates(key: paramiko.PKey, files: Iterable[str]) -> Iterator[PublicBlob]:
    """Those of the files that certify this key."""
    for file in files:
        with contextlib.suppress(OSError, ValueError):
            certificate = PublicBlob.from_file(file)
            if key.asbytes()[4 + len(key.get_name()) :] in certificate.key_blob:  # the key, less its type
                yield certificate


def _public_half(file: str) -> bytes:
    try:
        return PublicBlob.from_file(file.removesuffix(".pub") + ".pub").key_blob
    except (OSError, ValueError):
        return b""


def _load(file: str) -> paramiko.PKey | None:
    try:
        return paramiko.PKey.from_path(file)
    except Exception:  # absent, locked or of an unknown type: the libraries share no narrower base
        return None
