"""The MQTT broker: a private Mosquitto, or the user's own."""

import base64
import hashlib
import os
import ssl

from agent_node.settings import BrokerAccess
from agent_node.topics import Topics
from agent_node.wire import MAX_MESSAGE_BYTES
from emulation.linux.files import write_file
from orchestrator.config.services import Broker, Login
from orchestrator.errors import InputError, RunError, suggest
from orchestrator.provision.on_node.ports import why_unreachable
from orchestrator.provision.programs import find_program
from orchestrator.provision.services import apparmor
from orchestrator.provision.services.daemons import Daemons
from orchestrator.provision.state import LOOPBACK, DeployedDaemon, State, digest

NAME = "broker"
SETTINGS = f"""\
allow_anonymous false
password_file broker.passwords
acl_file broker.acl
persistence false
set_tcp_nodelay true
max_inflight_messages 1000
max_queued_messages 1000000
max_queued_bytes {512 * 2**20}
max_packet_size {MAX_MESSAGE_BYTES + 2**16}
log_dest stderr
log_timestamp_format %Y-%m-%dT%H:%M:%S
"""


class PrivateBroker:
    """Plain on addresses that never leave this machine, TLS on all others."""

    def __init__(self, state: State, names: list[str]) -> None:
        self._state = state
        self._names = names
        self._daemons = Daemons(state)

    def preflight(self) -> None:
        mosquitto = find_program("mosquitto", "mosquitto")
        if lack := apparmor.barred_from(self._state.folder.parent, mosquitto):
            raise RunError(f"the broker cannot start: {lack}")

    def access(self, node: str | None = None, *, tls: bool = False) -> BrokerAccess:
        """For a node, or for the orchestrator."""
        username = "orchestrator" if node is None else f"node-{self._names.index(node)}"
        password = self._state.password(f"{username} {node}")
        port = self._state.ports.get("broker-tls" if tls else "broker", 0)  # none yet in a first dry run
        authority = self._state.folder / "authority.crt"
        certificate = authority.read_text() if tls and authority.exists() else None
        return BrokerAccess(LOOPBACK, port, "edgebed", username, password, tls, certificate)

    def ensure(self, control_address: str | None, tls_addresses: list[str], dry_run: bool) -> bool:
        """Whether it had to be started."""
        if dry_run and not self._daemons.is_alive(NAME):
            return True
        files = {"broker.conf": self._settings(control_address, bool(tls_addresses))}
        files |= self._logins()
        wanted = DeployedDaemon(
            command=[find_program("mosquitto", "mosquitto"), "-c", str(self._state.folder / "broker.conf")],
            fingerprint=digest(files, tls_addresses),
            listens_at=(LOOPBACK, self._state.ports["broker"]),
        )
        if self._daemons.is_current(NAME, wanted):
            return False
        if not dry_run:
            if tls_addresses:
                from orchestrator.provision.services.certificates import certify_broker

                certify_broker(self._state.folder, tls_addresses)
            for name, text in files.items():
                write_file(self._state.folder / name, text)
            self._daemons.start(NAME, wanted)
        return True

    def _settings(self, control_address: str | None, tls: bool) -> str:
        # Started by root, Mosquitto would become a user that cannot read its private files.
        lines = [SETTINGS, "user root" if os.geteuid() == 0 else ""]
        port = self._daemons.port(NAME, "broker")
        lines += [f"listener {port} {address}" for address in (LOOPBACK, control_address) if address]
        if tls:
            lines.append(f"listener {self._daemons.port(NAME, 'broker-tls')}")  # IPv4 and IPv6
            lines += ["certfile broker.crt", "keyfile broker.key"]
        return "\n".join(lines) + "\n"

    def _logins(self) -> dict[str, str]:
        own = self.access()
        topics = Topics(own.prefix)
        logins = [own, *map(self.access, self._names)]
        rules = [f"user {own.username}", f"topic readwrite {own.prefix}/#"]
        for index, login in enumerate(logins[1:]):
            rules.append(f"user {login.username}")
            rules += [f"topic write {topic}" for topic in topics.writable_by(index)]
            rules += [f"topic read {topic}" for topic in topics.readable_by(index)]
        passwords = "".join(f"{login.username}:{self._hashed(login)}\n" for login in logins)
        return {"broker.acl": "\n".join(rules) + "\n", "broker.passwords": passwords}

    def _hashed(self, login: BrokerAccess) -> str:
        """As mosquitto_passwd writes it, but the same each time, so that a change can be seen."""
        salt = self._state.password(f"salt {login.username}")[:12].encode()
        key = hashlib.pbkdf2_hmac("sha512", str(login.password).encode(), salt, 101)
        return f"$7$101${base64.b64encode(salt).decode()}${base64.b64encode(key).decode()}"


class OwnBroker:
    """The broker that an inventory names. Edgebed only logs in."""

    def __init__(self, state: State, names: list[str], broker: Broker, source: str) -> None:
        self._state = state
        self._names = names
        self._broker = broker
        self._source = source

    def preflight(self) -> None:
        for name in self._broker.logins:
            if name not in self._names:
                raise self._mistake("logins", f"no node is named '{name}'. {suggest(name, self._names)}")
        for node in [None, *self._names]:
            self.access(node)

    def access(self, node: str | None = None, *, tls: bool = False) -> BrokerAccess:
        broker = self._broker
        login: Login = broker.logins.get(node, broker) if node else broker
        if login.password_env and login.password_env not in os.environ:
            raise self._mistake("password_env", f"{login.password_env} is not set. Export the password in it")
        return BrokerAccess(
            host=broker.host,
            port=broker.effective_port,
            prefix=(broker.prefix or f"edgebed/{self._state.id}").rstrip("/"),
            username=login.username,
            password=os.environ[login.password_env] if login.password_env else None,
            tls=broker.uses_tls,
            ca_certificate=self._authority(),
        )

    def ensure(self, control_address: str | None, tls_addresses: list[str], dry_run: bool) -> bool:
        access = self.access()
        if cause := why_unreachable(access.host, access.port, access.tls, access.ca_certificate):
            raise RunError(
                f"the broker at {access.host}:{access.port} cannot be reached "
                f"{'with' if access.tls else 'without'} TLS: {cause}. "
                f"Check `host`, `port`, `tls` and `ca_file` under `broker` in {self._source}"
            )
        if not dry_run:
            Daemons(self._state).remove(NAME)
        return False

    def _authority(self) -> str | None:
        if self._broker.ca_file is None:
            return None
        try:
            text = self._broker.ca_file.read_bytes().decode("ascii", errors="ignore").replace("\0", "")
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=text)
        except (OSError, ValueError) as error:
            problem = f"{self._broker.ca_file} is not a certificate ({error}). Name a file in PEM format"
            raise self._mistake("ca_file", problem) from None
        return text

    def _mistake(self, key: str, problem: str) -> InputError:
        return InputError(f"{self._source}: broker.{key}: {problem}")
