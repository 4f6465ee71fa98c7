"""An agent from before `orchestrator purge` is named, and never passes for purged."""

from harness.command import orchestrator
from tests.release.fixtures import RELEASES, StoredTestbed
from tests.release.web import serving


def test_the_first_releases_agent_is_named_as_too_old(tmp_path):
    (release,) = (each for each in RELEASES if each.folder.name == "a529cee")
    bed = StoredTestbed(release, "upgrade", tmp_path)
    port = int(bed.expected["status"]["nodes"]["a"]["url"].rpartition(":")[2])
    with serving(port, "/bin/sh", bed.home("a") / "current/start", start_new_session=True):
        done = orchestrator("purge", bed.inventory, status=1, env=bed.environment)
    assert "a: it runs an older agent" in done.stderr
