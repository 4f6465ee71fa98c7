"""Shaping of real boards. Each shapes both directions of the connections that it opens."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from emulation.commands import EmulationError
from emulation.shaping.as_root import RunCommand, SudoRefusal
from emulation.shaping.remote import UNDO_SECONDS, AccessLink, Flow, RemoteShaper
from emulation.shaping.shape import UNSHAPED, Shape
from emulation.state_files import read_state, write_state
from orchestrator.errors import EdgebedError, RunError
from orchestrator.network import sudo_passwords
from orchestrator.network.placement import Placement, Placements

if TYPE_CHECKING:
    from orchestrator.network.paths import DataPaths

Execute = Callable[..., tuple[int, str, str]]  # as Testbed.execute
ShapeOf = Callable[[str, str], Shape]
AccessOf = Callable[[str], AccessLink]
AT_ONCE = 64  # a dead board must not keep the others' timers from being renewed
LIST = "shaped-boards.json"
COMMAND_SECONDS = 120


def shell_on(name: str, execute: Execute, about: str | None = None) -> RunCommand:
    """--verbose shows `about` beside each command; without it, the script of `run_as_root`."""

    def shell(command: str, stdin: str) -> tuple[int, str, str]:
        shown = about or stdin.partition("\n")[2]  # the first line is the password
        try:
            content = stdin.encode(errors="surrogateescape")
            return execute(name, command, stdin=content, timeout=COMMAND_SECONDS, about=shown)
        except EdgebedError as error:
            return 255, "", str(error)  # as ssh does

    return shell


def cannot_shape(causes: dict[str, str]) -> RunError:
    lines = (f"cannot shape the links of {board}: {cause}" for board, cause in causes.items())
    return RunError("\n".join([*lines, "Fix that, or remove `shape: true` to use the real links"]))


def _shaper(board: str, folder: Path, execute: Execute) -> RemoteShaper:
    return RemoteShaper(shell_on(board, execute), f"{folder} {board}", sudo_passwords.of(board))


def unshape_listed(folder: Path, execute: Execute) -> None:
    """Needs no inventory. A board that cannot be reached is left to its timer."""
    _for_each(read_state(folder / LIST) or [], lambda board: _shaper(board, folder, execute).undo())
    (folder / LIST).unlink(missing_ok=True)


class BoardShaping:
    def __init__(
        self,
        boards: list[str],
        placements: Placements,
        paths: "DataPaths",
        folder: Path,
        execute: Execute | None,
    ) -> None:
        self.boards, self._placements, self._paths, self._execute = boards, placements, paths, execute
        self._folder = folder
        self._shapers: dict[str, RemoteShaper] = {}
        self._lanes: dict[str, tuple[list[Shape], AccessLink]] = {}
        self._failures: dict[str, str] = {}
        self._stop = threading.Event()
        self._renewer: threading.Thread | None = None

    def apply(
        self, shape_of: ShapeOf, access_of: AccessOf = lambda _: None, series_start: float | None = None
    ) -> None:
        """Boards that were never given paths were not deployed, and are passed over."""
        boards = [board for board in self.boards if self._paths.taken_by(board)]
        if not boards:
            return
        write_state(self._folder / LIST, boards)
        if not self._renewer:
            self._stop.clear()
            self._renewer = threading.Thread(target=self._renew, name="board-shaping", daemon=True)
            self._renewer.start()
        failures = _for_each(
            boards, lambda board: self._apply(board, shape_of, access_of(board), series_start)
        )
        refused = {board: cause for board, cause in failures.items() if board not in self._shapers}
        self._failures |= failures  # A board that dies mid-run degrades the run and does not end it.
        if refused:
            self.undo()
            raise cannot_shape(refused)

    def undo(self) -> None:
        self._stop.set()
        if self._renewer:
            self._renewer.join()
        if self._execute:
            unshape_listed(self._folder, self._execute)
        self._renewer, self._shapers, self._lanes = None, {}, {}

    def strain(self) -> list[str]:
        failures, self._failures = self._failures, {}
        troubles = [
            f"{board}: {text}" for board, each in self._shapers.items() for text in each.take_troubles()
        ]
        return [
            *(f"the links of {board} may not have been shaped: {cause}" for board, cause in failures.items()),
            *troubles,
        ]

    def _apply(self, board: str, shape_of: ShapeOf, access: AccessLink, series_start: float | None) -> None:
        directions, flows = self._flows(board, has_access=bool(access))
        lanes = [shape_of(*direction) if direction else UNSHAPED for direction in directions]
        if (shaper := self._shapers.get(board)) and shaper.fits(access):
            with suppress(EmulationError):  # After a restart there is nothing to change: install again.
                if (lanes, access) != self._lanes.get(board):
                    shaper.change(lanes, access)
                    self._lanes[board] = lanes, access
                shaper.play(series_start)
                return
        assert self._execute
        shaper = _shaper(board, self._folder, self._execute)
        shaper.install(flows, lanes, access=access)
        shaper.play(series_start)
        self._shapers[board], self._lanes[board] = shaper, (lanes, access)

    def _flows(self, board: str, *, has_access: bool) -> tuple[list[tuple[str, str] | None], list[Flow]]:
        """The hub shapes a board's links to containers, and links to local nodes are not shaped.

        Lanes without a direction are for what another machine shapes: here it only crosses the access link.
        """
        directions: list[tuple[str, str] | None] = [None, None] if has_access else []
        flows = []
        own_port = self._paths.port_of(board)
        for target, (host, port) in self._paths.taken_by(board).items():
            placement, out = self._placements.get(target), 0
            if placement is Placement.LOOPBACK or (placement is Placement.EMULATED and not has_access):
                continue
            if placement is not Placement.EMULATED:
                out = len(directions)
                directions += [(board, target), (target, board)]
            flows += [Flow(out, "egress", host, "dport", port), Flow(out + 1, "ingress", host, "sport", port)]
            if own_port and placement and (has_access or target not in self.boards):
                out = 0 if target in self.boards else out  # That one shapes the connections that it opens.
                flows += [
                    Flow(out, "egress", host, "sport", own_port),
                    Flow(out + 1, "ingress", host, "dport", own_port),
                ]
        return directions, flows

    def _renew(self) -> None:
        while not self._stop.wait(UNDO_SECONDS / 6):
            failures = _for_each(self._shapers, lambda board: self._shapers[board].renew())
            self._failures |= failures
            for board in failures:
                self._lanes.pop(board, None)


def _for_each(boards: Iterable[str], work: Callable[[str], None]) -> dict[str, str]:
    """Returns the boards where it failed, with the cause."""

    def cause_of_failure(board: str) -> str | None:
        try:
            work(board)
        except SudoRefusal as refusal:
            return sudo_passwords.refused(board, refusal)
        except EmulationError as error:
            return str(error)
        return None

    boards = list(boards)
    with ThreadPoolExecutor(AT_ONCE) as pool:
        causes = list(pool.map(cause_of_failure, boards))
    return {board: cause for board, cause in zip(boards, causes, strict=True) if cause}
