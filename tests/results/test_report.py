import csv
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

from harness.command import orchestrator
from orchestrator.results.analysis.table import Column, Table
from orchestrator.results.analysis.tables import pairs_table
from orchestrator.results.folder import ResultFolder
from orchestrator.results.report.page import write_report
from tests.support.browser import chromium
from tests.support.campaigns import HOSTILE, Experiment

NODE = "<b>=1,'2\""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return Experiment(
        tmp_path_factory.mktemp("report"),
        {"name": HOSTILE, "nodes": {NODE: {}, "b": {}}},
        policies=[{"name": "lfu", "label": HOSTILE}, {"name": "lru", "label": "_lru"}],
        seeds=[1, 2, 3],
        sweep={"cache": ["10KiB", "40KiB"]},
        events=[{"at_request": 300, "kill": NODE}, {"at_request": 350, "restart": NODE}],
        expect=[{"policy": "lfu", "below": "lru"}],
    ).simulate(report=True)


def test_the_report_in_a_real_browser(results, tmp_path):
    alone = Path(shutil.copy(results.path / "report.html", tmp_path))
    with chromium(tmp_path / "profile") as call:
        call("url", url=alone.as_uri())

        def ask(expression):
            return call("execute/sync", script=f"return {expression}", args=[])

        def texts(selector):
            return ask(f"[...document.querySelectorAll({selector!r})].map(e => e.textContent)")

        assert texts("h1")[0].startswith(f"{HOSTILE} costs ")
        assert texts(".cards dt") == ["Cheapest policy", "Margin", "Confidence", "Above the lower bound"]
        assert ask("document.querySelector('.cards').getBoundingClientRect().bottom < innerHeight")
        assert ask("[...document.querySelectorAll('section')].map(e => e.id)") == [
            *("cost", "sweeps", "shares", "latency", "learning", "timeline", "topology"),
            *("sensors", "overhead", "provenance"),
        ]
        assert ask("[...document.querySelectorAll('nav a')].every(a => document.querySelector(a.hash))")
        assert ask("[...document.querySelectorAll('svg')].filter(e => e.clientHeight > 100).length") == 7
        assert HOSTILE in texts("#table-policies td")
        assert {f"kill {NODE}", f"restart {NODE}"} <= set(texts("#figure-timeline text"))
        assert "_lru" in texts("#figure-sweep-cache text")
        assert "12 degraded" in texts("#trouble summary")[0]
        assert ask("document.scripts.length + performance.getEntriesByType('resource').length") == 0
        # The log also holds what Chromium's own start page had to say.
        call("execute/sync", script="console.error('from the report')", args=[])
        logged = [entry["message"] for entry in call("se/log", type="browser")]
        (only,) = [message for message in logged if not message.startswith("chrome://")]
        assert "from the report" in only
        for width in (1200, 500):
            call("window/rect", width=width, height=900)
            assert ask("document.documentElement.scrollWidth <= innerWidth")


def test_export_writes_each_figure_and_table_with_names_as_text(results, tmp_path):
    orchestrator("export", results.path, "--to", tmp_path)
    figures = {"cost", "sweep-cache", "shares", "latency", "learning", "timeline", "topology"}
    for kind in ("pdf", "svg"):
        assert {path.stem for path in tmp_path.glob(f"*.{kind}")} == figures
    assert (tmp_path / "cost.pdf").read_bytes().startswith(b"%PDF")
    assert any("<script>" in text for text in ElementTree.parse(tmp_path / "cost.svg").getroot().itertext())
    with (tmp_path / "runs.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert rows[0]["label"] == f"'{HOSTILE}"
    assert [float(row["cost_per_byte"]) for row in rows] == [run["cost_per_byte"] for run in results.runs]
    assert r"\& 'q' \$a\_b\$ {[}red{]}50\%" in (tmp_path / "policies.tex").read_text()


def test_no_csv_cell_starts_a_formula_and_numbers_stay_numbers():
    cells = ["=1+1", "+x", "-x", "@x", " =x", "\tx", "plain", -1.5]
    table = Table("t", "", [Column("=key", "")], [[cell] for cell in cells])
    written = [cell for (cell,) in csv.reader(table.csv().splitlines())]
    assert written == ["'=key", "'=1+1", "'+x", "'-x", "'@x", "' =x", "'\tx", "plain", "-1.5"]


def test_a_campaign_with_nothing_to_show_still_gets_a_report(tmp_path):
    (tmp_path / "bad.py").write_text("from agent_node import Policy\nclass Bad(Policy): pass\n")
    results = Experiment(tmp_path, policies=["bad.py"], seeds=[1, 2]).simulate()
    shutil.rmtree(results.path / "runs/0001")
    page = write_report(ResultFolder(results.path)).read_text()
    for words in ("No run has metrics", "must define victim()", "1 of the 2 runs are not done"):
        assert words in page


def test_a_verdict_is_shown_in_plain_words_and_exported_under_its_released_name(results):
    pairs = pairs_table(ResultFolder(results.path))
    wording = dict(zip(pairs.plain()["verdict"], (row[-1] for row in pairs.texts()), strict=True))
    assert wording["dearer"] == "costs more"
