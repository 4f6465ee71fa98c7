"""Writes what a reproduction found: verdicts.json, a page to read, and each figure with its points."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from orchestrator.reproduction.claims import Claim, Form
from orchestrator.reproduction.drawing import draw, points_of
from orchestrator.reproduction.measurements import Measurements
from orchestrator.reproduction.paper import Exhibit, Paper, Request
from orchestrator.reproduction.verdicts import Verdict
from orchestrator.results.analysis.table import Table
from orchestrator.results.folder import REPORT
from orchestrator.results.report.canvas import Drawing, styled
from orchestrator.results.storage import to_json, writable, write_text

FORMAT = 1
VERDICTS, FIGURES = "verdicts.json", "figures"


def write_outputs(
    name: str, paper: Paper, request: Request, measured: Mapping[str, Measurements], out: Path
) -> dict[str, Any]:
    """Returns the content of verdicts.json."""
    exhibits = paper.exhibits(measured)
    found = {
        "format": FORMAT,
        "paper": name,
        "title": paper.title,
        "authors": paper.authors,
        "quick": request.quick,
        "setup": paper.setup(request),
        "experiments": [_describe_experiment(*each) for each in measured.items()],
        "exhibits": [_describe_exhibit(exhibit, request.quick) for exhibit in exhibits],
    }
    environment = Environment(
        loader=PackageLoader("orchestrator", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    page = environment.get_template("reproduction/report.html.j2").render(
        found, forms=[f.value for f in Form]
    )
    with writable(out):
        _write_figures(exhibits, out / FIGURES)
        write_text(out / VERDICTS, to_json(found))
        write_text(out / REPORT, page)
    return found


def file_stem(exhibit: Exhibit) -> str:
    return re.sub(r"[^a-z0-9]+", "-", exhibit.number.lower()).strip("-")


def _write_figures(exhibits: list[Exhibit], folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    policies: list[str] = []
    for exhibit in exhibits:
        stem, content = file_stem(exhibit), exhibit.content
        table = content if isinstance(content, Table) else points_of(content)
        (folder / f"{stem}.csv").write_bytes(table.csv().encode())
        if isinstance(content, Table):
            (folder / f"{stem}.tex").write_bytes(content.latex().encode())
            continue
        with styled():
            drawing = Drawing(stem, exhibit.title, draw(content, policies))
            drawing.figure.savefig(folder / f"{stem}.png", dpi=110)
            drawing.figure.set_layout_engine("none")  # it is laid out, which is most of the work
            (folder / f"{stem}.pdf").write_bytes(drawing.saved_as("pdf"))


def _describe_experiment(name: str, measured: Measurements) -> dict[str, Any]:
    return {
        "name": name,
        "runs": len(measured.folder.runs),
        "points": len(measured.points),
        "seeds": len(measured.seeds),
        "requests": max(run["warmup"] + sum(run["requests"].values()) for run in measured.folder.runs),
    }


def _describe_exhibit(exhibit: Exhibit, quick: bool) -> dict[str, Any]:
    table = exhibit.content if isinstance(exhibit.content, Table) else None
    return {
        "number": exhibit.number,
        "title": exhibit.title,
        "note": exhibit.note,
        "image": None if table else f"{FIGURES}/{file_stem(exhibit)}.png",
        "table": [[column.title for column in table.columns], *table.texts()] if table else None,
        "claims": [_describe_claim(_not_refuted(claim) if quick else claim) for claim in exhibit.claims],
    }


def _not_refuted(claim: Claim) -> Claim:
    """A learner that had only a short run is not shown to fail."""
    unproven = {
        form: replace(finding, verdict=Verdict.INCONCLUSIVE)
        for form, finding in claim.findings.items()
        if finding.verdict is Verdict.DOES_NOT_HOLD
    }
    return replace(claim, findings={**claim.findings, **unproven})


def _describe_claim(claim: Claim) -> dict[str, Any]:
    findings = {
        form.value: {"measured": finding.measured, "verdict": finding.verdict.value}
        for form, finding in claim.findings.items()
    }
    return {"claim": claim.text, "findings": findings, "remark": claim.remark}
