"""Follows a field campaign's timetable by the node's own clock, and records all that it serves."""

from __future__ import annotations

import asyncio
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Mapping

from agent_node.field import journal_files
from agent_node.field.assignment import Assignment, Standing, Turn
from agent_node.field.clock import CampaignClock, kernel, uptime
from agent_node.field.cores import Cores, Loaded
from agent_node.field.entries import OFF_DUTY, Entries
from agent_node.field.journal_files import Haul
from agent_node.field.keepsakes import Keepsakes
from agent_node.field.released_spool import move_field_records

if TYPE_CHECKING:
    from agent_node.daemon import Daemon

log = logging.getLogger(__name__)
BEAT_SECONDS = 1.0
NOTE_SECONDS = 10.0  # between notes of the clock and the metrics
WEIGHTS_SECONDS = 300.0
QUIET_SECONDS = 2.0


class FieldDuty:
    def __init__(self, daemon: Daemon) -> None:
        self.clock = CampaignClock()
        self._daemon, self._settings = daemon, daemon.settings
        self._folder = Path(daemon.settings.folder) / journal_files.FOLDER
        self._keepsakes = Keepsakes(self._folder)
        self._cores = Cores(daemon.settings, self._keepsakes)
        self._assignment: Assignment | None = None
        self._entries: Entries | None = None
        self._serving: Loaded | None = None
        self._last_run = ""
        self._is_lent = False  # to a campaign that replays a workload
        self._changed = asyncio.Event()
        self._beat_at = self._note_at = 0.0
        self._weights_at = uptime() + WEIGHTS_SECONDS

    @property
    def is_recording(self) -> bool:
        return self._serving is not None

    async def restore(self) -> None:
        """Before the agent listens, so that the campaign's policy serves its first request."""
        await asyncio.get_event_loop().run_in_executor(None, move_field_records, self._folder.parent)
        await self._read_assignment(is_fresh=False)

    async def accept(self, message: bytes) -> None:
        await self._take(message, is_fresh=True)
        await asyncio.get_event_loop().run_in_executor(None, self._keepsakes.keep_assignment, message)

    def correct_clock(self, campaign: str, boot: str, offset: float) -> None:
        if self._assignment and self._assignment.campaign == campaign and boot == kernel():
            self.clock.set(offset)

    def collect(self, campaign: str, stored: Mapping[str, int], limit: int) -> Haul:
        """From any thread."""
        if (entries := self._entries) and entries.journal.campaign == campaign:
            return entries.journal.collect(stored, limit)
        return journal_files.collect(self._folder, campaign, stored, limit, None)

    def standing(self) -> Standing:
        followed = None if self._is_lent else self._assignment
        journal = self._entries.journal if self._entries else None
        return Standing(
            self._settings.name,
            followed.campaign if followed else None,
            followed.version if followed else 0,
            self.is_recording,
            self.clock.is_sure,
            uptime() - self._daemon.service.asked_at < QUIET_SECONDS,
            journal.stream if journal else None,
            journal.unwritten_bytes if journal else 0,
            journal.trouble if journal else None,
        )

    def lend(self) -> None:
        self._is_lent = True
        self._stop_serving("it was lent to another campaign")

    def take_back(self) -> None:
        self._is_lent = False
        self._changed.set()

    def release(self, campaign: str, stored: Mapping[str, int]) -> None:
        """The campaign has ended, and has all of this node's records."""
        if self._assignment and self._assignment.campaign == campaign:
            self.close("the campaign had ended")
            self.collect(campaign, stored, 1)
            self._keepsakes.forget()

    def close(self, why: str) -> None:
        self._stop_serving(why)
        self._cores.keep_weights()
        self._cores.keep_only(set(), 0)
        if self._entries:
            self._entries.journal.close()
        self._assignment = self._entries = None

    async def follow(self) -> None:
        loop = asyncio.get_event_loop()
        while True:
            self._changed.clear()
            timer = loop.call_later(min(self.keep_to_timetable(), BEAT_SECONDS), self._changed.set)
            await self._changed.wait()
            timer.cancel()
            if uptime() >= self._beat_at:
                self._beat()
                await self._read_assignment(is_fresh=True)

    def keep_to_timetable(self) -> float:
        """Returns the seconds until the next change."""
        assignment = self._assignment
        if assignment is None or self._is_lent:
            return BEAT_SECONDS
        now = self._now(assignment)
        turns = assignment.turns_from(now)
        loads = [self._cores.load(assignment, turn.run) for turn in turns]  # the next too, ahead of its time
        if not turns or turns[0].begin > now:
            self._stop_serving(OFF_DUTY)
            return turns[0].begin - now if turns else BEAT_SECONDS
        if not loads[0].done():
            return 0.02
        if loads[0].result() is not self._serving:
            self._begin(assignment, turns[0], loads[0].result())
        return turns[0].end - now if turns[0].end - now > 0.005 or self.clock.is_sure else BEAT_SECONDS

    def _now(self, assignment: Assignment) -> float:
        """A wrong wall clock may pick the wrong turn after a reboot, but must not end the recording."""
        end = assignment.turns[-1].end if assignment.turns else 0.0
        return max(self.clock.at_least(), min(self.clock.now(), end - 0.001))

    async def _read_assignment(self, *, is_fresh: bool) -> None:
        if message := await asyncio.get_event_loop().run_in_executor(None, self._keepsakes.new_assignment):
            try:
                await self._take(message, is_fresh=is_fresh)
            except (KeyError, TypeError, ValueError) as error:
                log.error(
                    "the field campaign's instructions are damaged, so the node waits for the orchestrator "
                    "to send them again: %r",
                    error,
                )

    async def _take(self, message: bytes, *, is_fresh: bool) -> None:
        new = await asyncio.get_event_loop().run_in_executor(None, Assignment.decode, message)
        if self._assignment and self._assignment.campaign != new.campaign:
            self.close("another field campaign had taken the node")
        if self._entries is None:
            self.clock, self._last_run = self._keepsakes.clock(new.campaign)
            self._entries = Entries(self._folder, new.campaign, self._settings.cluster.names, self.clock)
        if new.kernel == kernel() and (is_fresh or not self.clock.is_sure):
            self.clock.set(new.offset)
        self.clock.resume()
        self._assignment, self._is_lent = new, False
        first = [turn.run for turn in new.turns_from(self._now(new))] if new.turns else list(new.orders)
        for run in first[:1]:
            await self._cores.load(new, run)
        self._changed.set()

    def _begin(self, assignment: Assignment, turn: Turn, loaded: Loaded) -> None:
        assert self._entries
        to_come = {each.run for each in assignment.turns if each.end >= turn.end}
        self._end_turn(to_come)
        self._cores.keep_only(to_come, assignment.edition)
        keep_files = not turn.empties or turn.run == self._last_run
        self._serving, self._last_run = loaded, turn.run
        self._entries.add(turn.run, begins=True, stands_in=loaded.stands_in)
        self._daemon.begin(turn.run, loaded.spec, loaded.core, keep_files=keep_files, journal=self._entries)
        if loaded.failure:
            self._daemon.session.fail(loaded.failure)
        self._keepsakes.keep_clock(assignment.campaign, self.clock, turn.run)

    def _end_turn(self, to_come: set[str] | None) -> None:
        if self._serving:
            session = self._daemon.session
            if to_come is not None and session.run not in to_come:
                session.call_policy(session.core.policy.on_finish)
            session.tick()
            self._note()

    def _stop_serving(self, why: str) -> None:
        if self._serving and self._entries and self._assignment:
            is_over = not self._assignment.turns_from(self._now(self._assignment))
            self._daemon.service.record_what_is_under_way()
            self._end_turn(set() if is_over else None)
            self._serving = None
            self._entries.add("", is_urgent=True, why=why)
            self._daemon.begin_idle()

    def _beat(self) -> None:
        """An entry each second shows how long the node was recording, should it die without a word."""
        self._beat_at = uptime() + BEAT_SECONDS * 0.9
        session = self._daemon.session
        if self._serving and self._entries:
            session.send_records()
            self._entries.add(session.run, **({} if self._daemon.has_broker else {"alone": True}))
        if uptime() >= self._note_at:
            self._note()
        if uptime() >= self._weights_at:
            self._weights_at = uptime() + WEIGHTS_SECONDS
            asyncio.get_event_loop().run_in_executor(None, self._cores.keep_weights)

    def _note(self) -> None:
        self._note_at = uptime() + NOTE_SECONDS
        if self._assignment and self._entries:
            self._keepsakes.keep_clock(self._assignment.campaign, self.clock, self._last_run)
            if self._serving:
                session = self._daemon.session
                session.send_records()
                offset = self.clock.now() - uptime()
                self._entries.add(session.run, metrics=vars(session.metrics()), offset=offset)
