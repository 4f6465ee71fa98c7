"""State on disk, so that any later process can take over from one that was killed."""

import json
import threading
from pathlib import Path
from typing import Any

from emulation.commands import EmulationError

FORMAT = 1


def read_state(path: Path) -> Any:
    """The file's content, or None if there is none."""
    try:
        stored = json.loads(path.read_bytes())
        version, content = stored["format"], stored["content"]
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, KeyError, TypeError):
        return None  # Files are replaced whole, so only a crash of the machine tears one.
    if version != FORMAT:
        raise EmulationError(
            f"{path} was written by a newer release. Take the testbed down with that release"
        )
    return content


def write_state(path: Path, content: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{threading.get_native_id()}.draft")
    draft.write_text(json.dumps({"format": FORMAT, "content": content}), encoding="utf-8")
    draft.replace(path)
