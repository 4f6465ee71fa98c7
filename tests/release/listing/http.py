"""Routes and headers, as running servers answer them: the agent, the front proxy and the origin."""

import email
import json

from harness.command import orchestrator, write_yaml
from harness.ports import free_port
from harness.waiting import wait_for
from tests.release.fixtures import private_environment, read_json
from tests.release.web import Origin, bearer, fetch, health, opened, serving_module

HEALTH = "_edgebed/health"
MODIFIED, EARLIER = "Mon, 01 Jan 2024 00:00:00 GMT", "Sun, 01 Jan 2023 00:00:00 GMT"
HEADERS = {"Content-Type": "text/plain", "ETag": '"1"', "Last-Modified": MODIFIED}
OBJECTS = dict.fromkeys(("page", "other"), (b"0123456789", HEADERS)) | {"film": (bytes(300_000), {})}
SELECTIONS = [
    {"Range": "bytes=2-4"},
    {"Range": "bytes=99-"},
    {"Range": "bytes=2-4", "If-Range": '"2"'},
    {"If-None-Match": '"1"'},
    {"If-Modified-Since": MODIFIED},
    {"If-Match": '"2"'},
    {"If-Unmodified-Since": EARLIER},
]
PASSED_ON = ("Accept", "Accept-Language", "Origin", "User-Agent", "Cookie", "Authorization")
# Response headers that are listed with their values, and those whose values vary.
FIXED = ("X-Cache", "X-Edgebed-Via", "X-Edgebed-Shared", "Accept-Ranges", "Content-Range", "Status")
VARYING = ("X-Edgebed-Node", "Content-Type", "Content-Length", "Content-Location", "ETag", "Last-Modified")


def http(folder):
    environment = private_environment(folder)
    nodes = {name: {"kind": "local", "onnxruntime": False} for name in "ab"}
    with Origin(OBJECTS) as origin:
        inventory = write_yaml(folder / "site.yaml", {"nodes": nodes, "origin": {"url": origin.url}})
        try:
            deployed = json.loads(orchestrator("deploy", inventory, "--json", env=environment).stdout)
            a, b = (deployed["nodes"][name]["url"] for name in nodes)
            settings = min(folder.glob("state/**/settings.json"))
            token = read_json(settings)["token"]
            yield from _agent(a, b, token, origin)
            for command in ("agent_node.front", settings), ("orchestrator", "front", inventory):
                port = free_port()
                address = "--host", "127.0.0.1", "--port", port
                with serving_module(port, *command, *address, env=environment) as url:
                    yield from _front(" ".join(map(str, command[:-1])), url, token)
        finally:
            orchestrator("down", inventory, env=environment)
    yield from _origin(folder)


def _agent(a, b, token, origin):
    yield from _response("agent GET /KEY, a miss", fetch(a, "page"))
    wait_for(lambda: health(a, token)["objects"])
    yield from _response("agent GET /KEY, a hit", fetch(a, "page"))
    yield from _response("agent HEAD /KEY", fetch(a, "page", method="HEAD"))
    yield f"agent POST /KEY -> {fetch(a, 'page', method='POST').status}"
    for headers in SELECTIONS:
        yield from _response(f"agent GET /KEY {json.dumps(headers)}", fetch(a, "page", headers), FIXED)

    roles = [{"X-Edgebed-Peer": role} for role in ("neighbour", "quiet", "owner")]
    for headers in [*roles, {"X-Edgebed-Time": "12.5"}]:
        request = f"agent GET /KEY {json.dumps(headers)}"
        yield f"{request}, no token -> {fetch(a, 'page', headers).status}"
        yield f"{request}, held -> {fetch(a, 'page', headers | bearer(token)).status}"
        yield f"{request}, not held -> {fetch(a, 'other', headers | bearer(token)).status}"

    # A HEAD stores nothing, so it can wait for the directory update.
    wait_for(lambda: fetch(b, "page", method="HEAD").headers["X-Cache"] == "peer")
    yield from _response("agent GET /KEY, held by a neighbour", fetch(b, "page"))

    origin.gate.clear()
    with opened(a, "film"), opened(a, "film") as second:
        origin.gate.set()
        yield from _response("agent GET /KEY, during another's fetch", second, FIXED)

    fetch(a, "page", dict.fromkeys(PASSED_ON, "mine"))
    yield from (f"agent passes on {name}" for name in PASSED_ON if origin.last_headers[name] == "mine")
    yield from _health("agent", a, token)


def _front(server, url, token):
    wait_for(lambda: all(node["state"] == "live" for node in health(url, token)["nodes"].values()))
    yield from _response(f"{server} GET /KEY", fetch(url, "page"), ["X-Edgebed-Node", "X-Cache"], values=())
    request = f"{server} GET /_edgebed/objects?key=A&key=B"
    merged = fetch(url, "_edgebed/objects?key=page&key=other")
    message = email.message_from_bytes(
        f"Content-Type: {merged.headers['Content-Type']}\r\n\r\n".encode() + merged.body
    )
    yield f"{request} -> {merged.status} {message.get_content_type()}"
    for number, part in enumerate(message.get_payload(), 1):
        for name in ("Content-Location", "Status", "Content-Type"):
            yield f"{request} -> part {number} {name}: {part[name]}"
    yield from _health(server, url, token)


def _origin(folder):
    (folder / "files").mkdir()
    (folder / "files/page").write_bytes(b"0123456789")
    (folder / "token").write_text("secret\n")
    port, server = free_port(), "agent_node.origin"
    flags = ["--folder", folder / "files", "--host", "127.0.0.1", "--port", port]
    with serving_module(port, server, *flags, "--token-file", folder / "token") as url:
        token = bearer("secret")
        yield f"{server} GET /KEY, no token -> {fetch(url, 'page').status}"
        yield f"{server} GET /KEY, no such file -> {fetch(url, 'other', token).status}"
        yield from _response(f"{server} GET /KEY?QUERY", fetch(url, "page?v=1", token))
        yield from _response(f"{server} GET /KEY, a range", fetch(url, "page", token | SELECTIONS[0]))
        yield from _health(server, url, "secret")


def _response(request, response, names=FIXED + VARYING, values=FIXED):
    yield f"{request} -> {response.status}"
    for name in names:
        if value := response.headers[name]:
            yield f"{request} -> {name}: {value}" if name in values else f"{request} -> {name}"


def _health(server, url, token):
    yield f"{server} GET /{HEALTH}, no token -> {fetch(url, HEALTH).status}"
    found = health(url, token)
    keys = [*found, *(f"counters.{name}" for name in found.get("counters", ()))]
    keys += [f"nodes.*.{key}" for node in found.get("nodes", {}).values() for key in node]
    yield from (f"{server} GET /{HEALTH} -> {key}" for key in keys)
