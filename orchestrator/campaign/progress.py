"""How far a campaign has got, as plain data: shown by its own terminal, and read by `attach`."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import fmean
from typing import Any

from orchestrator.results.analysis.groups import describe
from orchestrator.results.lock import stop_is_asked
from orchestrator.results.storage import to_json, write_text
from orchestrator.runs.run import Run

PROGRESS = "progress.json"
INTERVAL = 0.5  # seconds
KEPT_MESSAGES = 200

Snapshot = dict[str, Any]


def title_of(run: Run) -> str:
    return ", ".join(filter(None, [run.label, describe(run.written_point), f"seed {run.seed}"]))


class Progress:
    """Any thread may tell it something; a thread of its own publishes, so a slow reader holds up no run."""

    def __init__(
        self, folder: Path, total: int, pending: list[Run], show: Callable[[Snapshot], None]
    ) -> None:
        self._path = folder / PROGRESS
        self._total = total
        self._pending = {run.number: run for run in pending}
        self._labels = {run.number: run.label for run in pending}  # too slow to work out at every tick
        self._stops_by_interrupt = bool(pending) and not pending[0].playbook.field
        self._show = show
        self._lock = threading.RLock()
        self._began: float | None = None
        self._running: dict[int, tuple[float, float]] = {}  # run -> when it began, and the share done
        self._seconds: dict[str, list[float]] = {}  # label -> what its finished runs took
        self._messages: deque[tuple[int, str]] = deque(maxlen=KEPT_MESSAGES)
        self._nodes: list[dict[str, Any]] = []
        self._timetabled: float | None = None  # the seconds that a field campaign has left
        self._error: str | None = None
        self._ended = False

    @contextmanager
    def publishing(self) -> Iterator["Progress"]:
        stop = threading.Event()

        def tick() -> None:
            while not stop.wait(INTERVAL):
                self._publish()
                if self._stops_by_interrupt and stop_is_asked(self._path.parent):
                    self._stops_by_interrupt = False
                    takes_term = signal.getsignal(signal.SIGTERM) is signal.default_int_handler
                    os.kill(os.getpid(), signal.SIGTERM if takes_term else signal.SIGINT)

        self._publish()
        thread = threading.Thread(target=tick, name="progress", daemon=True)
        thread.start()
        try:
            yield self
        except BaseException as error:
            self._error = (
                "it was interrupted" if isinstance(error, KeyboardInterrupt) else str(error) or repr(error)
            )
            raise
        finally:
            stop.set()
            thread.join()
            self._ended = True
            self._publish()

    def notice(self, text: str) -> None:
        with self._lock:
            self._messages.append((self._messages[-1][0] + 1 if self._messages else 1, text))

    def advance(self, number: int, share: float, nodes: list[dict[str, Any]] | None = None) -> None:
        with self._lock:
            now = time.monotonic()
            self._began = self._began or now
            self._running[number] = (self._running.get(number, (now,))[0], min(share, 1.0))
            self._nodes = nodes or self._nodes

    def withdraw(self, number: int) -> None:
        """The run was cut off, and will start over."""
        with self._lock:
            self._running.pop(number, None)
            self._nodes = []

    def turn_to(self, number: int, share: float, seconds_left: float, nodes: list[dict[str, Any]]) -> None:
        """In a field campaign one run serves at a time, and its end is known."""
        with self._lock:
            self._running, self._timetabled = {}, seconds_left
            self.advance(number, share, nodes)

    def finish(self, details: dict[str, Any]) -> None:
        summary = details["summary"]
        with self._lock:
            run = self._pending.pop(summary["run"])
            self._running.pop(run.number, None)
            self._seconds.setdefault(run.label, []).append(max(details["seconds"], 1e-3))
            self._nodes = []
            cost = "" if summary["cost_per_byte"] is None else f", cost {summary['cost_per_byte']:.3f} a byte"
            reasons = f": {'; '.join(summary['reasons'])}" if summary["reasons"] else ""
            place = f"[{self._total - len(self._pending)}/{self._total}]"
            worker = f", on {summary['worker']}" if summary.get("worker") else ""
            self.notice(f"{place} {title_of(run)}{worker}{cost}: {summary['status']}{reasons}")

    def snapshot(self) -> Snapshot:
        with self._lock:
            return {
                "pid": os.getpid(),
                "total": self._total,
                "done": self._total - len(self._pending),
                "running": [
                    {"title": title_of(self._pending[number]), "share": share}
                    for number, (_, share) in self._running.items()
                ],
                "seconds_left": self._seconds_left() if self._timetabled is None else self._timetabled,
                "nodes": self._nodes,
                "messages": list(self._messages),
                "ended": self._ended,
                "error": self._error,
            }

    def _seconds_left(self) -> float | None:
        """Policies differ a hundredfold in speed, so each run is weighed by what its policy has taken."""
        now = time.monotonic()
        weights = {
            self._labels[number]: (now - began) / share
            for number, (began, share) in self._running.items()
            if share > 0.01
        }
        weights |= {label: fmean(seconds) for label, seconds in self._seconds.items()}
        if not weights or self._began is None:
            return None
        usual = fmean(weights.values())
        begun = sum(weights.get(self._labels[n], usual) * share for n, (_, share) in self._running.items())
        done = sum(map(sum, self._seconds.values())) + begun
        left = sum(weights.get(self._labels[n], usual) for n in self._pending) - begun
        return (now - self._began) * left / done if done else None

    def _publish(self) -> None:
        snapshot = self.snapshot()
        with suppress(OSError):  # a full disk is reported when a run is written
            write_text(self._path, to_json(snapshot, indent=None), durable=False)
        self._show(snapshot)
