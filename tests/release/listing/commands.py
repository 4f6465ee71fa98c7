"""Commands, with their arguments and flags."""

import typer

# The guard's one import of an internal name: --help does not tell every default.
from orchestrator.cli import app


def commands(_folder):
    main = typer.main.get_command(app)
    yield from _parameters("orchestrator", main)
    for name, command in main.commands.items():
        yield from _parameters(f"orchestrator {name}", command)


def _parameters(owner, command):
    yield owner
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        names = [f"argument {arguments.index(each) + 1}"] if each in arguments else each.opts
        for name in [*names, *each.secondary_opts]:
            if each.required:
                yield f"{owner} requires {name}"
            yield f"{owner} {name}"
            yield from (f"{owner} {name} {trait}" for trait in _traits(each))


def _traits(parameter):
    if getattr(parameter, "is_flag", False):
        yield "is a switch"
    elif parameter.param_type_name == "option":
        yield "takes a value"
    if parameter.nargs == -1 or parameter.multiple:
        yield "may repeat"
    if parameter.default is not None and parameter.default is not False and not parameter.required:
        yield f"defaults to {parameter.default}"
