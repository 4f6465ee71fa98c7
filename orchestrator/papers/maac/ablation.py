"""The longer runs: whether more training changes the order, and what each part of MAAC adds."""

from functools import partial

import numpy as np

from orchestrator.papers.maac.shapes import signed
from orchestrator.reproduction.claims import Better, lead_claim, leads, over_points
from orchestrator.reproduction.measurements import Measurements, window_means
from orchestrator.reproduction.paper import Exhibit, Panel
from orchestrator.results.analysis.table import Cell, Column, Table

WINDOWS = 9  # of a learning curve
DRAWN = ("maac", "maac-repaired", "maac-c", "maac-c-repaired", "no-critic", "untrained", "lfu")
VARIANTS = {
    "no-critic": "No critic: the actor follows the reward alone",
    "more-steps": "The critic takes four times as many steps",
    "own-action": "The critic sees only its node's action (Algorithm 1)",
    "literal-td-error": "The TD error is against the action taken (eq. 14)",
    "local-reward": "No reward for neighbour hits",
    "untrained": "No training: random keys",
    "no-critic-repaired": "Repaired, with no critic",
    "local-reward-repaired": "Repaired, with no reward for neighbour hits",
}


def longer_training(measured: Measurements) -> Exhibit:
    def course(label: str) -> np.ndarray:
        """By window and seed."""
        by_point = [[window_means(run.hits(), WINDOWS) for run in runs] for runs in measured.runs(label)]
        return np.mean(by_point, axis=0).T

    lfu = course("lfu-history")
    requests = len(measured.runs("lfu-history")[0][0].hits())
    ends = [requests * (window + 1) // WINDOWS for window in range(WINDOWS)]
    lines = {label: 100 * (course(label) - lfu) for label in DRAWN}
    panel = Panel("Requests", ends, "Lead over lfu-history, points", lines)
    hits = partial(lead_claim, measured=measured, policy="maac", metric="hit_ratio")
    backhaul = partial(hits, metric="backhaul_ratio", better="lower")
    claims = [
        hits("MAAC has more hits than LFU", rivals="lfu-history"),
        hits("MAAC has more hits than an LFU that forgets evicted objects", rivals="lfu"),
        hits("MAAC has more hits than MAAC-C", rivals="maac-c"),
        backhaul("MAAC needs less backhaul than MAAC-C", rivals="maac-c"),
    ]
    note = "The closest comparisons are repeated in the middle of the sweep, with longer runs and more seeds."
    return Exhibit("Check 2", "Longer training", [panel], claims, note)


def ablation(measured: Measurements) -> Exhibit:
    def gain(label: str, metric: str, better: Better = "higher") -> str:
        judged = "maac-repaired" if label.endswith("-repaired") else "maac"
        by_point = leads(measured.values(label, metric), measured.values(judged, metric), better)
        return signed(lead) if (lead := over_points(by_point)) else "not defined"

    columns = [
        Column("variant", "Variant"),
        Column("hits", "Hits gained, %"),
        Column("saved", "Backhaul saved, %"),
    ]
    rows: list[list[Cell]] = [
        [text, gain(label, "hit_ratio"), gain(label, "backhaul_ratio", "lower")]
        for label, text in VARIANTS.items()
    ]
    lead = partial(lead_claim, measured=measured, policy="maac", metric="hit_ratio")
    claims = [
        lead(
            "The critic adds hits",
            rivals="no-critic",
            remark="the design implies it; the paper does not test it",
        ),
        lead(
            "The reward for neighbour hits promotes cooperation",
            rivals="local-reward",
            metric="peer_hit_ratio",
            base="points",
            remark="measured as the neighbour hit rate",
        ),
        lead("That reward raises the total hit rate", rivals="local-reward"),
    ]
    note = (
        "These are the runs of Check 2. Each variant is compared with the form that it changes. "
        "The paper has no ablation. Its abstract makes the two claims about the reward."
    )
    return Exhibit("Check 3", "Ablation", Table("ablation", "Ablation", columns, rows), claims, note)
