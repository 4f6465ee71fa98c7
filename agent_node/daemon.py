"""The agent: joins the HTTP cache, MQTT and the sensors. Serving depends on neither of the others."""

from __future__ import annotations

import asyncio
import secrets
import time
from pathlib import Path

from agent_node import wire
from agent_node.control.commands import Commands
from agent_node.control.connection import Connection
from agent_node.control.messages import Envelope, Status
from agent_node.control.records import Receipt
from agent_node.control.session import IDLE, Session
from agent_node.control.uplink import RecordUplink
from agent_node.control.whereabouts import Whereabouts
from agent_node.core import SUMMARY, NodeCore
from agent_node.field.duty import FieldDuty
from agent_node.field.entries import Entries
from agent_node.policy import Payload
from agent_node.replay_client import ReplayClient
from agent_node.run_spec import RunSpec
from agent_node.sensors import Sensors
from agent_node.serving.http.server import until_signalled
from agent_node.serving.service import CacheService
from agent_node.settings import AgentSettings
from agent_node.topics import ADDRESSES, DIRECTORY_UPDATE, FEEDBACK, LIST_REQUEST, Topics

HEARTBEAT_SECONDS = 1.0
# Sensors are read at every heartbeat for this long into a run, and then at every tenth.
DENSE_SENSOR_SECONDS = 600


class Daemon:
    session: Session

    def __init__(self, settings: AgentSettings) -> None:
        self.settings = settings
        self._boot = secrets.token_hex(4)  # tells this process's numbering from an earlier one's
        self._loop = asyncio.get_event_loop()
        self._topics = topics = Topics(settings.broker.prefix)
        index, folder = settings.index, Path(settings.folder)
        self.service = CacheService(settings, NodeCore(RunSpec(settings.cluster), index))
        self._farewell = topics.up(index, "gone"), wire.encode({"boot": self._boot})
        self._connection = Connection(
            settings.broker, topics.always_read_by(index), self._on_message, last_will=self._farewell
        )
        self._uplink = RecordUplink(self._connection, index, self._boot, folder)
        self._whereabouts = Whereabouts(settings, self.service.peers, self._connection)
        self._client = ReplayClient(settings)
        self._sensors = Sensors(folder)
        self._commands = Commands(self)
        self._answering: set[asyncio.Future[None]] = set()
        self.duty = FieldDuty(self)

    @property
    def has_broker(self) -> bool:
        return self._connection.connected.is_set()

    async def serve(self) -> None:
        """Until SIGTERM or Ctrl-C."""
        signalled = asyncio.ensure_future(until_signalled())
        await self.duty.restore()
        await self.service.start()
        self.begin_idle()
        self.duty.keep_to_timetable()
        self.service.health = lambda: {
            "broker_connected": self.has_broker,
            "field": self.duty.standing()._asdict(),
            **self.status().to_payload(),
        }
        self._connection.start()
        self._uplink.start()
        tasks = [asyncio.ensure_future(self._beat()), asyncio.ensure_future(self.duty.follow())]
        try:
            done, _ = await asyncio.wait([signalled, *tasks], return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await self.session.replay.wind_down()
            self.session.close()
            await self._client.close()
            await self.service.stop()
            self.duty.close("its agent was stopped")
            self._uplink.stop()
            self._connection.publish(*self._farewell)
            self._connection.stop()

    def begin(
        self,
        run: str,
        spec: RunSpec,
        core: NodeCore,
        *,
        keep_files: bool,
        patient: bool = False,
        journal: Entries | None = None,
    ) -> None:
        if hasattr(self, "session"):
            self.session.close()
        self.session = Session(
            run,
            spec,
            core,
            boot=self._boot,
            service=self.service,
            client=self._client,
            connection=self._connection,
            uplink=self._uplink,
            journal=journal,
        )
        self.session.open(keep_files=keep_files, patient=patient)

    def begin_idle(self) -> None:
        spec = RunSpec(self.settings.cluster)
        self.begin(IDLE, spec, NodeCore(spec, self.settings.index), keep_files=True)

    def status(self) -> Status:
        session = self.session
        replayed = bool(session.replaying and session.replaying.done())
        return Status(
            session.run, self._boot, time.monotonic(), replayed, self._uplink.backlog, session.metrics()
        )

    def send_status(self) -> None:
        self.session.send_records()
        self._connection.publish(
            self._topics.up(self.settings.index, "status"), wire.encode(self.status().to_payload())
        )

    async def read_sensors(self) -> None:
        session = self.session
        values = await self._loop.run_in_executor(None, self._sensors.read)
        if session is self.session:
            session.record_sensors(values)

    async def _beat(self) -> None:
        beats = 0
        while True:
            self.session.tick()
            self._whereabouts.tick()
            self.send_status()
            age = self.duty.clock.now() if self.duty.is_recording else self.session.replay.clock()
            is_running = self.session.run != IDLE and not self.session.is_finished
            if is_running and (age < DENSE_SENSOR_SECONDS or beats % 10 == 0):
                await self.read_sensors()
            beats += 1
            await asyncio.sleep(HEARTBEAT_SECONDS)

    def _on_message(self, direction: str, node: int, rest: str, payload: Payload) -> None:
        if (direction, rest) == ("down", "receipt"):
            self._uplink.confirm(Receipt.from_payload(payload))
        elif direction == "down" or node != self.settings.index:
            self._loop.call_soon_threadsafe(self._dispatch, direction, node, rest, payload)

    def _dispatch(self, direction: str, node: int, rest: str, payload: Payload) -> None:
        """A node may write only under `peers`, so nothing from there counts as a command or as feedback."""
        run, _, kind = rest.partition("/")
        allowed = (FEEDBACK,) if direction == "down" else (DIRECTORY_UPDATE, LIST_REQUEST, SUMMARY)
        try:
            if (direction, rest) == ("down", "command"):
                answering = asyncio.ensure_future(self._answer(Envelope.from_payload(payload)))
                self._answering.add(answering)
                answering.add_done_callback(self._answering.discard)
            elif not 0 <= node < len(self.settings.cluster):
                return
            elif (direction, rest) == ("peers", ADDRESSES):
                self._whereabouts.hear(node, payload)
            elif run == self.session.run and kind in allowed:
                self.session.hear(node, kind, payload)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            self._connection.count_bad_message(error)

    async def _answer(self, envelope: Envelope) -> None:
        try:
            reply = await self._commands.reply_to(envelope)
        except TypeError as error:
            self._connection.count_bad_message(error)
        else:
            self._connection.publish(
                self._topics.up(self.settings.index, "reply"), wire.encode(reply.to_payload())
            )
