"""Writes report.html: one file, with no script and nothing to fetch."""

import base64
import json
import re
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from orchestrator.results.analysis import field_tables, response_tables, tables
from orchestrator.results.analysis.caveats import describe_caveats
from orchestrator.results.analysis.expectations import judge
from orchestrator.results.analysis.field_overview import FieldOverview
from orchestrator.results.analysis.table import Cell, Column, Table, show
from orchestrator.results.folder import REPORT, ResultFolder
from orchestrator.results.own_values import describe_errors
from orchestrator.results.report import field_words, words
from orchestrator.results.report.canvas import Drawing, Subject, styled
from orchestrator.results.report.figures import draw_all
from orchestrator.results.storage import writable, write_text

MODES = {
    "simulated": "simulated",
    "local": "live on local processes",
    "emulated": "live on containers",
    "boards": "live on boards",
    "mixed": "live on boards and containers",
}


def write_report(folder: ResultFolder, campaign: FieldOverview | None = None) -> Path:
    subject = Subject(folder, campaign)
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"svg": _inline, "base64": _base64, "show": show, "pretty": _pretty, "code": _code}
    with styled():
        page = environment.get_template("report.html.j2").render(
            figures=draw_all(subject),
            **_opening(subject),
            **_tables(subject),
            **_field(subject),
            **_provenance(folder),
        )
    with writable(folder.path):
        write_text(folder.path / REPORT, page)
    return folder.path / REPORT


def _opening(subject: Subject) -> dict[str, Any]:
    folder, finding = subject.folder, subject.finding
    modes = dict.fromkeys(MODES.get(run["mode"], run["mode"]) for run in folder.runs)
    if folder.is_field:
        headline, cards = field_words.opening(subject)
    else:
        headline, cards = (words.headline(finding), words.cards(finding)) if finding else (words.NOTHING, [])
    return {
        "headline": headline,
        "cards": cards,
        "unfinished": folder.unfinished,
        "modes": ", ".join(modes),
        "missing": folder.planned - len(folder.runs),
        "troubled": [run for run in folder.runs if run["reasons"]],
        "metric_errors": describe_errors(folder.runs),
        "caveats": describe_caveats(folder.runs),
        "relayed": _relayed_links(folder),
        "expectations": judge(folder),
    }


def _relayed_links(folder: ResultFolder) -> list[str]:
    nodes = [each for run in folder.runs for each in run["nodes"].items()]
    return list(dict.fromkeys(f"{name} to {far}" for name, node in nodes for far in node.get("relayed", [])))


def _tables(subject: Subject) -> dict[str, Any]:
    folder = subject.folder
    return {
        "policies": tables.policies_table(folder),
        "pairs": tables.pairs_table(folder),
        "uncacheable": response_tables.uncacheable_in_words(folder),
        "response_tables": [make(folder) for make in response_tables.RESPONSE_TABLES.values()],
        "overhead": tables.overhead_table(folder),
        "nodes": _nodes_table(subject) if subject.shown else None,
        "metered": any(node["joules"] is not None for run in folder.runs for node in run["nodes"].values()),
    }


def _field(subject: Subject) -> dict[str, Any]:
    campaign = subject.campaign
    if campaign is None:
        return {"campaign": None}
    return {
        "campaign": campaign,
        "field_tables": {
            name: make(subject.folder, campaign) for name, make in field_tables.FIELD_TABLES.items()
        },
        "replay_scope": field_tables.replay_scope(campaign, campaign.replay) if campaign.replay else [],
    }


def _nodes_table(subject: Subject) -> Table:
    group = subject.shown[0]
    run = group.runs[0]
    columns = [
        Column("node", "Node"),
        Column("requests", "Requests"),
        Column("local_hit_ratio", "Local hits", "%"),
    ]
    columns += [Column("provider", "Inference runtime"), Column("inference_us_p50", "Inference p50", "µs")]
    columns += [Column("inference_us_p99", "Inference p99", "µs"), Column("joules", "Energy", "J")]
    columns += [Column("joules_per_request", "Energy per request", "J")]
    note = f"The table shows the run of {group.contender} with seed {run['seed']}.{subject.where}"
    table = Table("node", "Nodes", columns, note=note, partial=subject.folder.partial_mark)
    for name, node in run["nodes"].items():
        count, times = sum(node["requests"].values()), node.get("inference_us") or {}
        row: list[Cell] = [
            name,
            count,
            node["requests"]["local"] / count if count else None,
            node.get("provider"),
        ]
        table.rows.append(
            [*row, times.get("p50"), times.get("p99"), node["joules"], node["joules_per_request"]]
        )
    return table


def _provenance(folder: ResultFolder) -> dict[str, Any]:
    paths = [folder.path / name for name in ("inventory.yaml", "playbook.yaml")]
    return {
        "experiment": folder.experiment,
        "created": datetime.fromtimestamp(folder.experiment["created"], timezone.utc),
        "seconds": sum(details["seconds"] for details in folder.finished.values()),
        "run_count": len(folder.runs),
        "testbed": folder.testbed(),
        "files": {path.name: path.read_text("utf-8", "replace") for path in paths if path.exists()},
    }


def _inline(drawing: Drawing) -> Markup:
    """Matplotlib escapes the text in it. Its style sheet would apply to the whole page."""
    svg = drawing.saved_as("svg").decode()
    return Markup(re.sub(r"<style.*?</style>", "", svg[svg.index("<svg") :], count=1, flags=re.S))


def _code(text: str) -> Markup:
    """Escapes the text, and sets what stands between backticks as code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _base64(text: str) -> str:
    return base64.b64encode(text.encode(errors="replace")).decode()


def _pretty(content: Any) -> str:
    return json.dumps(content, indent=2, ensure_ascii=False)
