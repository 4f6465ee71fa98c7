"""The one folder that holds all that a testbed puts on a node."""

from __future__ import annotations

import contextlib
import json
from pathlib import Path
from typing import Any, Iterator

from emulation.linux.files import folder_lock

from . import StepError

FORMAT = 1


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

    def release(self) -> dict[str, Any] | None:
        """What is known of the current release."""
        try:
            release: dict[str, Any] = json.loads((self.current / "release.json").read_text())
        except (OSError, ValueError):
            return None
        if release["format"] > FORMAT:
            raise StepError(f"a newer Edgebed wrote {self.folder}. Use that one, or upgrade this one")
        return release
