"""The one folder that holds all that a testbed puts on a node."""

from __future__ import annotations

import contextlib
import json
from pathlib import Path
from typing import Any, Iterator, NamedTuple

from emulation.linux.files import folder_lock

from . import StepError

FORMAT = 1


class Trial(NamedTuple):
    provider: str | None  # what passed the trial inference
    environment: dict[str, str]  # that it needs
    failures: dict[str, str]  # why each of numpy, onnxruntime, cuda and tensorrt failed, if it did
    # The first release stored none of the rest.
    chosen: str | None = None  # numpy, cpu, cuda or tensorrt
    bundles: list[str] | None = None  # those that it imports from, in order
    timings: dict[str, dict[str, Any]] | None = None  # of each choice that passed


class Release(NamedTuple):
    """The code and settings that an agent runs."""

    name: str
    bundles: list[str]
    runtime: str  # a fingerprint of all that a trial depends on
    port: int
    trial: Trial | None = None  # None until it has been tried

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, **self._asdict(), "trial": self.trial and self.trial._asdict()})

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Release:
        return cls(
            stored["name"], stored["bundles"], stored["runtime"], stored["port"], Trial(**stored["trial"])
        )


class Home:
    def __init__(self, folder: str) -> None:
        self.folder = Path(folder).expanduser()
        self.bundles = self.folder / "bundles"
        self.releases = self.folder / "releases"
        self.current = self.folder / "current"  # a link to a release: replacing it is the upgrade
        self.start_script = self.current / "start"
        self.pid_file = self.folder / "agent.pid"
        self.log = self.folder / "agent.log"

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Waits for any step that a killed orchestrator left running."""
        self.folder.parent.mkdir(parents=True, exist_ok=True)
        self.folder.mkdir(mode=0o700, exist_ok=True)
        with folder_lock(self.folder):
            yield

    def release(self) -> Release | None:
        """What is known of the current release."""
        try:
            stored = json.loads((self.current / "release.json").read_text())
        except (OSError, ValueError):
            return None
        if stored["format"] > FORMAT:
            raise StepError(f"a newer Edgebed wrote {self.folder}. Use that version, or upgrade this one")
        return Release.of(stored)
