"""A release's field campaign was killed. The same command, given today, loses none of its requests."""

import shutil

import pytest

from harness.command import orchestrator
from harness.requirements import require
from orchestrator import Results
from tests.release.comparing import assert_holds
from tests.release.fixtures import StoredTestbed
from tests.release.web import Origin


@pytest.fixture
def bed(release, tmp_path):
    require("mosquitto")
    bed = StoredTestbed(release, "field", tmp_path)
    with Origin({}, bed.expected["origin"]):
        yield bed
        bed.command("down")


def resumed_requests(bed, folder):
    files = folder / "playbook.yaml", "--out", folder
    orchestrator("run", bed.inventory, *files, "--no-report", env=bed.environment)
    assert list(folder.glob("*.journal")) == []
    return Results(folder).series(0).to_pylist()


def test_the_journal_gives_its_requests_without_the_nodes(release, bed, tmp_path):
    shutil.rmtree(bed.state)
    requests, sent = resumed_requests(bed, release.copy("field", tmp_path)), bed.expected["journalled"]
    assert_holds(requests, sent, "requests")
    assert_holds(requests, release.expected("field")[: len(sent)], "requests")


def test_the_agents_deliver_the_rest_from_their_spools(release, bed, tmp_path):
    requests = resumed_requests(bed, release.copy("field", tmp_path))
    assert_holds(requests, bed.expected["journalled"] + bed.expected["spooled"], "requests")
    assert_holds(requests, release.expected("field"), "requests")
