"""What the argument of `orchestrator purge` names."""

import re
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from agent_node.serving.http.messages import MAX_KEY
from agent_node.serving.http.references import site_of
from orchestrator.errors import InputError


class PurgeTarget(NamedTuple):
    kind: str  # `key` or `prefix`
    text: str  # without the first slash

    def __str__(self) -> str:
        if self.kind == "key":
            return f"the key /{self.text}"
        return f"all keys that start with /{self.text}" if self.text else "everything"


def read_target(written: str | None, origin_url: str | None) -> PurgeTarget:
    if written is None:
        return PurgeTarget("prefix", "")
    if not written.strip():  # as from a shell variable that is not set
        raise InputError("the key is empty. Name one, or leave the argument out to purge everything")
    if len(written) > MAX_KEY:
        raise InputError(f"a key has at most {MAX_KEY} bytes. Check the argument")
    is_url = re.match("https?://", written, re.IGNORECASE)
    text = _key_in(written, origin_url) if is_url else written.removeprefix("/")
    if "*" in text[:-1].partition("?")[0]:
        raise InputError(
            f"'{written}': `*` may stand only at the end, as in 'videos/*'. Write %2A for a star in a name"
        )
    if text.endswith("*"):
        return PurgeTarget("prefix", text[:-1])
    return PurgeTarget("prefix" if f"/{text}".endswith("/") and "?" not in text else "key", text)


def _key_in(url: str, origin_url: str | None) -> str:
    """Keys do not hold the path of the origin's own URL. Any other host is taken for a node or the front."""
    try:
        named, origin = urlsplit(url), urlsplit(origin_url or "")
        root = f"{origin.path.rstrip('/')}/" if site_of(named) == site_of(origin) else "/"
    except ValueError as error:
        raise InputError(f"'{url}' is not a URL: {error}. Give only its path") from None
    depth = root.count("/")
    segments = (named.path or "/").split("/")
    if unquote("/".join(segments[:depth])) != unquote(root[:-1]):
        raise InputError(f"'{url}' is not under the origin's path, {root}, so no node holds it")
    return "/".join(segments[depth:]) + (f"?{named.query}" if named.query else "")
