"""Runs a command between marks, so that its output is told from whatever else writes to its streams.

Start-up files print before the first mark, and what a command left running prints after the last. The
command and its input are sent only once the first mark has come, so that nothing else can read them.
"""

import contextlib
import secrets
import threading
import time
from collections.abc import Callable, Iterable
from itertools import chain
from typing import NamedTuple

Sink = Callable[[bytes], object]
Source = Callable[[int], bytes]

_SCRIPT = (
    "set +eux; printf '\\001{mark}e\\n' >&2; printf '\\001{mark}o%s\\n' $$; "
    'IFS= read -r edgebed_command || exit; edgebed_command=$(printf %b. "$edgebed_command"); '
    '(eval "unset edgebed_command; ${{edgebed_command%.}}"); set -- $?; '
    "printf '\\001{mark}o%s\\n' $1; printf '\\001{mark}e\\n' >&2; exit $1"
)
_PLAIN = frozenset(range(32, 127)) - set(b"'\\!")
CHATTER_BYTES = 2000  # kept to explain a login that runs no command
POLL_SECONDS = 0.2


class Listener(NamedTuple):
    """Gets a command's output as it comes. Setting `stop` ends the command."""

    output: Sink
    errors: Sink
    stop: threading.Event | None = None


class Unfinished(Exception):
    """The command still runs, and the caller must end it."""


def escaped(text: str) -> list[str]:
    """Each byte as `printf %b` reads it, in characters that every shell leaves alone in single quotes."""
    content = text.encode(errors="surrogateescape")
    return [chr(byte) if byte in _PLAIN else f"\\0{byte:03o}" for byte in content]


class _Section:
    """Passes on what one stream holds between two marks. Each mark ends with a note and a newline."""

    def __init__(self, mark: bytes, sink: Sink) -> None:
        self._mark, self._sink = mark, sink
        self._held = b""
        self.notes: list[str] = []
        self.chatter = b""
        self.failure: Exception | None = None
        self.settled = threading.Event()  # it has begun, or never will
        self.ended = threading.Event()

    def read(self, source: Source) -> None:
        try:
            while len(self.notes) < 2 and (chunk := source(2**18)):
                self._take(self._held + chunk)
            self._pass_on(self._held)
        except Exception as error:  # the sink's; `finish` raises it
            self.failure = error
        finally:
            self.ended.set()
            self.settled.set()

    def _take(self, data: bytes) -> None:
        while len(self.notes) < 2 and (at := data.find(self._mark)) >= 0:
            self._pass_on(data[:at])
            note, whole, rest = data[at + len(self._mark) :].partition(b"\n")
            if not whole:
                self._held = data[at:]
                return
            self.notes.append(note.decode(errors="replace"))
            self.settled.set()
            data = rest
        at = data.rfind(self._mark[:1], -len(self._mark))
        self._held = data[at:] if at >= 0 and self._mark.startswith(data[at:]) else b""
        self._pass_on(data[: len(data) - len(self._held)])

    def _pass_on(self, data: bytes) -> None:
        if not self.notes:
            self.chatter = (self.chatter + data)[-CHATTER_BYTES:]
        elif data and len(self.notes) == 1:
            self._sink(data)


class Frame:
    """One command. Start `script` in a POSIX shell, `listen` to it, and once it has started, `finish`."""

    def __init__(self, command: str, listener: Listener) -> None:
        mark = secrets.token_hex(8)
        self.script = _SCRIPT.format(mark=mark)
        self._command, self._stop = command, listener.stop
        self._output = _Section(f"\1{mark}o".encode(), listener.output)
        self._errors = _Section(f"\1{mark}e".encode(), listener.errors)
        self._fed_at = 0.0

    def listen(self, output: Source, errors: Source) -> None:
        for section, source in (self._output, output), (self._errors, errors):
            threading.Thread(target=section.read, args=[source], daemon=True).start()

    def starts_within(self, seconds: float | None) -> bool:
        self._output.settled.wait(seconds)
        return bool(self._output.notes)

    @property
    def process_group(self) -> int:
        return int(self._output.notes[0])

    def chatter(self) -> str:
        """The end of what was printed in place of the first marks."""
        self._errors.settled.wait(1)
        return (self._output.chatter + b"\n" + self._errors.chatter).decode(errors="replace")

    def finish(
        self, stdin: Iterable[bytes], write: Sink, end_input: Callable[[], object], timeout: float
    ) -> int | None:
        """The exit status, or None if the streams ended without one. Input that is taken renews `timeout`."""
        self._heed_stop()
        line = "".join([*escaped(self._command), "\n"]).encode()
        self._fed_at = time.monotonic()
        threading.Thread(
            target=self._feed, args=[chain([line], stdin), write, end_input], daemon=True
        ).start()
        self._await(self._output, timeout)
        if self._errors.settled.wait(2):  # else a start-up file has led that stream elsewhere
            self._await(self._errors, timeout)
        status = "".join(self._output.notes[1:])
        return int(status) if status.isdecimal() else None

    def _await(self, section: _Section, timeout: float) -> None:
        while True:
            ended = section.ended.wait(POLL_SECONDS)
            if failure := self._output.failure or self._errors.failure:
                raise failure
            if ended:
                return
            self._heed_stop()
            if time.monotonic() - self._fed_at > timeout:
                raise Unfinished(f"a command did not end within {timeout:g} s")

    def _heed_stop(self) -> None:
        if self._stop and self._stop.is_set():
            raise Unfinished("interrupted")

    def _feed(self, chunks: Iterable[bytes], write: Sink, end_input: Callable[[], object]) -> None:
        with contextlib.suppress(OSError, EOFError):  # if it stops reading, its exit status says why
            try:
                for chunk in chunks:
                    write(chunk)
                    self._fed_at = time.monotonic()
            finally:
                end_input()
