"""A learner's state as a file of plain arrays, so that loading one runs no code."""

from __future__ import annotations

import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.errors import InputError

FORMAT = 1
_HEADER = "edgebed.json"


@dataclass
class Checkpoint:
    policy: str
    options: dict[str, Any]
    arrays: dict[str, np.ndarray]  # "module/parameter" -> values

    def write(self, path: Path) -> None:
        header = json.dumps({"format": FORMAT, "policy": self.policy, "options": self.options})
        members: dict[str, Any] = {_HEADER: np.frombuffer(header.encode(), np.uint8), **self.arrays}
        with path.open("wb") as file:
            np.savez(file, **members)

    @classmethod
    def read(cls, path: Path) -> Checkpoint:
        try:
            with np.load(path, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(arrays.pop(_HEADER).tobytes())
            if header["format"] != FORMAT:
                raise InputError(f"{path}: checkpoint format {header['format']} needs a newer Edgebed")
            return cls(header["policy"], header["options"], arrays)
        except OSError as error:
            raise InputError(f"{path}: cannot read the checkpoint: {error.strerror or error}") from None
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            raise InputError(
                f"{path}: this file is not a checkpoint. Name a checkpoint.npz from a result folder"
            ) from None
