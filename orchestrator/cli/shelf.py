"""exec and copy."""

from collections.abc import Callable

COMMANDS: list[Callable[..., None]] = []
