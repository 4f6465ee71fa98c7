"""The report's figures as PDF and SVG, and its tables as CSV and LaTeX."""

from pathlib import Path

from orchestrator.results.analysis.tables import RAW_TABLES, SUMMARY_TABLES
from orchestrator.results.folder import ResultFolder
from orchestrator.results.report.canvas import Subject, styled
from orchestrator.results.report.figures import draw_all
from orchestrator.results.storage import writable


def export_files(folder: ResultFolder, target: Path) -> list[Path]:
    with writable(target):
        target.mkdir(parents=True, exist_ok=True)
    contents = {
        f"{name}.csv": make(folder).csv().encode() for name, make in (SUMMARY_TABLES | RAW_TABLES).items()
    }
    for name, make in SUMMARY_TABLES.items():
        if (table := make(folder)).rows:
            contents[f"{name}.tex"] = table.without_empty_columns().latex().encode()
    with styled():
        for drawing in (drawing for section in draw_all(Subject(folder)).values() for drawing in section):
            contents |= {f"{drawing.name}.{kind}": drawing.saved_as(kind) for kind in ("pdf", "svg")}
    with writable(target):
        for name, content in contents.items():
            (target / name).write_bytes(content)
    return [target / name for name in contents]
