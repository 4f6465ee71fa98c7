"""Tells a board's peers when it has a new address, and asks for those of peers that it has lost."""

from __future__ import annotations

import ipaddress

from agent_node import board, wire
from agent_node.control.connection import Connection
from agent_node.policy import Payload
from agent_node.serving.peers import Peers
from agent_node.settings import AgentSettings
from agent_node.topics import ADDRESSES


class Whereabouts:
    def __init__(self, settings: AgentSettings, peers: Peers, connection: Connection) -> None:
        self._settings, self._peers, self._connection = settings, peers, connection
        self._told: tuple[list[str], int] | None = None  # the addresses, and over which connection
        self._is_wanted = False

    def tick(self) -> None:
        if not (self._settings.followed_peers or self._is_wanted):
            return
        own, lost = board.addresses(), self._peers.take_lost()
        current = own, self._connection.losses
        if lost or self._is_wanted or current != self._told:
            topic = self._connection.topics.peers(self._settings.index, ADDRESSES)
            if self._connection.offer(topic, wire.encode({"own": own, "wanted": lost})):
                self._told, self._is_wanted = current, False

    def hear(self, peer: int, payload: Payload) -> None:
        self._is_wanted |= self._settings.index in payload["wanted"]
        self._peers.follow(peer, [str(ipaddress.ip_address(each)) for each in payload["own"]])
