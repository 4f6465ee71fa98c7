"""The sudo passwords of shaped boards: from the environment, or typed and then kept in memory alone."""

import os
import re

from emulation.shaping.as_root import SudoRefusal

VARIABLE = "EDGEBED_SUDO_PASSWORD"
_typed: dict[str, str] = {}  # by board
_wrong: set[tuple[str, str]] = set()  # never tried again there, since that can lock the account


def variable_of(board: str) -> str:
    return f"{VARIABLE}_{re.sub('[^A-Za-z0-9]', '_', board).upper()}"


def of(board: str) -> str:
    """Empty if none is known."""
    password = _typed.get(board) or os.environ.get(variable_of(board)) or os.environ.get(VARIABLE, "")
    password = password.partition("\n")[0]
    return "" if (board, password) in _wrong else password


def remember(board: str, typed: str) -> None:
    _typed[board] = typed


def refused(board: str, refusal: SudoRefusal) -> str:
    """Notes the refusal, and returns its cause and remedy."""
    if refusal.had_password:
        _wrong.add((board, of(board)))
    if any(name == board for name, _ in _wrong):
        return (
            f"sudo refuses the password. Type the right one, or put it in {VARIABLE} or {variable_of(board)}"
        )
    return (
        "it needs root, or sudo without a password, or the password. "
        f"Run this at a terminal to be asked for it, or put it in the environment variable {VARIABLE}"
    )


def environment() -> dict[str, str]:
    """For a campaign that goes on in a process of its own."""
    return {**os.environ, **{variable_of(board): typed for board, typed in _typed.items()}}
