"""Calls a function of `on_node` in a node's own Python. Arguments travel on standard input."""

import inspect
import json
import re
import shlex
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, get_type_hints

from pydantic import TypeAdapter

from agent_node import board
from emulation.linux import files, process
from orchestrator.provision import on_node
from orchestrator.provision.shell import NodeError, NodeShell

MARK = "\nedgebed-answer:"  # login scripts print things too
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
for name, source in request["sources"]:
    module = sys.modules[name] = types.ModuleType(name)
    module.__package__ = "on_node"
    exec(compile(source, name, "exec"), module.__dict__)
module, function = request["function"].rsplit(".", 1)
try:
    answer(result=getattr(sys.modules["on_node." + module], function)(**request["arguments"]))
except sys.modules["on_node"].StepError as error:
    answer(error=str(error))
except OSError as error:
    import traceback
    frames = traceback.extract_tb(error.__traceback__)
    steps = [frame.name for frame in frames if frame.filename.startswith("on_node")]
    on_disk = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES, errno.EIO)
    remedy = ". Check that its disk has room and can be written to" if on_disk else ""
    answer(error="%s, in the step %s.%s%s" % (error, module, " > ".join(steps), remedy))
"""


# Not `ast`, which Python 3.11 cannot use from two threads at once.
_SIBLING_IMPORT = re.compile(r"^ *from \.(\w*) import (.*)", re.MULTILINE)
UNSHOWN = ("settings", "release_json", "authority", "token")  # secret, or pages long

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
        function = f"{step.__module__.rpartition('.')[2]}.{step.__name__}"
        arguments = inspect.signature(step).bind(*positional, **named).arguments
        returned: Returned = _reader_of(step).validate_python(self._run(function, arguments))
        return returned

    def _run(self, function: str, arguments: dict[str, Any]) -> Any:
        sources = _sources(function.partition(".")[0])
        request = {"mark": MARK, "sources": sources, "function": function, "arguments": arguments}
        head = f"{len(PROGRAM)}\n{PROGRAM}{json.dumps(request)}\n".encode()
        tilde = "~/" if self.python.startswith("~/") else ""
        python = tilde + shlex.quote(self.python.removeprefix(tilde))
        command = f"exec {python} -I -S -B -c {shlex.quote(BOOT)}"
        shown = ", ".join(
            f"{key}={'...' if key in UNSHOWN else repr(each)}" for key, each in arguments.items()
        )
        stdin = chain([head], self.stream)
        status, stdout, stderr = self.shell.run(command, stdin, self.timeout, f"{function}({shown})")
        if MARK in stdout:
            answer = json.loads(stdout.rpartition(MARK)[2].splitlines()[0])
            for words in answer["programs"]:
                self.shell.show(shlex.join("..." if "\n" in word else word for word in words))
            if "error" in answer:
                raise NodeError(answer["error"])
            return answer["result"]
        said = (stderr.strip() or stdout.strip() or f"status {status}").splitlines()[-1]
        raise NodeError(
            f"{self.python} did not run ({said}). Check that the node has Python 3.8 or later, "
            "and name it with `python:` in the inventory"
        )


@cache
def _reader_of(step: Callable[..., Any]) -> TypeAdapter[Any]:
    return TypeAdapter(get_type_hints(step)["return"])


@cache
def _sources(step_module: str) -> list[tuple[str, str]]:
    """What a step of this module needs on the node, each module after those that it imports."""
    folder = Path(on_node.__file__).parent
    paths = {module.__name__: Path(str(module.__file__)) for module in (files, process, board)}
    paths["on_node"] = folder / "__init__.py"

    def add(name: str) -> None:
        path = folder / f"{name}.py"
        if path.exists() and f"on_node.{name}" not in paths:
            for module, names in _SIBLING_IMPORT.findall(path.read_text(encoding="utf-8")):
                for imported in [module] if module else re.findall(r"\w+", names):
                    add(imported)
            paths[f"on_node.{name}"] = path

    add(step_module)
    return [(module, path.read_text(encoding="utf-8")) for module, path in paths.items()]
