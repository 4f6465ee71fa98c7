"""The words that the report puts to learning curves."""

import ast
import importlib
import inspect
import re

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from agent_node.policies.maac_parts.features import EVICTION_KEYS
from agent_node.registry import builtin_names, load_policy
from orchestrator.results.folder import ResultFolder
from orchestrator.results.report.canvas import Subject
from orchestrator.results.report.curve_words import BUILT_IN
from orchestrator.results.report.learning import draw_learning
from orchestrator.results.report.loss_trends import remark_on_loss
from tests.support.campaigns import Experiment

STEPS = np.arange(200.0)
NOISE = np.random.default_rng(0).normal(0, 0.2, len(STEPS))


def keys_logged_by(policy):
    """Read from the source, since some keys are logged only under certain options."""
    learner = importlib.import_module(f"orchestrator.training.{policy.replace('-', '_')}").LEARNER
    for module in {inspect.getmodule(base) for base in learner.__mro__[:-1]}:
        for call in ast.walk(ast.parse(inspect.getsource(module))):
            if isinstance(call, ast.Call) and ast.unparse(call.func) == "self.log":
                for keyword in call.keywords:
                    assert keyword.arg or "picks_" in ast.unparse(keyword), "list these computed keys here"
                    yield from [keyword.arg] if keyword.arg else (f"picks_{key}" for key in EVICTION_KEYS)


def test_every_series_of_every_built_in_learner_has_words():
    logged = {name: set(keys_logged_by(name)) for name in builtin_names() if load_policy(name).learns}
    assert logged == {name: set(curves) for name, curves in BUILT_IN.items()}
    for key, curve in (pair for curves in BUILT_IN.values() for pair in curves.items()):
        assert re.fullmatch(r"[A-Z][^_]{1,31}", curve.title) and re.fullmatch(r"[A-Z][^.]+\.", curve.meaning)
        assert bool(curve.why_it_may_rise) == ("loss" in key)


@pytest.mark.parametrize(
    ("losses", "words"),
    [
        (2 - STEPS / 200 + NOISE, "^$"),
        (2 + NOISE, "^$"),
        (np.array([1.0, 2.0, 3.0]), "^$"),
        (2 + STEPS / 200 + NOISE, "^rises .* because targets move. Judge .* cost .* diverging"),
        (STEPS / 200 - 2 + NOISE, "^rises"),
        (1 + abs(STEPS - 100) / 100, "^rises"),
        (np.exp(STEPS / 10), "^grew more than 100-fold, so training may have diverged"),
        (np.where(STEPS < 150, 1, np.nan), "^became infinite or NaN"),
    ],
)
def test_a_rising_loss_is_explained_and_a_diverging_one_is_not_excused(losses, words):
    assert re.search(words, remark_on_loss("targets move", STEPS[: len(losses)][::-1], losses[::-1]))


def test_a_users_keys_get_titles_of_their_own_even_under_a_built_in_name(tmp_path):
    (tmp_path / "forecast.py").write_text(
        "from agent_node.policies.fifo import Fifo\nclass Own(Fifo): pass\n"
    )
    folder = ResultFolder(Experiment(tmp_path, policies=["forecast.py"]).simulate().path)
    keys = ["mean_queue_length", "loss"]
    series = {"request": STEPS, "name": keys * 100, "value": 100 + STEPS}
    pq.write_table(pa.table(series), folder.run_path(0) / "learning.parquet")
    drawing = draw_learning(Subject(folder))
    assert [axes.get_title() for axes in drawing.figure.axes] == [
        "Cost per byte",
        "Loss",
        "Mean queue length",
    ]
    assert "`mean_queue_length`" in drawing.glossary["Mean queue length"]
    (remark,) = drawing.remarks
    assert remark.startswith("The curve “Loss” of forecast rises") and "inter-request" not in remark
