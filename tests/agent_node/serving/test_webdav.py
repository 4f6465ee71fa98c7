"""curl uploads through two agents to nginx's WebDAV module. nginx's files and log are the judges."""

import subprocess

import pytest

from harness.content import MIB, content
from harness.nginx import nginx
from harness.ports import reserve_port
from harness.requirements import require
from harness.waiting import wait_for
from tests.support.uploads import before, site

__all__ = ["before", "site"]

SETTINGS = """log_format short '$request_method $status';
server {{
    listen 127.0.0.1:{port}; root www; access_log log short; expires 1h;
    dav_methods PUT DELETE MOVE; create_full_put_path on; client_max_body_size 4m;
}}"""


@pytest.fixture
def webdav(tmp_path):
    require("nginx", "curl")
    if "http_dav_module" not in subprocess.run(["nginx", "-V"], capture_output=True, text=True).stderr:
        pytest.skip("needs nginx's WebDAV module")
    with reserve_port() as reserved:
        port = reserved.getsockname()[1]
        with nginx(tmp_path, SETTINGS.format(port=port), port):
            yield f"http://127.0.0.1:{port}"


def curl(*arguments, **options):
    command = ["curl", "-sS", "--noproxy", "*", "--write-out", "%{http_code}", *arguments]
    said = subprocess.run(command, capture_output=True, check=True, **options).stdout
    return int(said[-3:]), said[:-3]


def test_put_move_and_delete(before, webdav, tmp_path):
    agents = before(2, origin_url=f"{webdav}/base")
    a, b = (f"http://127.0.0.1:{port}/d" for port in agents.ports)
    first, second, upload = content(900_000), content(3 * MIB)[::-1], tmp_path / "upload"
    upload.write_bytes(first)
    assert curl("-T", upload, "--http2", f"{a}/x")[0] == 201  # it offers an upgrade
    assert (tmp_path / "www/base/d/x").read_bytes() == first
    assert curl(f"{a}/x") == curl(f"{b}/x") == (200, first)
    assert curl("-T", "-", f"{a}/x", input=second)[0] == 204  # in chunks, with Expect
    assert curl(f"{b}/x") == (200, second)

    upload.write_bytes(bytes(20 * MIB))
    for options in [], ["-H", "Expect:"], ["-H", "Transfer-Encoding: chunked"]:
        assert curl("-T", upload, *options, f"{a}/x")[0] == 413

    assert curl("-T", "-", f"{b}/y", input=b"other")[0] == 201
    assert curl(f"{a}/y") == (200, b"other")
    assert curl("-X", "MOVE", "-H", f"Destination: {b}/y", f"{b}/x")[0] == 204
    assert (curl(f"{a}/x")[0], curl(f"{a}/y")) == (404, (200, second))
    assert curl("-X", "DELETE", f"{b}/y")[0] == 204
    assert curl(f"{a}/y")[0] == 404

    def changes():
        return sorted(line for line in (tmp_path / "log").read_text().splitlines() if "GET" not in line)

    wait_for(lambda: len(changes()) >= 8)
    assert changes() == ["DELETE 204", "MOVE 204", "PUT 201", "PUT 201", "PUT 204", *["PUT 413"] * 3]
