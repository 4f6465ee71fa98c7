"""A release's own agent runs, from the code and the start script that it left on a node."""

import json

from harness.requirements import require
from tests.release.fixtures import StoredTestbed
from tests.release.web import fetch, health, serving, sha256


def test_a_running_agent_is_upgraded_in_place(release, tmp_path):
    require("mosquitto")
    bed = StoredTestbed(release, "upgrade", tmp_path)
    (tmp_path / "files").mkdir()  # The origin has lost its files, so only the cache can answer.
    released = bed.expected["status"]["nodes"]["a"]
    port = int(released["url"].rpartition(":")[2])
    with serving(port, "/bin/sh", bed.home("a") / "current/start", start_new_session=True):
        try:
            before = bed.status()["nodes"]["a"]
            assert (before["state"], before["release"]) == ("running", released["release"])
            deployed = json.loads(bed.command("deploy", "--json"))["nodes"]["a"]
            after = bed.status()["nodes"]["a"]
            assert (deployed["changed"], after["broker_connected"]) == (True, True)
            assert after["pid"] != before["pid"]
            assert after["release"] != before["release"]
            assert after["url"] == released["url"]
            for key, stored in bed.expected["objects"].items():
                response = fetch(after["url"], key)
                assert (response.headers["X-Cache"], sha256(response.body)) == ("local", stored["sha256"])
            assert health(after["url"], bed.expected["token"])["name"] == "a"
        finally:
            bed.command("down")
