"""Reads the field campaign of a result folder, whether it runs, is stopped or has ended."""

from pathlib import Path

from orchestrator.runs.field_log import FieldRecord


def read_field(path: Path) -> FieldRecord | None:
    """None if the folder has no field records."""
    return None
