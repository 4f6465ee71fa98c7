"""The two ways to a node in a field campaign: its agent over MQTT, and its files over SSH."""

import io
import json
from typing import NamedTuple

from agent_node.control.messages import Assign, Collect, Command, Release, Reply
from agent_node.field.assignment import Standing
from agent_node.field.clock import uptime
from agent_node.field.journal_files import Haul, Piece
from orchestrator.live.control import Control
from orchestrator.provision.on_node import agent, field
from orchestrator.provision.shell import NodeError
from orchestrator.provision.testbed import Testbed

LEAST_PATIENCE, MOST_PATIENCE = 3.0, 60.0  # seconds, for a delivery over MQTT
LOADING_SECONDS = 120.0  # for an assignment to arrive, and its first policy to load


class Outdated(NodeError):
    pass


class Contact(NamedTuple):
    kernel: str
    uptime: float  # the node's, at some time between the two below
    sent: float  # by this machine's uptime
    arrived: float
    standing: Standing | None  # None if its agent does not run
    haul: Haul


class Mqtt:
    """Each method raises NodeError if the node does not respond."""

    name = "mqtt"

    def __init__(self, control: Control, node: str, index: int, campaign: str) -> None:
        self._control, self._node, self._index, self._campaign = control, node, index, campaign
        self._patience = LEAST_PATIENCE

    @property
    def is_open(self) -> bool:
        return self._control.connected and self._control.alive(self._index)

    def collect(self, request: Collect) -> Contact:
        sent, patience = uptime(), self._patience
        self._patience = min(2 * patience, MOST_PATIENCE)
        found = self._ask(request, patience).delivery or {}
        arrived, standing = uptime(), Standing(*found["standing"])
        self._patience = min(max(LEAST_PATIENCE, 4 * (arrived - sent)), MOST_PATIENCE)
        if standing.name != self._node:
            raise Outdated(f"the node {standing.name} responds at its address")
        pieces, streams, backlog = found["haul"]
        haul = Haul([Piece(*piece) for piece in pieces], streams, backlog)
        return Contact(found["kernel"], found["uptime"], sent, arrived, standing, haul)

    def assign(self, assignment: bytes) -> None:
        self._ask(Assign(assignment), LOADING_SECONDS)

    def release(self, stored: dict[str, int]) -> None:
        self._ask(Release(stored), LEAST_PATIENCE)

    def _ask(self, command: Command, seconds: float) -> Reply:
        reply = self._control.ask(self._campaign, self._index, command, seconds)
        if reply is None:
            raise NodeError("it does not respond over MQTT")
        if reply.error:
            raise Outdated(f"its agent cannot take part: {reply.error.splitlines()[-1]}")
        return reply


class Ssh:
    """It needs no broker, no tunnel and no agent."""

    name = "ssh"

    def __init__(self, testbed: Testbed, node: str, campaign: str) -> None:
        self._testbed, self._node, self._campaign = testbed, node, campaign

    def collect(self, request: Collect) -> Contact:
        tool, home = self._testbed.reach(self._node)
        received, heard, sent = io.BytesIO(), list[float](), uptime()

        def take(record: bytes) -> None:
            heard.append(uptime())
            received.write(record)

        tool.within(120).read(take, field.collect, home, self._campaign, request.stored, request.limit)
        received.seek(0)
        found = json.loads(received.readline())
        pieces = [Piece(stream, first, received.read(size)) for stream, first, size in found["pieces"]]
        standing = Standing(**found["standing"]) if found["standing"] else None
        if found["runs"] and not standing:
            raise NodeError("its agent runs, but does not report its status")
        haul = Haul(pieces, found["streams"], found["backlog"])
        # Python's start and the reading of files are no part of the round trip.
        sent = min(sent + found["spent"], heard[0])
        return Contact(found["kernel"], found["uptime"], sent, heard[0], standing, haul)

    def assign(self, assignment: bytes) -> None:
        tool, home = self._testbed.reach(self._node)
        tool.sending([assignment]).call(field.assign, home, len(assignment))

    def release(self, stored: dict[str, int]) -> None:
        tool, home = self._testbed.reach(self._node)
        tool.within(30).call(field.release, home)

    def revive(self) -> bool:
        tool, home = self._testbed.reach(self._node)
        return tool.call(agent.revive, home)

    def retire(self) -> None:
        tool, home = self._testbed.reach(self._node)
        tool.call(agent.retire, home, False)
