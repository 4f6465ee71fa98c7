"""Trains the run whose turn it is, and keeps each run's networks on disk."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

from agent_node import wire
from agent_node.field.journal_files import write_durably
from agent_node.policy import Payload
from orchestrator.errors import EdgebedError
from orchestrator.field.ledger import Ledger
from orchestrator.field.record import checkpoint_path
from orchestrator.live.driver import LiveDriver
from orchestrator.live.remote_trainer import MAX_WAITING_REPORTS
from orchestrator.results.storage import replacing, writable
from orchestrator.runs.run import Run
from orchestrator.training.checkpoint import Checkpoint

CHECKPOINT_SECONDS = 60.0


class Training:
    def __init__(self, ledger: Ledger, folder: Path, runs: dict[str, Run], driver: LiveDriver) -> None:
        self.turn: str | None = None  # the run that serves now
        self.is_left_alone: Callable[[str], bool] = lambda target: False
        self._ledger, self._folder, self._runs = ledger, folder, runs
        self._driver, self._trainer = driver, driver.trainer
        self._training: str | None = None
        self._early: deque[tuple[str, int, Payload]] = deque()  # reports that wait for the change of run
        self._metrics: dict[tuple[str, int], dict[str, float]] = {}  # the latest, by run and node
        self._lock = threading.Lock()
        self._kept_at = time.monotonic()
        self._trainer.on_answer, self._trainer.on_metrics = self._on_answer, self._on_metrics

    def models(self, name: str, now: float) -> list[dict[str, Payload]]:
        """The networks that each node starts from. Nodes get them all at once: the trainer may leave."""
        run, nodes = self._runs[name], range(len(self._ledger.roster))
        if not run.entry.policy.learns:
            return [{} for _ in nodes]
        path = self._folder / f"{name}-{self._ledger.edition}.models"
        entry = self._ledger.runs[name]
        if not path.exists():
            self._take_up(name)
            if not self._trainer.models:
                entry.failure = self._trainer.failure or "the trainer crashed while it was starting"
                return [{} for _ in nodes]
            with writable(self._folder):
                write_durably(path, wire.encode({"models": [self._trainer.models[node] for node in nodes]}))
            self._keep_checkpoint(name)
        models = wire.decode(path.read_bytes())["models"]
        if limits := self._driver.node_limits(run, dict(enumerate(models))):
            if self._ledger.served(name, now) < entry.duration:
                entry.failure = entry.failure or limits
            return [{} for _ in nodes]
        return models

    def take_metrics(self) -> dict[tuple[str, int], dict[str, float]]:
        metrics, self._metrics = self._metrics, {}
        return metrics

    def train(self, is_over: threading.Event) -> None:
        self._driver.control.on_report = self._on_report
        while not is_over.wait(0.1):
            name, trainer = self.turn, self._trainer
            wanted = name if name and self._is_trained(name) else None
            has_died = self._training and not trainer.running and not self.is_left_alone("trainer")
            if has_died and self._training:
                self._ledger.runs[self._training].note("the trainer stopped unexpectedly, and was restarted")
            if wanted != self._training or has_died:
                self._change_to(wanted)
            elif self._training:
                self._note(self._training)
                if time.monotonic() > self._kept_at + CHECKPOINT_SECONDS:
                    self._keep_checkpoint(self._training)
        self._change_to(None)

    def keep_what_there_is(self) -> None:
        """From another thread, as the orchestrator leaves."""
        if name := self._training:
            self._keep_checkpoint(name)

    def _is_trained(self, name: str) -> bool:
        entry = self._runs[name].entry
        return entry.learning and not self._ledger.runs[name].failure

    def _change_to(self, name: str | None) -> None:
        if former := self._training:
            self._trainer.wait_until_idle(5.0)
            with self._lock:
                self._training = None
            self._trainer.take_checkpoint()
            self._note(former)
            self._keep_checkpoint(former)
        if name:
            try:
                self._take_up(name)
            except EdgebedError as error:
                self._ledger.runs[name].failure = str(error)
        with self._lock:
            self._training = name
            # Those of other runs came as their turn ended, and no node waits for their answers.
            for node, report in [early[1:] for early in self._early if early[0] == name]:
                self._trainer.submit(node, report)
            self._early.clear()

    def _take_up(self, name: str) -> None:
        run, path = self._runs[name], checkpoint_path(self._folder, name, self._ledger.edition)
        alternates = bool(run.playbook.field and run.playbook.field.period)
        self._trainer.take_up(run, Checkpoint.read(path) if path.exists() else None, keep_others=alternates)

    def _note(self, name: str) -> None:
        entry, trainer = self._ledger.runs[name], self._trainer
        entry.shed, trainer.shed = entry.shed + trainer.shed, 0
        entry.failure = entry.failure or trainer.failure

    def _keep_checkpoint(self, name: str) -> None:
        self._kept_at = time.monotonic()
        if checkpoint := self._trainer.checkpoint:
            path = checkpoint_path(self._folder, name, self._ledger.edition)
            with contextlib.suppress(OSError), replacing(path) as draft:  # on a full disk the last one stays
                checkpoint.write(draft)

    def _on_report(self, name: str, node: int, report: Payload) -> None:
        """In the connection's thread."""
        with self._lock:
            if name not in self._runs:
                return
            if name == self._training and not self.is_left_alone("trainer"):
                self._trainer.submit(node, report)
            elif name != self._training and len(self._early) < MAX_WAITING_REPORTS:
                self._early.append((name, node, report))
            else:
                self._ledger.runs[name].shed += 1

    def _on_answer(self, node: int, message: bytes) -> None:
        if name := self._training:
            self._driver.control.send_feedback(node, name, message)
            sent, receiver = self._ledger.runs[name].feedback_bytes, self._ledger.roster[node]
            sent[receiver] = sent.get(receiver, 0) + len(message)

    def _on_metrics(self, metrics: list[tuple[int, str, float]]) -> None:
        for node, key, value in metrics:
            if name := self._training:
                self._metrics.setdefault((name, node), {})[key] = float(value)
