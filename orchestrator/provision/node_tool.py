"""Calls a function of `on_node` in a node's own Python. Arguments travel on standard input."""

import inspect
import json
import re
import shlex
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, get_type_hints

from pydantic import TypeAdapter

from agent_node import board
from agent_node.field import journal_files
from emulation.linux import files, process
from orchestrator.provision import on_node
from orchestrator.provision.framing import Listener, Sink
from orchestrator.provision.shell import NodeError, NodeShell, Result, Unreachable

MARK = "\nedgebed-answer:"  # a wrapper around the interpreter may print things too
RECORD_MARK = b"\nedgebed-record:"  # then its length, in eight hex digits
LONGEST_RECORD = 2**20
KILLED = (-1, 129, 137, 143)  # its shell by any signal; itself by SIGHUP, SIGKILL or SIGTERM
BOOT = "import sys; exec(sys.stdin.buffer.read(int(sys.stdin.buffer.readline())))"
# Any Python 3 must be able to read this far, to say that it is too old.
PROGRAM = """\
import errno, json, sys, types
request = json.loads(sys.stdin.buffer.readline().decode())
programs = []
def answer(**fields):
    print(request["mark"] + json.dumps(dict(fields, programs=programs), default=str))
    sys.exit(0)
if sys.version_info < (3, 8):
    answer(error="its Python is %d.%d, and the agent needs 3.8 or later. Install one, and name it with "
           "`python:` in the inventory" % sys.version_info[:2])
sys.addaudithook(lambda event, details: event == "subprocess.Popen" and programs.append(details[1]))
import zlib
for name, source in json.loads(zlib.decompress(sys.stdin.buffer.read(request["source_bytes"]))):
    module = sys.modules[name] = types.ModuleType(name)
    module.__package__ = "on_node"
    exec(compile(source, name, "exec"), module.__dict__)
module, function = request["function"].rsplit(".", 1)
try:
    result = getattr(sys.modules["on_node." + module], function)(**request["arguments"])
    if isinstance(result, types.GeneratorType):
        for record in result:
            sys.stdout.buffer.write(request["record_mark"].encode() + b"%08x" % len(record) + record)
        result = None
    answer(result=result)
except sys.modules["on_node"].StepError as error:
    answer(error=str(error))
except OSError as error:
    import traceback
    frames = traceback.extract_tb(error.__traceback__)
    steps = [frame.name for frame in frames if frame.filename.startswith("on_node")]
    on_disk = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES, errno.EIO)
    remedy = ". Check that its disk has free space and can be written to" if on_disk else ""
    answer(error="%s, in the step %s.%s%s" % (error, module, " > ".join(steps), remedy))
"""


# Not `ast`, which Python 3.11 cannot use from two threads at once.
_SIBLING_IMPORT = re.compile(r"^ *from \.(\w*) import (.*)", re.MULTILINE)
UNSHOWN = ("settings", "release_json", "authority", "token", "stored")  # secret, or pages long

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


@dataclass(frozen=True)
class NodeTool:
    shell: NodeShell
    python: str
    timeout: float = 420
    stream: Iterable[bytes] = ()  # what the step reads from its standard input

    def within(self, seconds: float) -> "NodeTool":
        return replace(self, timeout=seconds)

    def sending(self, stream: Iterable[bytes]) -> "NodeTool":
        return replace(self, stream=stream)

    def call(
        self, step: Callable[Arguments, Returned], *positional: Arguments.args, **named: Arguments.kwargs
    ) -> Returned:
        """As if `step` ran here. Its arguments are plain JSON values; its result gets its declared type."""
        command, stdin, about = self._request(step, inspect.signature(step).bind(*positional, **named))
        answer = self._answer(self.shell.run(command, stdin, self.timeout, about))
        returned: Returned = _reader_of(step).validate_python(answer)
        return returned

    def read(
        self,
        take: Sink,
        step: Callable[Arguments, Iterator[bytes]],
        *positional: Arguments.args,
        **named: Arguments.kwargs,
    ) -> None:
        """Gives `take` each record that `step` yields, as it comes."""
        command, stdin, about = self._request(step, inspect.signature(step).bind(*positional, **named))
        records, errors = _Records(take), bytearray()
        status = self.shell.stream(command, stdin, self.timeout, Listener(records.add, errors.extend), about)
        self._answer(Result.decode(status, bytes(records.rest), bytes(errors)))

    def _request(
        self, step: Callable[..., Any], bound: inspect.BoundArguments
    ) -> tuple[str, Iterable[bytes], str]:
        """The command, its input, and what --verbose shows of that."""
        module, arguments = step.__module__.rpartition(".")[2], bound.arguments
        function = f"{module}.{step.__name__}"
        request: dict[str, Any] = {
            "mark": MARK,
            "record_mark": RECORD_MARK.decode(),
            "source_bytes": len(_sources(module)),
        }
        request |= {"function": function, "arguments": arguments}
        head = f"{len(PROGRAM)}\n{PROGRAM}{json.dumps(request)}\n".encode()
        tilde = "~/" if self.python.startswith("~/") else ""
        python = tilde + shlex.quote(self.python.removeprefix(tilde))
        command = f"exec {python} -I -S -B -c {shlex.quote(BOOT)}"
        shown = ", ".join(
            f"{key}={'...' if key in UNSHOWN else repr(each)}" for key, each in arguments.items()
        )
        return command, chain([head + _sources(module)], self.stream), f"{function}({shown})"

    def _answer(self, result: Result) -> Any:
        status, stdout, stderr = result
        if MARK in stdout:
            answer = json.loads(stdout.rpartition(MARK)[2].splitlines()[0])
            for words in answer["programs"]:
                self.shell.show(shlex.join("..." if "\n" in word else word for word in words))
            if "error" in answer:
                raise NodeError(answer["error"])
            return answer["result"]
        if status in KILLED:
            raise Unreachable(
                f"{self.python} was killed there. Check that the node is not shutting down or out of memory",
                time.monotonic(),
            )
        said = (stderr.strip() or stdout.strip() or f"status {status}").splitlines()[-1]
        raise NodeError(
            f"{self.python} did not run ({said}). Check that the node has Python 3.8 or later, "
            "and name it with `python:` in the inventory"
        )


class _Records:
    """Cuts a step's output into the records that it yielded, and keeps what follows them."""

    def __init__(self, take: Sink) -> None:
        self._take = take
        self.rest = bytearray()

    def add(self, data: bytes) -> None:
        self.rest += data
        while (mark := self.rest.find(RECORD_MARK)) >= 0:
            start = mark + len(RECORD_MARK) + 8
            length = re.fullmatch(b"[0-9a-f]{8}", self.rest[start - 8 : start])
            if not length or len(self.rest) < (end := start + int(length[0], 16)):
                break
            self._take(bytes(self.rest[start:end]))
            del self.rest[:end]
        if len(self.rest) > LONGEST_RECORD:
            raise NodeError(
                "its output is garbled. Check that its shell's start-up files print nothing when you log in"
            )


@cache
def _reader_of(step: Callable[..., Any]) -> TypeAdapter[Any]:
    return TypeAdapter(get_type_hints(step)["return"])


@cache
def _sources(step_module: str) -> bytes:
    """What a step of this module needs on the node, each module after those that it imports."""
    folder = Path(on_node.__file__).parent
    shared = [files, process, board, *([journal_files] if step_module == "field" else [])]
    paths = {module.__name__: Path(str(module.__file__)) for module in shared}
    paths["on_node"] = folder / "__init__.py"

    def add(name: str) -> None:
        path = folder / f"{name}.py"
        if path.exists() and f"on_node.{name}" not in paths:
            for module, names in _SIBLING_IMPORT.findall(path.read_text(encoding="utf-8")):
                for imported in [module] if module else re.findall(r"\w+", names):
                    add(imported)
            paths[f"on_node.{name}"] = path

    add(step_module)
    sources = [(module, path.read_text(encoding="utf-8")) for module, path in paths.items()]
    return zlib.compress(json.dumps(sources).encode())
