import os
import signal
import subprocess
import sys
from urllib.parse import quote

import pytest

from agent_node.origin import FolderOrigin
from agent_node.serving.http.server import Server
from harness.content import MIB, content
from harness.ports import is_listening, reserve_port
from harness.waiting import wait_for
from tests.support.http_bench import AUTHORIZED, TOKEN, get


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "served" / "sub").mkdir(parents=True)
    return tmp_path / "served"


@pytest.fixture
def port(loop, folder):
    server = loop.call(Server, FolderOrigin(folder, TOKEN), "127.0.0.1", 0)
    yield server.port
    loop.call(server.close)


def test_an_agent_serves_the_folder_whatever_its_names(launch, folder, port):
    agents = launch(origin_url=f"http://127.0.0.1:{port}", ours=True)
    names = [b"sub/a b.html", "é#?%41+.txt".encode(), b"\xff\xfe", b"a..b", b"data:x", b"empty"]
    for size, name in zip((10, 20, 30, 40, 9 * MIB, 0), names):
        (folder / os.fsdecode(name)).write_bytes(content(size))
        assert agents.get(quote(name)).body == content(size)
    assert agents.get("sub/a%20b.html?v=2").headers["Content-Type"] == "text/html"


def test_ranges_conditions_and_changed_files(folder, port):
    (folder / "a").write_bytes(b"0123456789")
    assert get(port, "a", {**AUTHORIZED, "Range": "bytes=2-4"}).body == b"234"
    head = get(port, "a", AUTHORIZED, "HEAD").headers
    assert head["Content-Length"] == "10"
    unchanged = {**AUTHORIZED, "If-None-Match": head["ETag"]}
    assert get(port, "a", unchanged).status == 304
    (folder / "a").write_bytes(b"new")
    assert get(port, "a", unchanged).body == b"new"


def test_no_key_reaches_outside_the_folder(folder, port, tmp_path):
    secret = tmp_path / "served-not"
    secret.write_bytes(b"secret")
    (folder / "a").write_bytes(b"public")
    for name, target in {"out": secret, "up": tmp_path, "in": "sub/../a", "loop": "loop"}.items():
        (folder / name).symlink_to(target)
    os.mkfifo(folder / "pipe")
    keys = [
        "../served-not",
        "%2e%2e/served-not",
        "sub/..%2f..%2fserved-not",
        str(secret),
        quote(str(secret), ""),
    ]
    for key in [*keys, "out", "up/served-not", "loop", "pipe", "sub", "", "a/b", "x" * 300]:
        assert get(port, key, AUTHORIZED).status in (400, 404), key
    assert get(port, "in", AUTHORIZED).body == b"public"
    assert get(port, "a").status == 401


def test_the_command(folder, tmp_path):
    (folder / "a").write_bytes(b"x")
    with reserve_port() as reserved:
        port, token = reserved.getsockname()[1], tmp_path / "token"
        command = [sys.executable, "-m", "agent_node.origin", "--folder", folder, "--port", str(port)]
        command += ["--token-file", token]
        missing = subprocess.run(command, capture_output=True, text=True)
        assert (missing.returncode, str(token) in missing.stderr) == (2, True)
        token.write_text(f"{TOKEN}\r\n", encoding="utf-8-sig")
        with subprocess.Popen(command) as process:
            try:
                wait_for(lambda: is_listening(port))
                assert get(port, "a", AUTHORIZED).body == b"x"
            finally:
                process.send_signal(signal.SIGTERM)
    assert process.returncode == 0
