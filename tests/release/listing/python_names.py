"""The Python names that the manual gives or the example policies import, with their signatures."""

import dataclasses
import inspect
import pkgutil

import agent_node
import orchestrator
from tests.support.campaigns import Experiment

HOOKS = (
    "Options learns on_hit on_miss on_peer_hit admit victim on_insert on_remove on_summary on_feedback "
    "on_finish"
)
LEARNER = "networks on_report on_start modules send_weights answer log"
BASELINES = ("Arc", "Fifo", "Gdsf", "Lfu", "Lru", "Random", "S3Fifo", "Sieve")
# Each name, and its members.
NAMES = {
    "orchestrator:Results": "runs passed table series",
    "orchestrator:Learner": LEARNER,
    "orchestrator:Network": "module example",
    "orchestrator.training.learner:Learner": LEARNER,
    "orchestrator.training.learner:Network": "module example",
    "orchestrator.cli:main": "",  # installed `orchestrator` scripts call it
    "agent_node:Policy": HOOKS,
    "agent_node:PlanningPolicy": f"{HOOKS} plan",
    "agent_node.policy:PlanningPolicy": "plan",
    "agent_node.policies.ice:ADD": "",
    "agent_node.policies.ice:Ice": "choose",
    "agent_node.policies.ice:PopularityOptions": "",
    "agent_node.policies.parts.slotted:GameOptions": "",
    "agent_node.policies.parts.slotted:SlottedReplacement": "utilities",
    **{f"agent_node.policies.{name.lower()}:{name}": "" for name in BASELINES},
}
# What a policy and a learner find on `self` during a run.
INSTANCES = {
    "policy": "node options",
    "policy.node": "index route capacity used contents now random cluster holders prefetch evict share "
    "report models learning",
    "policy.node.cluster": "names capacities neighbours cost rtt seconds_per_byte",
    "learner": "cluster options random",
    "results": "path",
}
PROBE = """
from agent_node.policies.lru import Lru
from orchestrator import Learner
from tests.release.listing.python_names import seen

class Probe(Lru):
    learns = True

    def on_miss(self, key, size, source):
        seen.update({"policy": self, "policy.node": self.node, "policy.node.cluster": self.node.cluster})

def learner():
    class ProbeLearner(Learner):
        def on_start(self):
            seen["learner"] = self

    return ProbeLearner
"""
seen = {}


def python_names(folder):
    exported = [f"{each.__name__}:{name}" for each in (orchestrator, agent_node) for name in each.__all__]
    yield from (f"{name} is in __all__" for name in exported)
    for name, members in (dict.fromkeys(exported, "") | NAMES).items():
        yield from _described(name, pkgutil.resolve_name(name), members)
    (folder / "probe.py").write_text(PROBE)
    seen["results"] = Experiment(folder, policies=["probe.py"]).simulate()
    for name, members in INSTANCES.items():
        yield from _members(name, seen[name], members)


def _described(name, value, members):
    yield name
    if isinstance(value, int):
        yield f"{name} is {value}"
    elif inspect.isclass(value) and issubclass(value, Exception):
        yield f"{name} is an exception"
    elif dataclasses.is_dataclass(value):  # playbooks give options by name, so their order is free
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(value))
    elif callable(value) and not getattr(value, "_is_protocol", False):
        yield from _parameters(name, value)
    yield from _members(name, value, members)


def _members(owner, value, members):
    for name in members.split():
        member = getattr(value, name)
        yield f"{owner}.{name}"
        if inspect.isfunction(member) or inspect.ismethod(member):
            yield from _parameters(f"{owner}.{name}", member)


def _parameters(owner, function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, each in enumerate(parameters, 1):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{owner} takes any {each.kind.description} arguments"
            continue
        if each.kind != each.KEYWORD_ONLY:
            yield f"{owner}({each.name}) is argument {position}"
        if each.kind != each.POSITIONAL_ONLY:
            yield f"{owner}({each.name}) may be named"
        if each.default is each.empty:
            yield f"{owner} requires {each.name}"
        else:
            yield f"{owner}({each.name}) defaults to {each.default!r}"
