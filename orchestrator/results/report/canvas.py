"""What all figures share: their look, and the data that they draw from."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from orchestrator.results.analysis.field_overview import FieldOverview
from orchestrator.results.analysis.finding import finding_of
from orchestrator.results.analysis.groups import Group, by_setting, describe, groups_of, ranked
from orchestrator.results.analysis.metrics import COST
from orchestrator.results.analysis.table import printable, scale
from orchestrator.results.folder import ResultFolder

WIDTH = 10.0  # inches
INK, MUTED = "#1c2430", "#667085"
OUTCOME_COLOURS = {"local": "#14707a", "peer": "#7cc4c0", "origin": "#ecd3a5", "failed": "#c0262d"}
# Okabe and Ito's colours, then Paul Tol's: both sets are made for colour-blind readers.
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#999933", "#882255"]
_MARKERS = "osD^vPX<"
_DASHES = ["-", "--", "-.", ":"]
_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "text.parse_math": False,  # a `$` in a name is a dollar sign
    "svg.fonttype": "none",
    "svg.hashsalt": "edgebed",
    "pdf.fonttype": 42,
    "text.color": INK,
    "axes.labelcolor": MUTED,
    "axes.edgecolor": "#c5cbd5",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "figure.constrained_layout.wspace": 0.05,
    "figure.constrained_layout.hspace": 0.06,
    "grid.color": "#eceef2",
    "xtick.color": "#c5cbd5",
    "ytick.color": "#c5cbd5",
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "lines.markersize": 4.5,
}


@dataclass
class Drawing:
    name: str
    caption: str
    figure: Figure
    remarks: list[str] = field(default_factory=list)  # on what these curves do
    glossary: dict[str, str] = field(default_factory=dict)  # what each panel shows, by its title

    def saved_as(self, kind: str) -> bytes:
        undated = {
            "svg": {"Date": None, "Creator": None, "Format": None, "Type": None},
            "pdf": {"CreationDate": None},
        }
        content = io.BytesIO()
        self.figure.savefig(content, format=kind, metadata=undated[kind])
        return content.getvalue()


class Subject:
    """A result folder, and the setting that the figures of single runs show: the middle one of the sweep."""

    def __init__(self, folder: ResultFolder, campaign: FieldOverview | None = None) -> None:
        self.folder = folder
        self.campaign = campaign
        self.groups = groups_of(folder)
        self.finding = finding_of(self.groups)
        settings = [order for rivals in by_setting(self.groups).values() if (order := ranked(rivals, COST))]
        self.shown: list[Group] = settings[len(settings) // 2] if settings else []
        setting = self.shown[0].setting if settings else ()
        self.where = f" The setting is {describe(setting)}." if setting else ""
        replayed = [row.group for row in campaign.replay.rows] if campaign and campaign.replay else []
        self._contenders = list(dict.fromkeys(group.contender for group in [*replayed, *self.groups]))

    def details_of(self, group: Group) -> list[dict[str, Any]]:
        return [self.folder.finished[run["run"]] for run in group.runs]

    def colour_of(self, contender: str) -> str:
        known = contender in self._contenders
        return line_style(self._contenders.index(contender))["color"] if known else MUTED

    def style(self, group: Group, **changes: Any) -> dict[str, Any]:
        """Where lines coincide, the cheaper policy's is on top."""
        order = [shown.contender for shown in self.shown]
        depth = order.index(group.contender) if group.contender in order else len(order)
        return line_style(self._contenders.index(group.contender), zorder=2 + 1 / (2 + depth), **changes)


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has fonts of its own
        yield


def line_style(number: int, **changes: Any) -> dict[str, Any]:
    colour, dashes = _COLOURS[number % len(_COLOURS)], _DASHES[number // len(_COLOURS) % len(_DASHES)]
    return {"color": colour, "linestyle": dashes, "marker": _MARKERS[number % len(_MARKERS)]} | changes


def panels(count: int, height: float, columns: int = 3, **shared: Any) -> tuple[Figure, list[Axes]]:
    """`height` is that of one row."""
    columns = 2 if count == 4 and columns == 3 else min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure((WIDTH, height * rows + 0.4), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in grid[count:]:
        spare.remove()
    return figure, grid[:count]


def add_legend(figure: Figure, entries: dict[str, Artist]) -> None:
    names = [short(name) for name in entries]
    columns = max(min(len(names), 125 // (max(map(len, names)) + 8)), 1)
    figure.set_figheight(figure.get_figheight() + 0.2 * (math.ceil(len(names) / columns) - 1))
    legend = figure.legend(entries.values(), ["" for _ in names], loc="outside upper center", ncols=columns)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)  # given to legend(), a name that starts with `_` might be dropped


def name_rows(axes: Axes, names: Sequence[str], every: int = 1) -> None:
    labels = [textwrap.fill(short(name, 70), 36) for name in names[::every]]
    axes.set_yticks(range(0, len(names), every), labels, color=INK)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")


def short(name: str, length: int = 48) -> str:
    """The middle goes, since entries of one policy differ at the end."""
    name = printable(name)
    return name if len(name) <= length else f"{name[: length // 2]}…{name[1 - length // 2 :]}"


def format_ticks(axis: Axis, unit: str = "", *, log: bool = False) -> None:
    def text(value: float, _: object) -> str:
        factor, suffix = scale(value, unit)
        if not unit and abs(value) >= 10_000:
            factor, suffix = (1e-6, "M") if abs(value) >= 1e6 else (1e-3, "k")
        return f"{round(value * factor, 10):,g}{' ' * (suffix not in ('%', 'k', 'M', ''))}{suffix}"

    if log:
        low, high = axis.get_data_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    else:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(text))
