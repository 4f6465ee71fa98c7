"""`orchestrator trace`."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orchestrator.cli.arguments import AsJson
from orchestrator.config.text import printable
from orchestrator.errors import InputError

if TYPE_CHECKING:
    from orchestrator.config.workload import WorkloadSpec


def _key(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False)


def trace(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE",
            help="A trace, several files that form one trace (such as rotated logs), or the .py file of a "
            "workload generator.",
        ),
    ],
    as_json: AsJson = False,
    convert: Annotated[
        Path | None,
        _key("FILE", "Also write the requests to this file, anonymised, in Edgebed's own CSV format."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Let --convert replace an existing file.")] = False,
    nodes: Annotated[
        int,
        typer.Option(min=1, max=32767, metavar="N", help="Spread the trace's clients over this many nodes."),
    ] = 4,
    window: Annotated[
        str,
        typer.Option(
            metavar="TIME",
            help="For the similarity between nodes, count requests for the same object within windows of "
            "this length.",
        ),
    ] = "1h",
    format: Annotated[
        str | None,
        _key(
            "NAME",
            "The trace's format, such as csv, common-log, squid, w3c or jsonl. By default, it is "
            "recognised from the content.",
        ),
    ] = None,
    columns: Annotated[
        list[str] | None,
        _key(
            "ROLE=NAME,...",
            "Say which column has which role, by its name or its position from 1, as in object=url,size=3.",
        ),
    ] = None,
    encoding: Annotated[
        str | None, _key("NAME", "The text encoding, such as cp1252, if it is not Unicode.")
    ] = None,
    date_order: Annotated[
        str | None,
        _key("ORDER", "Whether a date such as 01/02/2024 starts with the day (dmy) or the month (mdy)."),
    ] = None,
    decimal: Annotated[
        str | None, _key("MARK", "The decimal separator (point or comma), which decides how 1,500 is read.")
    ] = None,
    time_unit: Annotated[
        str | None, _key("UNIT", "The unit of times that are plain numbers: ns, us, ms, s or d.")
    ] = None,
    details: Annotated[
        bool | None,
        typer.Option(help="Whether to read byte ranges, lifetimes and cacheability.", show_default=False),
    ] = None,
    object_size: Annotated[
        str | None, _key("SIZE", "The size of objects for which the trace gives none. The default is 1KiB.")
    ] = None,
    start: Annotated[
        str | None, _key("TIME", "Leave out the requests before this time, counted from the first request.")
    ] = None,
    end: Annotated[
        str | None, _key("TIME", "Leave out the requests from this time on, counted from the first request.")
    ] = None,
    sample: Annotated[
        str | None, _key("SHARE", "Keep only the requests for this share of the objects, such as 10%.")
    ] = None,
    limit: Annotated[str | None, _key("COUNT", "Keep only this many requests, from the beginning.")] = None,
    scale: Annotated[str | None, _key("FACTOR", "Multiply every object's size by this factor.")] = None,
    option: Annotated[
        list[str] | None, _key("KEY=VALUE", "Set an option of the generator. You can repeat this option.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The generator's random seed.")] = 1,
) -> None:
    """Describe a trace of requests, and optionally convert it.

    The command shows how the trace was read, its numbers of requests and objects, their popularity, and the
    miss ratios of one LRU cache at several sizes.
    """
    from orchestrator.workloads.build import announce
    from orchestrator.workloads.inspection import Inspection

    reading = {"format": format, "encoding": encoding, "date_order": date_order, "decimal": decimal}
    reading |= {"time_unit": time_unit, "object_size": object_size}
    shaping = {"start": start, "end": end, "sample": sample, "limit": limit, "scale": scale}
    source = _source(files, option or [])
    spec = _spec({**source, "columns": _mapping(columns or []), "details": details, **reading, **shaping})
    seconds = _window(window)
    if convert:
        _check_target(convert, spec, force)
    inspection = Inspection(spec, nodes, seed)
    if convert:
        inspection.convert(convert)
    facts = inspection.facts(seconds)
    if as_json and spec.trace:  # a program takes the output, so the user would not see these
        announce(inspection.trace, spec)
    print(json.dumps(facts, indent=2) if as_json else "\n".join(_lines(facts)))


def _source(files: list[Path], options: list[str]) -> dict[str, Any]:
    from orchestrator.config.generator import ENTRY_POINT_GROUP
    from orchestrator.config.user_code import installed_names, named_or_file

    name = str(files[0])
    is_generator = name.endswith(".py") or (
        not os.path.exists(name) and name in installed_names(ENTRY_POINT_GROUP)
    )
    if len(files) > 1 or not is_generator:
        if options:
            raise InputError("--option: only a generator has options. Name one .py file, or remove --option")
        return {"trace": files}
    pairs = [option.partition("=") for option in options]
    if not all(value for _, _, value in pairs):
        raise InputError("--option: write KEY=VALUE, as in --option peak=3")
    return {"generator": named_or_file(name) | {key: _option(value) for key, _, value in pairs}}


def _option(written: str) -> Any:
    """Text, which the option's type then reads, or a list or mapping in JSON."""
    with suppress(ValueError):
        return json.loads(written) if written[0] in "[{" else written
    return written


def _mapping(columns: list[str]) -> dict[str, str]:
    pairs = [pair.partition("=") for written in columns for pair in written.split(",")]
    if not all(name for _, _, name in pairs):
        raise InputError("--columns: write ROLE=NAME, as in --columns object=url,size=3")
    return {role.strip(): name.strip() for role, _, name in pairs}


def _spec(keys: dict[str, Any]) -> "WorkloadSpec":
    from pydantic import ValidationError

    from orchestrator.config.document import explain
    from orchestrator.config.workload import WorkloadSpec

    try:
        return WorkloadSpec.model_validate(keys)
    except ValidationError as error:
        message, place = explain(error.errors()[0])
        if place[0] == "generator":
            raise InputError(f"--option {place[1]}: {message}" if place[1:] else message) from None
        raise InputError(f"--{str(place[0]).replace('_', '-')}: {message}") from None


def _window(written: str) -> float:
    from orchestrator.config.units import parse_duration

    try:
        return max(parse_duration(written), 1e-6)
    except ValueError as error:
        raise InputError(f"--window: {error}") from None


def _check_target(target: Path, spec: "WorkloadSpec", force: bool) -> None:
    from orchestrator.workloads.traces.files import trace_files

    if not os.path.exists(target):
        return
    files = trace_files(spec.trace) if spec.trace else []
    files += [spec.generator.file] if spec.generator and spec.generator.file else []
    if not target.is_file() or any(target.samefile(file) for file in files):
        raise InputError(
            f"{target}: this is one of the input files, or it is not a regular file. Give --convert "
            "another name"
        )
    if not force:
        raise InputError(f"{target}: this file already exists. Give --convert another name, or add --force")


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    for label, value in _summary(facts):
        yield f"{label:<14}{printable(value)}"
    for notice in facts["notices"]:
        yield f"{'warning':<14}{printable(notice)}"
    if facts["details"]:
        yield "\nIf no copy expires or changes:"
    yield f"\n{'one LRU cache':>14}  {'misses':>7}  {'byte misses':>11}"
    for point in facts["miss_ratio_curve"]:
        cache = _bytes(point["cache_bytes"])
        yield f"{cache:>14}  {point['miss_ratio']:7.1%}  {point['byte_miss_ratio']:11.1%}"


def _summary(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "format", facts["format"] + (f" ({facts['layout']})" if facts["layout"] else "")
    if facts["columns"]:
        yield "columns", ", ".join(f"{role}={name}" for role, name in facts["columns"].items())
    if facts["remarks"]:
        yield "read with", "; ".join(facts["remarks"])
    span = f"over {facts['duration_s']:,.0f} s" if facts["has_times"] else "with no times"
    yield "requests", f"{facts['requests']:,} {span}; {facts['rows_out_of_order']:,} out of order"
    yield "skipped", f"{facts['skipped']:,}"
    for reason, skipped in facts["skipped_by_reason"].items():
        yield "", f"{skipped['rows']:,} {reason}, first at {skipped['first']}"
    varying = f"{facts['objects_of_varying_size']:,} vary in size"
    yield "objects", f"{facts['objects']:,}; {facts['one_hit_share']:.1%} requested once; {varying}"
    assumed = "" if facts["has_sizes"] else " (the trace has no sizes: see --object-size)"
    yield "bytes", f"{_bytes(facts['bytes'])}; footprint {_bytes(facts['footprint_bytes'])}{assumed}"
    if facts["details"]:
        yield from _details(facts["details"])
    yield "clients", "none named" if facts["clients"] is None else f"{facts['clients']:,}"
    fit = facts["zipf"]
    yield "Zipf fit", f"alpha {fit['alpha']:.2f}, R2 {fit['r_squared']:.2f}" if fit else "too few requests"
    yield (
        "similarity",
        f"{facts['similarity']:.1%} between {len(facts['nodes'])} nodes, within {facts['window_s']:g} s",
    )


def _details(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    sliced = f"{facts['sliced_files']:,} in slices of {_bytes(facts['slice_bytes'])}"
    yield "files", f"{facts['files']:,}; {sliced}; {facts['changed_files']:,} change"
    kinds = {"ranges": "ranges", "with_lifetime": "with a lifetime", "head": "HEAD", "failed": "failed"}
    yield "responses", "; ".join(f"{facts[key]:,} {words}" for key, words in kinds.items())
    reasons = (f"{count:,} {reason}" for reason, count in facts["uncacheable"].items())
    yield "uncacheable", "; ".join(reasons) or "none"


def _bytes(count: int) -> str:
    power = min(max(count.bit_length() - 1, 0) // 10, 4)
    return f"{count / 1024**power:,.1f} {'KMGT'[power - 1]}iB" if power else f"{count} B"


COMMANDS: list[Callable[..., None]] = [trace]
