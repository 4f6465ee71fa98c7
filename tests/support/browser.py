"""Headless Chromium, driven through chromedriver's WebDriver endpoint."""

import contextlib
import json
import subprocess
import urllib.request

from harness.ports import free_port, is_listening
from harness.requirements import require
from harness.waiting import wait_for

_FLAGS = ["headless", "no-sandbox", "disable-gpu", "disable-background-networking", "window-size=1200,900"]


@contextlib.contextmanager
def chromium(profile):
    """Gives `call(command, **arguments)`, for the commands of a WebDriver session."""
    require("chromium", "chromedriver")
    port, direct = free_port(), urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def send(path, method="POST", **arguments):
        request = urllib.request.Request(
            f"http://127.0.0.1:{port}/session{path}", json.dumps(arguments).encode(), method=method
        )
        with direct.open(request) as answer:
            return json.load(answer)["value"]

    flags = [f"--{flag}" for flag in (*_FLAGS, f"user-data-dir={profile}")]
    wanted = {"goog:chromeOptions": {"args": flags}, "goog:loggingPrefs": {"browser": "ALL"}}
    with subprocess.Popen(["chromedriver", f"--port={port}", "--silent"]) as driver:
        try:
            wait_for(lambda: is_listening(port))
            session = send("", capabilities={"alwaysMatch": wanted})["sessionId"]
            try:
                yield lambda command, **arguments: send(f"/{session}/{command}", **arguments)
            finally:
                send(f"/{session}", "DELETE")
        finally:
            driver.terminate()
