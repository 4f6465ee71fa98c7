"""Which of a server's objects a URL in a header names."""

from __future__ import annotations

from urllib.parse import SplitResult, urljoin, urlsplit

from agent_node.serving.http.messages import Refusal, Request, key_of


def key_named(reference: bytes, base: bytes, key: str) -> str | None:
    """`reference` may be relative to `base` + `key`. None if it leads to another site, or out of `base`."""
    try:
        root = base.decode("latin-1")
        home, named = urlsplit(root), urlsplit(urljoin(root + key, reference.decode("latin-1")))
        path = named.path or "/"
        if site_of(named) != site_of(home) or not path.startswith(home.path):
            return None
        query = f"?{named.query}" if named.query else ""
        return key_of(f"/{path[len(home.path) :]}{query}".encode("latin-1"))
    except (ValueError, Refusal):
        return None


def clients_base(request: Request) -> bytes:
    return b"http://%b/" % request.headers.get(b"host", b"")


def destination(request: Request, key: str) -> str | None:
    """The key that WebDAV's COPY or MOVE writes to. It has the same limits as the request's own."""
    written = request.headers.get(b"destination")
    if written is None or request.method not in (b"COPY", b"MOVE"):
        return None
    found = key_named(written, clients_base(request), key)
    if found is None:
        raise Refusal(400, "the Destination header must name a key at the same address as the request")
    return found


def site_of(url: SplitResult) -> tuple[str, str | None, int]:
    return url.scheme, url.hostname, url.port or (443 if url.scheme == "https" else 80)
