"""Finds policies: the policy `a-b` is the class of that name in `policies/a_b.py`, or in a user's file."""

from __future__ import annotations

import importlib
import linecache
import pkgutil
import sys
from functools import lru_cache
from hashlib import sha256
from types import ModuleType

from agent_node import policies
from agent_node.policy import Policy


def builtin_names() -> list[str]:
    modules = pkgutil.iter_modules(policies.__path__)
    return sorted(module.name.replace("_", "-") for module in modules if not module.ispkg)


def load_policy(name: str, source: str | None = None) -> type[Policy]:
    if source is None:
        module = importlib.import_module(f"{policies.__name__}.{name.replace('-', '_')}")
    else:
        module = module_from_source(name, source)
    defined = [
        value
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, Policy) and value.__module__ == module.__name__
    ]
    chosen = [policy for policy in defined if vars(policy).get("name") == name] or defined
    if len(chosen) != 1:
        raise LookupError(
            "the file must define exactly one subclass of agent_node.Policy, or mark one of "
            f"several with name = {name!r}"
        )
    return chosen[0]


@lru_cache(maxsize=32)
def module_from_source(name: str, source: str) -> ModuleType:
    """Run a policy file that came as text, so that its tracebacks still show its lines."""
    digest = sha256(source.encode()).hexdigest()[:12]
    module = ModuleType(f"edgebed_policy_{digest}")
    filename = f"{name}.py"
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    exec(compile(source, filename, "exec", dont_inherit=True), vars(module))
    return module
