"""Calls a function of `on_node` in a node's own Python. Arguments travel on standard input."""

import json
import shlex
from collections.abc import Iterable
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

from emulation.linux import files, process
from orchestrator.provision import on_node
from orchestrator.provision.shell import NodeError, Shell

MARK = "\nedgebed-answer:"  # login scripts print things too
BOOT = "import sys; exec(sys.stdin.buffer.read(int(sys.stdin.buffer.readline())))"
# Any Python 3 must be able to read this far, to say that it is too old.
PROGRAM = """\
import errno, json, sys, types
request = json.loads(sys.stdin.buffer.readline().decode())
def answer(**fields):
    print(request["mark"] + json.dumps(fields))
    sys.exit(0)
if sys.version_info < (3, 8):
    answer(error="its Python is %d.%d, and the agent needs 3.8 or later. Install one, and name it with "
           "`python:` in the inventory" % sys.version_info[:2])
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


class NodeTool:
    def __init__(self, shell: Shell, python: str) -> None:
        self.shell = shell
        self._python = python

    def call(
        self, function: str, payload: Iterable[bytes] = (), timeout: float = 420, **arguments: Any
    ) -> Any:
        request = {"mark": MARK, "sources": _sources(), "function": function, "arguments": arguments}
        head = f"{len(PROGRAM)}\n{PROGRAM}{json.dumps(request)}\n".encode()
        tilde = "~/" if self._python.startswith("~/") else ""
        python = tilde + shlex.quote(self._python.removeprefix(tilde))
        command = f"exec {python} -I -S -B -c {shlex.quote(BOOT)}"
        status, stdout, stderr = self.shell.run(command, chain([head], payload), timeout)
        if MARK in stdout:
            answer = json.loads(stdout.rpartition(MARK)[2].splitlines()[0])
            if "error" in answer:
                raise NodeError(answer["error"])
            return answer["result"]
        said = (stderr.strip() or stdout.strip() or f"status {status}").splitlines()[-1]
        raise NodeError(
            f"{self._python} did not run ({said}). Check that the node has Python 3.8 or later, "
            "and name it with `python:` in the inventory"
        )


@cache
def _sources() -> list[tuple[str, str]]:
    folder = Path(on_node.__file__).parent
    paths = {module.__name__: Path(str(module.__file__)) for module in (files, process)}
    paths["on_node"] = folder / "__init__.py"
    paths |= {f"on_node.{name}": folder / f"{name}.py" for name in on_node.MODULES}
    return [(module, path.read_text(encoding="utf-8")) for module, path in paths.items()]
