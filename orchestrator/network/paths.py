"""Where each node connects to reach another, and the relays that this takes."""

import re
import socket
from pathlib import Path

from emulation.linux.files import folder_lock
from emulation.namespaces import namespace_of
from emulation.network.relay import Passage
from emulation.site import Site
from emulation.state_files import read_state, write_state
from orchestrator.config.links import BROKER_NAME, ORIGIN_NAME
from orchestrator.network.placement import Placement, Placements

Endpoint = tuple[str, int]


class DataPaths:
    def __init__(self, site: Site, placements: Placements, folder: Path) -> None:
        self._site, self._placements, self._file = site, placements, folder / "routes.json"

    def open(self, seen_from: str, target: str, place: Endpoint, this_machine: str | None) -> Endpoint:
        """`place` is where this machine reaches `target`."""
        placement = self._placements[seen_from]
        in_hub = Placement.EMULATED in self._placements.values() and self._site.hub.contains(place[0])
        to_a_board = self._placements.get(target) is Placement.REMOTE
        if (placement is Placement.LOOPBACK and not to_a_board) or (
            placement is Placement.EMULATED and in_hub
        ):
            return place
        if placement is Placement.EMULATED:
            reached = self._out_of_the_hub(target, place)
        else:
            reached = self._into_the_hub(seen_from, target, place, this_machine) if in_hub else place
        self._file.parent.mkdir(parents=True, exist_ok=True)
        with folder_lock(self._file.parent):
            known = read_state(self._file) or {}
            known.setdefault(seen_from, {})[target] = {"reached": reached, "port": place[1], "in_hub": in_hub}
            write_state(self._file, known)
        return reached

    def taken_by(self, seen_from: str) -> dict[str, Endpoint]:
        """By target. Only the paths of boards, those to boards, and those out of the hub are listed."""
        paths = (read_state(self._file) or {}).get(seen_from, {})
        ends = {*self._placements, ORIGIN_NAME, BROKER_NAME}
        return {target: tuple(path["reached"]) for target, path in paths.items() if target in ends}

    def leads_into_hub(self, seen_from: str, target: str) -> bool:
        return bool(read_state(self._file)[seen_from][target]["in_hub"])

    def port_of(self, target: str) -> int | None:
        """The port at which the listed paths to `target` end."""
        known = read_state(self._file) or {}
        return next(
            (known[name][target]["port"] for name in self._placements if target in known.get(name, {})), None
        )

    def _out_of_the_hub(self, target: str, place: Endpoint) -> Endpoint:
        site, (host, port) = self._site, place
        # Local nodes are never shaped, so their relay stands at an address that is not.
        is_local = self._placements.get(target) is Placement.LOOPBACK
        address = site.hub.host_address if is_local else site.hub.address(target)
        if target == ORIGIN_NAME:  # In a namespace of its own it can keep its port, and so its URL.
            passage = Passage(address, port, host, port, namespace=namespace_of(site.process(target)))
        else:
            passage = Passage(address, 0, host, port, datagrams=target in self._placements)
        port = site.open_passage(f"to {target}", passage)
        # Virtual hosts and certificates go by the name.
        keeps_name = target not in self._placements and _is_name(host) and site.name_host(host, address)
        return host if keeps_name else address, port

    def _into_the_hub(self, board: str, target: str, place: Endpoint, this_machine: str | None) -> Endpoint:
        assert this_machine, "a board reaches the hub through this machine"
        hub = self._site.hub
        source = (
            hub.address(board) if self._placements.get(target) is Placement.EMULATED else hub.host_address
        )
        listen_host = this_machine if _is_ours(this_machine) else "0.0.0.0"
        passage = Passage(listen_host, 0, *place, source=source, datagrams=True)
        return this_machine, self._site.open_passage(f"from {board} to {target}", passage)


def _is_name(host: str) -> bool:
    return bool(re.fullmatch(r"[\w.-]+", host)) and not re.fullmatch(r"[\d.]+", host)


def _is_ours(host: str) -> bool:
    with socket.socket() as trial:
        try:
            trial.bind((host, 0))
        except OSError:
            return False
    return True
