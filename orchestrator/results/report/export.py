"""The report's figures as PDF and SVG, and its tables as CSV and LaTeX."""

from pathlib import Path

from orchestrator.results.analysis.field_overview import FieldOverview
from orchestrator.results.analysis.field_tables import FIELD_TABLES
from orchestrator.results.analysis.response_tables import RESPONSE_TABLES, uncacheable_in_words
from orchestrator.results.analysis.tables import RAW_TABLES, SUMMARY_TABLES
from orchestrator.results.folder import ResultFolder
from orchestrator.results.report.canvas import Subject, styled
from orchestrator.results.report.figures import draw_all
from orchestrator.results.storage import writable

_NOT_ALWAYS_THERE = ("changes.tex", "replay.tex", "replay.pdf", "replay.svg", "uncacheable.tex")


def export_files(folder: ResultFolder, target: Path, campaign: FieldOverview | None = None) -> list[Path]:
    with writable(target):
        target.mkdir(parents=True, exist_ok=True)
    tables = [make(folder) for make in (SUMMARY_TABLES | RAW_TABLES).values()]
    tables += [make(folder, campaign) for make in FIELD_TABLES.values()] if campaign else []
    tables += [make(folder) for make in RESPONSE_TABLES.values()] if uncacheable_in_words(folder) else []
    contents = {f"{table.name}.csv": table.csv().encode() for table in tables}
    for table in (table for table in tables if table.rows and table.name not in RAW_TABLES):
        contents[f"{table.name}.tex"] = table.without_empty_columns().latex().encode()
    with styled():
        for drawing in (
            drawing for section in draw_all(Subject(folder, campaign)).values() for drawing in section
        ):
            contents |= {f"{drawing.name}.{kind}": drawing.saved_as(kind) for kind in ("pdf", "svg")}
    with writable(target):
        for name in _NOT_ALWAYS_THERE if campaign else ():  # an earlier export's must not pass for this one's
            (target / name).unlink(missing_ok=True)
        for name, content in contents.items():
            (target / name).write_bytes(content)
    return [target / name for name in contents]
