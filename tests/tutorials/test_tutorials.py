"""The tutorials and the recipe for CI, followed in order in one folder, from an installed wheel."""

import json
import re

import pytest

from harness.requirements import require
from tests.tutorials.outputs import BUSY_MACHINE, agrees, as_on_an_idle_terminal
from tests.tutorials.pages import DOCS, Commands, steps_of
from tests.tutorials.reader import Reader

PAGES = [*sorted(DOCS.glob("tutorials/[0-9]-*.md")), DOCS / "ci.md"]


@pytest.fixture(scope="module")
def reader(tmp_path_factory, request):
    """Has done the first tutorial, which is all that any other one needs."""
    failures = request.session.testsfailed
    reader = Reader(tmp_path_factory.mktemp("home"))
    try:
        follow(reader, "tutorials/1-simulation.md")
        yield reader
    finally:
        reader.leave(in_the_middle=request.session.testsfailed > failures)


def follow(reader, page):
    if surprises := reader.follow(DOCS / page):
        told = (f"{step.place} shows other output than this:\n{output}" for step, output in surprises)
        pytest.fail("\n".join(told), pytrace=False)


def runs(reader, folder):
    return json.loads((reader.folder / "results" / folder / "summary.json").read_text())["runs"]


def assert_ran(reader, folder, mode):
    for run in runs(reader, folder):
        assert run["mode"] == mode
        assert [reason for reason in run["reasons"] if not re.match(BUSY_MACHINE, reason)] == []


def test_1_simulation(reader):
    assert reader.folder.name == "my-lab" and (reader.folder / "results/1-seeds/report.html").exists()
    package = reader.type("python -c 'import orchestrator; print(orchestrator.__file__)'")
    assert package.startswith(str(reader.folder.parent / "venv"))


def test_2_containers(reader):
    follow(reader, "tutorials/2-containers.md")
    assert_ran(reader, "2-containers", "emulated")
    assert_ran(reader, "2-local", "local")


def test_3_your_trace(reader):
    follow(reader, "tutorials/3-your-trace.md")


def test_4_your_policy(reader):
    follow(reader, "tutorials/4-your-policy.md")


def test_5_ppo(reader):
    follow(reader, "tutorials/5-ppo.md")
    assert len((reader.folder / "playbooks/ppo/train.py").read_text().splitlines()) < 30
    lru, _, actor, learning = runs(reader, "5-ppo")
    assert actor["cost_per_byte"] < lru["cost_per_byte"]
    assert actor["updates"] == 0 < learning["updates"]
    assert_ran(reader, "5-live", "local")
    live, simulated = runs(reader, "5-live"), runs(reader, "5-simulated")
    assert [run["requests"] for run in live] == [run["requests"] for run in simulated]


def test_6_boards(reader):
    follow(reader, "tutorials/6-boards.md")
    assert_ran(reader, "6-rehearsal", "emulated")


def test_7_field(reader):
    require("curl")
    follow(reader, "tutorials/7-field.md")
    assert_ran(reader, "7-rehearsal", "local")


def test_ci(reader):
    follow(reader, "ci.md")
    assert_ran(reader, "ci", "emulated")


def test_each_page_has_a_test_and_shows_output():
    for page in PAGES:
        assert f"test_{page.stem.replace('-', '_')}" in globals()
        assert any(isinstance(step, Commands) and step.output for step in steps_of(page))


def test_no_other_page_writes_to_a_tutorials_result_folder():
    pages = [DOCS.parent / "README.md", *DOCS.rglob("*.md")]
    folders = {page: set(re.findall(r"--out (results/[\w-]+)", page.read_text())) for page in pages}
    for page in PAGES:
        assert [other.name for other in pages if other != page and folders[other] & folders[page]] == []


@pytest.mark.parametrize(
    ("shown", "varies", "verdict"),
    [
        ("a  1.5  20 ms\nb  2.5  30 ms", None, True),
        ("a  1.5  21 ms\nb  2.5  30 ms", None, False),
        ("a  1.5  20 ms", None, False),
        ("...\nb ... ms", None, True),
        ("b ... ms\n...", None, False),
        ("a  1.5   9 ms\nb  2.5  30 ms", "latencies", True),
        ("a  1.6  20 ms\nb  2.5  30 ms", "latencies", False),
        ("b  7  8 ms\na  1,000  9 ms", "numbers", True),
        ("b  7  8 ms", "numbers", False),
        ("c  7  8 ms\n...", "numbers", False),
    ],
)
def test_only_what_is_said_to_vary_may_differ(shown, varies, verdict):
    assert agrees(shown, "a  1.5  20 ms\nb  2.5  30 ms\n", varies) is verdict


@pytest.mark.parametrize(
    ("reason", "is_excused"), [("link from a to b: rate 114 Mbit/s, not 100", True), ("a restarted", False)]
)
def test_only_a_busy_machine_excuses_a_degraded_run(reason, is_excused):
    output = f"[1/1] lru: degraded: {reason}\nwarning: 1 of 1 runs degraded. lru: {reason}\n"
    assert as_on_an_idle_terminal(output) == ("[1/1] lru: complete\n" if is_excused else output)
