"""Once a field campaign's time is up: waits for the last records, and closes its ledger."""

from collections.abc import Callable

from agent_node.field.clock import uptime
from orchestrator.field.collected import Tally
from orchestrator.field.collector import Base, Collector
from orchestrator.field.crew import Crew
from orchestrator.field.gaps import length
from orchestrator.live.providers import provider_shortfalls
from orchestrator.provision.testbed import Testbed
from orchestrator.results.storage import writable

LEAST_PATIENCE, MOST_PATIENCE = 30.0, 3600.0  # seconds, for a node that has not delivered
LONGEST_DRAIN = 30.0


class Ending:
    def __init__(self, base: Base, crew: Crew, tick: Callable[[], None]) -> None:
        self._base, self._ledger, self._store = base, base.ledger, base.store
        self._crew, self._tick = crew, tick

    def await_records(self) -> None:
        """For as long as they keep coming, or the disk is full; else for a tenth of the campaign's length."""
        ledger, since = self._ledger, uptime()
        self._crew.wake()
        while waiting := [
            c for c in self._crew.collectors if not self._is_done(c) and (c.way or not c.has_left)
        ]:
            self._tick()
            for collector in (each for each in waiting if each.way and not self._store.trouble):
                collector.wake()
            since = max(since, uptime() if self._store.trouble else 0.0, *(c.fruitful_at for c in waiting))
            patience = min(max(0.0 if ledger.is_stopped else ledger.end / 10, LEAST_PATIENCE), MOST_PATIENCE)
            if uptime() > since + patience:
                return

    def let_clients_finish(self) -> None:
        """A resumed campaign may end sooner than its clients expect, and the testbed goes down next."""
        deadline = uptime() + min(length(self._ledger.absences), LONGEST_DRAIN)
        while not self._ledger.is_stopped and uptime() < deadline:
            contacts = (each.contact for each in self._crew.collectors if each.way)
            if not any(each and each.standing and each.standing.has_clients for each in contacts):
                return
            self._tick()

    def conclude(self, testbed: Testbed) -> None:
        ledger, store, collectors = self._ledger, self._store, self._crew.collectors
        self._crew.finish()
        store.close()
        late = [each for each in collectors if not self._is_done(each)]
        ledger.undelivered = {each.node: each.problem or "it has not stopped recording" for each in late}
        for name, entry in ledger.current_runs.items():
            tally = store.collected.tallies.get(name, Tally())
            all_failed = "every request failed" if tally.failed == tally.total > 0 else None
            entry.failure = entry.failure or tally.failure or all_failed
            entry.note(*provider_shortfalls(store.collected.node_logs(name), testbed.facts()["nodes"]))
        ledger.has_ended = True
        with writable(store.folder):
            ledger.write(store.folder)
        for collector in (each for each in collectors if each not in late and not each.has_left):
            collector.release()
        testbed.carry(None, 0.0)

    def _is_done(self, collector: Collector) -> bool:
        if collector.idle_at is None or collector.has_left:
            return collector.idle_at is not None
        is_told = collector.version in (None, self._ledger.version)
        return is_told and self._base.timekeeper.at(collector.idle_at) >= self._ledger.end
