"""Refusing a system that cannot run a testbed. This module can be imported on any."""

from emulation.supported import unsupported_system
from orchestrator.errors import RunError


def require_linux() -> None:
    if lack := unsupported_system():
        raise RunError(f"a live testbed needs {lack}")
