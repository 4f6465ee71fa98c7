"""One emulated site: containers and bare namespaces around a hub, with all of its state in one folder."""

import hashlib
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from emulation.commands import EmulationError
from emulation.containers import cgroups
from emulation.containers.bundle import Machine
from emulation.containers.container import Container, make_key
from emulation.linux.files import folder_lock
from emulation.linux.process import Process
from emulation.network.hub import Hub
from emulation.network.relay import Passage
from emulation.root.calls import needs_root
from emulation.service import Service
from emulation.shaping.plan import Direction, Plan
from emulation.shaping.shape import Shape
from emulation.shaping.shaper import Shaper, best_backend
from emulation.state_files import read_state, write_state

USERS_SITES = Path("/var/lib/edgebed")
_ALL_SITES_LOCK = Path("/run")
_REMOVALS_AT_ONCE = 16  # Removing a file mostly waits for the disk.
_LOOPBACK_NAMES = "127.0.0.1 localhost\n::1 localhost\n"


class Site:
    def __init__(self, folder: Path, owner: int | None = None) -> None:
        """`owner` is a user who may read the site and log in to its containers, besides root."""
        self.folder, self._owner = folder.absolute(), owner
        self.hub = Hub(self.folder)
        self.shaper = Shaper(self.hub)
        self.identity_file = self.folder / "client_key"
        self._relay = Service(self.hub.processes, "network.relay")
        self._hosts_file = self.folder / "hosts"

    @classmethod
    def of(cls, state_folder: Path) -> "Site":
        """A site is full of root's files, so only root's own lies in its state folder."""
        if (user := os.geteuid()) == 0:
            return cls(state_folder / "site")
        name = hashlib.sha256(os.fsencode(os.path.realpath(state_folder))).hexdigest()[:16]
        return cls(USERS_SITES / f"{user}-{name}" / "site", user)

    def up(
        self,
        machines: Mapping[str, Machine],
        shapes: Plan | Mapping[Direction, Shape],
        *,
        namespaces: Sequence[str] = (),
        on_host: Sequence[str] = (),
        backend: str | None = None,
    ) -> bool:
        """Make these the site's ends, keeping what is right already. True if anything changed."""
        try:
            return self._up(machines, shapes, namespaces, on_host, backend)
        finally:
            self.hub.reload()

    @needs_root
    def _up(
        self,
        machines: Mapping[str, Machine],
        shapes: Plan | Mapping[Direction, Shape],
        namespaces: Sequence[str],
        on_host: Sequence[str],
        backend: str | None,
    ) -> bool:
        with folder_lock(_ALL_SITES_LOCK):
            self.folder.parent.mkdir(parents=True, exist_ok=True)
        with self._alone():
            self.folder.mkdir(exist_ok=True)
            self._give_to_owner(self.folder)
            self.folder.chmod(0o700)
            hub, ends = self.hub, [*namespaces, *machines]
            moved = any((end in hub.layout.on_host) != (end in on_host) for end in hub.layout.slots)
            rebuilt = moved or not (hub.is_up and self.shaper.is_current)
            if rebuilt:
                self._relay.stop()
                self.shaper.stop()
                hub.start()
                self.shaper.start(backend or best_backend())
            removed = [end for end in hub.layout.slots if end not in machines and self._remove_container(end)]
            hub.reserve(ends, list(on_host))
            renewed = self._bring_up(machines, ends)
            reshaped = self.shaper.apply(Plan.of(shapes), renewed)
            return bool(rebuilt or removed or renewed or reshaped)

    def down(self) -> None:
        """Works from any network namespace, however far `up` came."""
        if (self.folder if self._owner is None else self.folder.parent).exists():
            self._down()
            self.hub.reload()

    @needs_root
    def _down(self) -> None:
        with self._alone():
            self.hub.stop()
            self.hub.processes.stop_all()
            cgroups.remove(self._name_prefix)
            remove = partial(shutil.rmtree, ignore_errors=True)
            with ThreadPoolExecutor(_REMOVALS_AT_ONCE) as pool:
                pool.map(remove, self.folder.glob("*"))
            remove(self.folder)
        if self._owner is not None:
            with folder_lock(_ALL_SITES_LOCK), suppress(OSError):
                self.folder.parent.rmdir()
                USERS_SITES.rmdir()

    @needs_root
    def shape(self, shapes: Plan | Mapping[Direction, Shape]) -> None:
        with self._alone():
            if not self.shaper.is_current:
                raise EmulationError(
                    "the emulated network is incomplete, or was created by an earlier release. Deploy again"
                )
            self.shaper.apply(Plan.of(shapes))

    def container(self, end: str) -> Container:
        self.hub.address(end)  # Says so if there is no such end.
        slot = self.hub.layout.slots[end]
        return Container(self.folder / str(slot), f"{self._name_prefix}{slot:04}", self.hub.processes)

    def process(self, end: str) -> Process:
        """The process that holds an end's network namespace."""
        process = self.container(end).process or self.hub.processes.find(self._holder(end))
        if not process:
            raise EmulationError(f"'{end}' is not running. Deploy again")
        return process

    @needs_root
    def open_passage(self, name: str, passage: Passage) -> int:
        """Start relaying, or go on. Returns the port, which stays the same for a name while it is free."""
        with self._alone():
            if not self._relay.running:
                self._relay.start()
            ports = read_state(self.folder / "passages.json") or {}
            for port in (passage.listen_port or ports.get(name, 0), 0):
                answer = self._relay.ask([name, passage._replace(listen_port=port)])
                if "port" in answer:
                    write_state(self.folder / "passages.json", {**ports, name: answer["port"]})
                    return int(answer["port"])
            raise EmulationError(f"cannot listen on {passage.listen_host}: {answer['error']}")

    @needs_root
    def name_host(self, name: str, address: str) -> bool:
        """Make containers resolve `name` to `address`, unless it stands for another already."""
        with self._alone():
            known = dict(line.split()[::-1] for line in self._hosts_file.read_text().splitlines())
            if name not in known:
                with self._hosts_file.open("a") as file:  # In place: containers have this very file mounted.
                    file.write(f"{address} {name}\n")
            return known.get(name, address) == address

    @property
    def _name_prefix(self) -> str:
        return f"edgebed-{self.hub.layout.token}-"

    @contextmanager
    def _alone(self) -> Iterator[None]:
        with folder_lock(self.folder.parent):
            self.hub.reload()
            yield

    def _give_to_owner(self, path: Path) -> None:
        if self._owner is not None:
            os.chown(path, self._owner, -1, follow_symlinks=False)

    def _holder(self, end: str) -> str:
        return f"namespace-{self.hub.layout.slots[end]}"

    def _remove_container(self, end: str) -> bool:
        container = self.container(end)
        if not container.folder.exists():
            return False
        container.stop()
        shutil.rmtree(container.folder)
        return True

    def _bring_up(self, machines: Mapping[str, Machine], ends: list[str]) -> frozenset[str]:
        """Returns the ends that had to be attached."""
        client_key = make_key(self.identity_file) if machines else ""
        if machines:
            self._give_to_owner(self.identity_file)
        if not self._relay.running:  # Names lead to relays, so they end with them.
            self._hosts_file.write_text(_LOOPBACK_NAMES)

        def bring_up(end: str) -> bool:
            if end in machines:
                process = self.container(end).up(machines[end], client_key, self._hosts_file)
            else:
                processes, role = self.hub.processes, self._holder(end)
                process = processes.find(role) or processes.hold_namespace(role)
            if self.hub.is_attached(end, process):
                return False
            self.hub.attach(end, process)
            return True

        pool = ThreadPoolExecutor(2 * (os.cpu_count() or 1))
        try:
            return frozenset(end for end, new in zip(ends, pool.map(bring_up, ends), strict=True) if new)
        finally:
            pool.shutdown(cancel_futures=True)
