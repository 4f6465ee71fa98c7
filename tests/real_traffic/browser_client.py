"""Chromium: two users visit a page, one through each agent."""

import json
from pathlib import Path

from tests.support.browser import chromium

WORDS = [f"word {number}" for number in range(20_000)]
# nginx reads a request's body only to pass it on, so it hands the order to itself.
LOCATIONS = """
location /web/static/ {
    gzip on; gzip_vary on; gzip_types text/css application/javascript text/javascript;
    add_header Cache-Control "public, max-age=3600";
}
location = /web/login { add_header Set-Cookie "user=$arg_user"; return 204; }
location = /web/account { add_header Cache-Control max-age=3600; return 200 "account of $cookie_user"; }
location = /web/order {
    add_header Access-Control-Allow-Origin $http_origin;
    add_header Access-Control-Allow-Headers X-Token;
    if ($request_method = OPTIONS) { return 204; }
    proxy_pass DIRECT/web/echo; proxy_set_header X-Body $request_body;
}
location = /web/echo { return 200 "$request_method with $http_x_token: $http_x_body"; }
"""
_VISIT = "const done = [...arguments].pop(); visit(...arguments).then(done, error => done(String(error)))"


def browse(edge, film):
    edge.publish("/web/index.html", Path(__file__).with_name("page.html").read_bytes())
    edge.publish("/web/static/style.css", b"video { color: rgb(1, 2, 3) }\n" * 500)
    script = edge.publish("/web/static/words.js", f"const words = {json.dumps(WORDS)}".encode())
    edge.publish("/web/static/film.mp4", film.path.read_bytes())
    times = [film.seconds * 3 // 4, film.seconds // 3]
    with chromium(edge.folder / "profile") as call:
        call("timeouts", script=120_000)

        def visit(user, site, other_site):
            call("url", url=f"{site}/web/index.html")
            return call("execute/async", script=_VISIT, args=[user, other_site, times])

        seen = {"ann": visit("ann", edge.a, edge.b)}
        edge.await_directory()
        seen["bob"] = visit("bob", edge.b, edge.a)
        frames = visit("nobody", edge.direct, edge.direct)["frames"]
    assert len(set(frames)) == len(times)
    for user, found in seen.items():
        personal = {"account": f"account of {user}", "order": f"POST with {user}'s token: {user}'s order"}
        assert found == {"colour": "rgb(1, 2, 3)", "words": len(WORDS), "frames": frames, **personal}
    orders = [(each.node, each.method, each.status) for each in edge.exchanges("/web/order")]
    assert orders == [("b", "OPTIONS", 204), ("b", "POST", 200), ("a", "OPTIONS", 204), ("a", "POST", 200)]
    assert all(0 < each.received < len(script) / 3 for each in edge.exchanges("/web/static/words.js"))
    # Bob's browser sends a cookie with each of these.
    for name in ("style.css", "words.js", "film.mp4"):
        assert edge.exchanges(f"/web/static/{name}", "b")[0].source == "peer"
