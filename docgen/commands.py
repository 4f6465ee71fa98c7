"""The usage, arguments and options of each command, from the Typer app."""

from typing import Any

import typer

from docgen.markdown import from_help, table, wrapped
from orchestrator.cli import app

_UNBREAKABLE = "\0"  # stands for a space at which a usage line must not break


def commands() -> dict[str, Any]:
    """By name. The program itself is `orchestrator`."""
    main: Any = typer.main.get_command(app)
    return {"orchestrator": main, **main.commands}


def command_blocks() -> dict[str, str]:
    found = commands()
    main = found.pop("orchestrator")
    summaries = [(f"[`{name}`](#{name})", _paragraphs(command)[0]) for name, command in found.items()]
    return {
        "summary": table(("Command", "What it does"), summaries),
        "orchestrator": _parameter_table(main),
        **{name: _description(name, command) for name, command in found.items()},
    }


def _description(name: str, command: Any) -> str:
    summary, *details = _paragraphs(command)
    usage = wrapped(" ".join(["orchestrator", name, *_usage(command)]), indent="    ", width=80)
    usage = usage.replace(_UNBREAKABLE, " ")
    parts = [wrapped(summary), f"```text\n{usage}\n```", *map(wrapped, details), _parameter_table(command)]
    return "\n\n".join(parts)


def _paragraphs(command: Any) -> list[str]:
    return [from_help(paragraph) for paragraph in command.help.split("\n\n")]


def _usage(command: Any) -> list[str]:
    """A command to run on a node comes last, after `--`."""
    words = []
    for each in sorted(command.params, key=lambda each: (each.name == "command", not _is_argument(each))):
        word = "-- " * (each.name == "command") + _spellings(each)[0]
        words.append((word if each.required else f"[{word}]").replace(" ", _UNBREAKABLE))
    return words


def _parameter_table(command: Any) -> str:
    rows = []
    for each in sorted(command.params, key=lambda each: not _is_argument(each)):
        meaning = from_help(each.help or "")
        if default := _default(each):
            meaning += f" The default is `{default}`."
        rows.append((", ".join(f"`{spelling}`" for spelling in _spellings(each)), meaning))
    return table(("Argument or option", "Meaning"), rows)


def _is_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument"


def _spellings(parameter: Any) -> list[str]:
    """The first is the one that changes something: `--no-report` comes before `--report`."""
    if _is_argument(parameter):
        return [parameter.metavar + "..." * (parameter.nargs == -1)]
    if not parameter.is_flag:
        return [f"{flag} {parameter.metavar}" for flag in parameter.opts]
    flags = [*parameter.opts, *parameter.secondary_opts]
    return flags[::-1] if parameter.default is True else flags


def _default(parameter: Any) -> str | None:
    if parameter.default is True:
        return parameter.opts[0]
    return None if parameter.default is None or parameter.default is False else str(parameter.default)
