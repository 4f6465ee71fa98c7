"""Puts a field campaign's ledger and records together, for results to be made of."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from agent_node import wire
from orchestrator.field.boots import place_unread
from orchestrator.field.collected import Tally
from orchestrator.field.gaps import gaps_of, overlaps, recordings_of
from orchestrator.field.ledger import Ledger
from orchestrator.field.reasons import reasons_of
from orchestrator.field.segments import Source
from orchestrator.field.store import Stored
from orchestrator.runs.field_log import FieldLog, FieldRecord, Turn
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import NodeLog, SensorReading
from orchestrator.training.checkpoint import Checkpoint


def checkpoint_path(folder: Path, run: str, edition: int) -> Path:
    return folder / f"{run}-{edition}.checkpoint.npz"


def record_of(ledger: Ledger, stored: Stored, runs: list[Run]) -> FieldRecord:
    return _Reader(ledger, stored).record(runs)


class _Reader:
    def __init__(self, ledger: Ledger, stored: Stored) -> None:
        self._ledger, self._stored, self._collected = ledger, stored, stored.collected
        self._numbers = {name: number for number, name in enumerate(ledger.members)}
        reached = max(ledger.attended, stored.collected.latest)
        self._until = ledger.end if ledger.has_ended else min(reached, ledger.end)
        for boots in self._collected.boots.values():
            place_unread(list(boots.values()))
        self._recordings = {node: recordings_of(self._collected, node) for node in ledger.members}
        self._gaps = sorted(
            gap
            for node, recordings in self._recordings.items()
            for gap in gaps_of(ledger, self._collected, node, recordings, self._until)
        )

    def record(self, runs: list[Run]) -> FieldRecord:
        ledger, numbered = self._ledger, {run.number: run for run in runs}
        shown = {
            name: numbered[entry.number]
            for name, entry in ledger.current_runs.items()
            if ledger.has_ended or ledger.turns_of(name, self._until)
        }
        return FieldRecord(
            began=ledger.began or 0.0,
            seconds=self._until,
            is_partial=not ledger.has_ended,
            turns=[Turn(turn.begin, turn.end, ledger.runs[turn.run].number) for turn in ledger.turns],
            milestones=sorted(ledger.milestones),
            gaps=self._gaps,
            traffic=partial(self._traffic, None, 0.0),
            logs=sorted(
                (self._log(name, run) for name, run in shown.items()), key=lambda log: log.run.number
            ),
        )

    def _log(self, name: str, run: Run) -> FieldLog:
        ledger, entry, zero = self._ledger, self._ledger.runs[name], self._ledger.zero_of(name)
        turns = ledger.turns_of(name, self._until)
        last = turns[-1][1] if turns and turns[-1][1] < self._until else float("inf")
        checkpoint = checkpoint_path(self._stored.folder, name, ledger.edition)
        tally = self._collected.tallies.get(name, Tally())
        log = FieldLog(
            run=run,
            mode=ledger.mode,
            cluster=entry.cluster,
            began=round((ledger.began or 0.0) + zero, 3),
            turns=[Turn(begin - zero, end - zero, run.number) for begin, end in turns],
            is_partial=not ledger.has_ended,
            nodes=self._nodes(name),
            milestones=[
                each._replace(seconds=each.seconds - zero)
                for each in sorted(ledger.milestones)
                if turns and zero <= each.seconds <= last
            ],
            gaps=[
                gap._replace(begin=begin - zero, end=end - zero)
                for gap in self._gaps
                for begin, end in overlaps([(gap.begin, gap.end)], turns)
            ],
            degraded=[],
            failure=entry.failure or tally.failure,
            checkpoint=Checkpoint.read(checkpoint) if checkpoint.exists() else None,
            traffic=partial(self._traffic, name, zero),
            readings=partial(self._readings, name, zero),
            starts_empty=next((turn.empties for turn in ledger.turns if turn.run == name), False),
            has_details=tally.has_details,
        )
        log.degraded = reasons_of(log, name, ledger, self._collected, self._recordings)
        return log

    def _nodes(self, run: str) -> dict[str, NodeLog]:
        ledger, logs = self._ledger, self._collected.node_logs(run)
        return {
            node: replace(
                logs.get(node, NodeLog()),
                alive=node not in ledger.undelivered,
                feedback_bytes=ledger.runs[run].feedback_bytes.get(node, 0),
                relayed=ledger.relayed.get(node, []),
            )
            for node in ledger.members
        }

    def _traffic(self, run: str | None, zero: float) -> Iterator[pa.Table]:
        sources: dict[int, Source] = {}
        for stream in self._collected.streams.values():
            numbers = np.array([*(self._numbers.get(name, -1) for name in stream.names), -1], np.int16)
            boot = self._collected.boot(stream.node, stream.kernel)
            source = Source(self._numbers[stream.node], numbers, boot.times)
            sources |= {number: source for name, number in stream.sources.items() if run in (name, None)}
        for table in self._stored.requests(sources):
            yield table.set_column(0, "started", pc.subtract(table["started"], zero))

    def _readings(self, run: str, zero: float, series: str) -> Iterator[list[SensorReading]]:
        for table in self._stored.readings():
            own = table.filter((pc.field("series") == series) & (pc.field("run") == run))
            columns = (own[name].to_pylist() for name in ("seconds", "node", "values"))
            if len(own):
                yield [
                    SensorReading(round(seconds - zero, 3), self._numbers.get(node, -1), wire.decode(values))
                    for seconds, node, values in zip(*columns, strict=True)
                ]
