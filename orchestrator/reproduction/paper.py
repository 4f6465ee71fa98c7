"""How a paper is described: the experiments to run, and the figures and tables to make of their results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.reproduction.claims import Claim
from orchestrator.reproduction.measurements import Measurements, Metric
from orchestrator.results.analysis.table import Table


@dataclass(frozen=True)
class Request:
    """What the user asked for."""

    quick: bool = False
    trace: Path | None = None  # absolute


@dataclass(frozen=True)
class Experiment:
    """An inventory and a playbook of playbooks/papers/, by their file names.

    `changes` is laid over the playbook: mappings merge, None removes a key, and other values replace.
    """

    name: str
    inventory: str
    playbook: str
    changes: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Panel:
    """One pair of axes. `lines` has each label's values, a row for each of `x` and a column for each seed.

    Text along `x` gives bars. A unit is "%" for a share from 0 to 1, "B" for bytes, or a word such as "ms".
    """

    x_title: str
    x: Sequence[Any]
    y_title: str
    lines: Mapping[str, np.ndarray]
    y_unit: str = ""
    x_unit: str = ""
    title: str = ""


@dataclass(frozen=True)
class Exhibit:
    """A figure or a table of the paper, with the claims that rest on it."""

    number: str  # the paper's, as in "Fig. 5" or "Table III"
    title: str
    content: Sequence[Panel] | Table
    claims: Sequence[Claim] = ()
    note: str = ""  # how ours differs from the paper's


@dataclass(frozen=True)
class Paper:
    title: str
    authors: str  # with the year
    experiments: Callable[[Request], list[Experiment]]
    exhibits: Callable[[Mapping[str, Measurements]], list[Exhibit]]  # from the results, by experiment
    setup: Callable[[Request], str]  # sentences on the workload, and on how it differs from the paper's
    takes_trace: bool = False


def sweep_panel(
    measured: Measurements,
    key: str,
    x_title: str,
    metric: Metric,
    y_title: str,
    labels: Sequence[str] = (),
    **appearance: str,
) -> Panel:
    """A metric against a swept key. Hold other swept keys first, with `measured.at`."""
    lines = {label: measured.values(label, metric) for label in labels or measured.labels}
    return Panel(x_title, measured.along(key), y_title, lines, **appearance)
