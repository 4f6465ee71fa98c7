"""What has been started for an inventory. It is written down before it is done, so `down` can undo it."""

import contextlib
import getpass
import hashlib
import hmac
import json
import os
import re
import secrets
import socket
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from agent_node.board import addresses
from emulation.linux.files import folder_lock, write_file
from emulation.linux.process import Process, boot_id
from orchestrator.config.nodes import KindName
from orchestrator.errors import InputError, RunError
from orchestrator.network.testbed_network import SshAccess

FORMAT = 1
SERVICES = ("broker", "origin")
LOOPBACK = "127.0.0.1"
OWN_AGENT = "itself"  # in a node's `tunnel_ports`: the way from this machine to its agent
RELAYED = "relayed"  # in a node's `ways`
_saving = threading.Lock()


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:16]


def user_folder(variable: str, default: str) -> Path:
    named = Path(os.environ.get(variable, ""))
    return (named if named.is_absolute() else Path.home() / default) / "edgebed"


def states_folder() -> Path:
    return user_folder("XDG_STATE_HOME", ".local/state")


def whoami() -> str:
    try:
        return f"{getpass.getuser()}@{socket.gethostname()}"
    except (KeyError, OSError):  # an account without a name, as in some CI containers
        return f"{os.getuid()}@{socket.gethostname()}"


class DeployedNode(BaseModel):
    """All that is needed to reach a node again without the inventory."""

    name: str
    kind: KindName
    python: str
    home: str
    host: str | None = None
    ssh_config: Path | None = None
    container: SshAccess | None = None
    port: int | None = None
    address: str | None = None  # as other nodes reach it
    reached_at: tuple[str, int] | None = None  # as this machine reaches its agent
    this_machine: str | None = None  # as a board reaches it; None if only through a tunnel
    tunnel_ports: dict[str, int] = Field(default_factory=dict)  # by what they lead to
    relays: dict[str, tuple[str, int]] = Field(default_factory=dict)  # the network's, for a dry run
    # By peer or origin, where the usual way has failed: another of the peer's addresses, or RELAYED.
    ways: dict[str, str] = Field(default_factory=dict)
    is_closed: bool = False  # to connections from this machine, though SSH comes straight to it
    marks: list[str] = Field(default_factory=list)  # of its hardware
    loopback: str | None = None  # tells it from every other machine, until it reboots
    active: bool = True  # false once taken down; it stays listed until a purge

    @property
    def url(self) -> str | None:
        return http_url(*self.reached_at) if self.reached_at else None

    def has_lost_this_machine(self) -> bool:
        """Its agent may think for half a minute more that it is connected."""
        return self.this_machine is not None and self.this_machine not in [LOOPBACK, *addresses()]

    @property
    def home_name(self) -> str:
        return self.home.rpartition("/")[2]

    @property
    def tunnel_name(self) -> str:
        return f"tunnel-{self.home.rpartition('-')[2]}"


def http_url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class DeployedDaemon(BaseModel):
    command: list[str]
    fingerprint: str  # of all that it read at its start
    listens_at: tuple[str, int] | None
    process: Process | None = None

    def is_alive(self) -> bool:
        return self.process is not None and self.process.is_alive()

    def is_of_this_boot(self) -> bool:
        return self.process is not None and self.process.boot == boot_id()


class State(BaseModel):
    format: int = FORMAT
    folder: Path = Field(exclude=True)
    secret: str = Field(default_factory=lambda: secrets.token_hex(32), repr=False)
    up: bool = False
    kept: bool = False  # left running on purpose, by `deploy`
    carries: Path | None = None  # the result folder of a field campaign that its nodes go on with
    mode: str = "local"
    network: str | None = None  # a fingerprint of its containers and links, while it is up
    ports: dict[str, int] = Field(default_factory=dict)
    certified: list[str] = Field(default_factory=list)  # addresses in the broker's certificate
    daemons: dict[str, DeployedDaemon] = Field(default_factory=dict)
    nodes: dict[str, DeployedNode] = Field(default_factory=dict)  # by place: see `place_of`

    @classmethod
    def of(cls, inventory_path: Path, emulated: bool) -> "State":
        return cls.read(states_folder() / cls.name_for(inventory_path, emulated))

    @staticmethod
    def name_for(inventory_path: Path, emulated: bool) -> str:
        """A testbed is known by its inventory's path: names may repeat, and contents may change."""
        path = Path(os.path.realpath(inventory_path))
        stem = re.sub(r"[^A-Za-z0-9]+", "-", path.stem)[:24].strip("-") or "testbed"
        return f"{stem}-{digest(path)[:10]}{'-emulated' if emulated else ''}"

    @classmethod
    def read(cls, folder: Path) -> "State":
        file = folder / "state.json"
        try:
            fields = json.loads(file.read_text(encoding="utf-8"))
            if fields["format"] > FORMAT:
                raise InputError(
                    f"{file}: a newer Edgebed wrote this file. Use that version, or upgrade this one"
                )
            return cls(folder=folder, **fields)
        except FileNotFoundError:
            return cls(folder=folder)
        except OSError as error:
            raise RunError(f"{file}: {error.strerror}. Set XDG_STATE_HOME to a folder of yours") from None
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{file}: this file is damaged. Stop the testbed by hand, and remove {folder}"
            ) from None

    @property
    def id(self) -> str:
        """Names the testbed on boards and brokers that others use too."""
        return digest(whoami(), self.folder)[:12]

    @property
    def network_folder(self) -> Path:
        return self.folder / "network"

    @property
    def generated_folder(self) -> Path:
        return self.folder / "generated"

    @property
    def token(self) -> str:
        return self.password("token")

    def password(self, purpose: str) -> str:
        return hmac.new(self.secret.encode(), purpose.encode(), "sha256").hexdigest()[:40]

    def active_nodes(self) -> dict[str, DeployedNode]:
        return {node.name: node for node in list(self.nodes.values()) if node.active}

    def save(self) -> None:
        with _saving:
            try:
                write_file(self.folder / "state.json", json.dumps(self.model_dump(mode="json"), indent=1))
            except OSError as error:
                raise RunError(
                    f"{self.folder}: {error.strerror}. Free some disk space for the testbed's state"
                ) from None

    def user(self) -> Process | None:
        """The live process that is deploying this testbed, or running a campaign on it."""
        try:
            process = Process(*json.loads((self.folder / "in-use.json").read_text()))
        except FileNotFoundError:
            return None
        return process if process.is_alive() else None

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Keep other processes from changing the testbed, and read what they did before."""
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise RunError(
                f"{self.folder}: {error.strerror}. Set XDG_STATE_HOME to a folder of yours"
            ) from None
        with folder_lock(self.folder):
            if user := self.user():
                raise RunError(
                    f"this testbed is in use by process {user.pid} of {whoami()}. "
                    f"Wait for it, or end it with `kill {user.pid}`"
                )
            write_file(self.folder / "in-use.json", json.dumps(Process.of(os.getpid())))
        try:
            if (self.folder / "state.json").exists():
                vars(self).update(vars(self.read(self.folder)))
            yield
        finally:
            (self.folder / "in-use.json").unlink(missing_ok=True)


def place_of(name: str, kind: str, host: str | None) -> str:
    """Another `host` is another place, which may turn out to be the same board."""
    return digest(name, kind, host)[:8]
