"""What users are told about their columns. Each remedy can be pasted into a playbook."""

import json
import re
from collections.abc import Mapping, Sequence

from orchestrator.workloads.traces.names import UNUSED
from orchestrator.workloads.traces.rows import shown
from orchestrator.workloads.traces.survey import Sample

MAX_SHOWN = 20  # columns


def for_no_object(sample: Sample, likely: Mapping[str, Sequence[int]]) -> str:
    """`likely` has the columns that look like some other roles."""
    if sample.has_header:
        return (
            f"no header names the object. The columns are {_listed(list(map(shown, sample.header)))}. "
            "Name one `object`, or set `columns: {object: NAME}` (a name, or a number from 1)"
        )
    cells = [f"{number}={shown(cell)}" for row in sample.rows[:1] for number, cell in enumerate(row, 1)]
    known = "".join(f", {role}: {columns[0] + 1}" for role, columns in likely.items() if len(columns) == 1)
    return (
        f"this file has no known layout, and no header names the object. Its columns are {_listed(cells)}. "
        f"Give their numbers, as in `columns: {{object: NUMBER, size: NUMBER{known}}}`, or add a header "
        "such as `time,object,size,client`"
    )


def for_unused(
    sample: Sample, role: str, columns: Sequence[int], used: int | None, *, is_usable: bool
) -> str:
    labels = [sample.label(column) for column in columns]
    listed, are_several = _listed(list(map(_quoted, labels))), len(labels) > 1
    found = f"the columns {listed} look" if are_several else f"the column {listed} looks"
    instead = (
        "it is not used" if used is None else f"the column {_quoted(sample.label(used))} is used instead"
    )
    found += f" like a {role}, but {'none is used' if are_several and used is None else instead}"
    ending = f"{_setting(role, UNUSED if used is None else sample.label(used))} ends this warning"
    if not is_usable:
        return (
            f"{found}: none of its values is a known read operation, so every row "
            f"counts as a request; {ending}"
        )
    other = f", or {_setting('client', labels[0])} if it is the client" * (role == "host")
    which = "the first" if are_several else "it"
    return f"{found}. If {which} is the {role}, set {_setting(role, labels[0])}{other}; {ending}"


def for_taken(role: str, label: str) -> str:
    return (
        f"the column {_quoted(label)} is assumed to be the {role}, judging by its values. To confirm that, "
        f"set {_setting(role, label)}; {_setting(role, UNUSED)} turns it off"
    )


def for_ignored(role: str, name: str, layout: str) -> str:
    return (
        f"{_setting(role, name)} is ignored, since the fields of {layout} are known. "
        "To choose columns yourself, set `format: csv`"
    )


def _setting(role: str, name: str) -> str:
    value = name if re.fullmatch(r"\w[\w.-]*", name) else json.dumps(name[:80])
    return f"`columns: {{{role}: {value}}}`"


def _quoted(label: str) -> str:
    return label if label.isdecimal() else shown(label)


def _listed(names: Sequence[str]) -> str:
    shortened = [name if len(name) <= 40 else f"{name[:37]}..." for name in names[:MAX_SHOWN]]
    return ", ".join(shortened) + ", ..." * (len(names) > MAX_SHOWN)
