"""A table of results, and its forms as text, CSV and LaTeX. Users' names stay text in each."""

import csv
import io
import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

from orchestrator.results.analysis.statistics import Estimate

Cell = str | float | Estimate | None

ABSENT = "–"
_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # after a row's `\\` they would be read as its options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "±": r"$\pm$",
    "µ": r"\textmu{}",
    ABSENT: "--",
}


@dataclass(frozen=True)
class Column:
    key: str
    title: str
    unit: str = ""
    wording: tuple[tuple[str, str], ...] = ()  # (a value as CSV and programs get it, as people read it)

    def text_of(self, cell: Cell) -> str:
        text = show(cell, self.unit)
        return dict(self.wording).get(text, text)


@dataclass
class Table:
    name: str
    title: str
    columns: list[Column]
    rows: list[list[Cell]] = field(default_factory=list)
    note: str = ""
    partial: str = ""  # says that the results are partial, in each form of the table

    def without_empty_columns(self) -> "Table":
        kept = [n for n in range(len(self.columns)) if any(row[n] not in (None, "") for row in self.rows)]
        rows = [[row[n] for n in kept] for row in self.rows]
        return replace(self, columns=[self.columns[n] for n in kept], rows=rows)

    def is_numeric(self, column: int) -> bool:
        return not any(isinstance(row[column], str) for row in self.rows)

    def texts(self) -> list[list[str]]:
        return [[c.text_of(cell) for cell, c in zip(row, self.columns, strict=True)] for row in self.rows]

    def plain(self) -> dict[str, list[Any]]:
        """Columns at full precision. An estimate gives two: its mean, and its interval's half-width."""
        plain: dict[str, list[Any]] = {}
        for number, column in enumerate(self.columns):
            cells = [row[number] for row in self.rows]
            plain[column.key] = [cell.mean if isinstance(cell, Estimate) else cell for cell in cells]
            if any(isinstance(cell, Estimate) for cell in cells):
                plain[f"{column.key}_ci95"] = [getattr(cell, "half_width", None) for cell in cells]
        return plain | ({"partial": [self.partial] * len(self.rows)} if self.partial else {})

    def csv(self) -> str:
        text, plain = io.StringIO(), self.plain()
        rows = [list(plain), *zip(*plain.values(), strict=True)]
        csv.writer(text).writerows([_no_formula(cell) for cell in row] for row in rows)
        return text.getvalue()

    def latex(self) -> str:
        """A `tabular` for the booktabs package."""
        sides = "".join("r" if self.is_numeric(n) else "l" for n in range(len(self.columns)))
        header, *body = (
            " & ".join("".join(_LATEX.get(char, char) for char in printable(cell)) for cell in row) + r" \\"
            for row in [[column.title for column in self.columns], *self.texts()]
        )
        mark = [rf"\multicolumn{{{len(sides)}}}{{l}}{{\textbf{{{self.partial}}}}} \\"] if self.partial else []
        lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", *mark, header, r"\midrule", *body]
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def printable(text: str, keep: str = "") -> str:
    """Without control characters, which a terminal would obey and XML would refuse."""
    return "".join(char if char.isprintable() or char in keep else " " for char in text)


def show(cell: Cell, unit: str = "") -> str:
    if cell is None or isinstance(cell, str):
        return ABSENT if cell is None else cell
    value, half_width = (cell.mean, cell.half_width) if isinstance(cell, Estimate) else (cell, None)
    factor, suffix = scale(value, unit)
    if unit == "%":
        digits = 1 if abs(value) >= 0.001 or not value else 3
    else:
        whole = (isinstance(value, int) and factor == 1) or not value
        digits = 0 if whole else min(max(3 - math.floor(math.log10(abs(value * factor))), 0), 6)
        digits = digits if not unit else max(digits - 1, 0)
    spread = "" if half_width is None else f" ± {half_width * factor:,.{digits}f}"
    return f"{value * factor:,.{digits}f}{spread}{suffix if unit == '%' else f' {suffix}'}".rstrip()


def scale(value: float, unit: str) -> tuple[float, str]:
    """What to multiply by, and the unit then shown."""
    if unit == "B":
        power = min(int(math.log10(abs(value))) // 3, 4) if abs(value) >= 1 else 0
        return 1000**-power, ["B", "kB", "MB", "GB", "TB"][power]
    return (100, unit) if unit == "%" else (1, unit)


def _no_formula(cell: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    is_formula = isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell)
    return f"'{cell}" if is_formula and not re.fullmatch(r"-\d+\.?\d*", cell) else cell
