"""Passes requests that are neither GET nor HEAD to the origin, and invalidates what they change."""

from __future__ import annotations

from contextlib import closing
from hmac import compare_digest
from typing import Callable

from agent_node.cluster import FAILED, FROM_ORIGIN, ORIGIN
from agent_node.field.clock import uptime
from agent_node.served import METHOD, ServedRecord
from agent_node.serving.http.client import Upstream
from agent_node.serving.http.connection import Connection, CutOff, Work
from agent_node.serving.http.end_to_end import pick_lines, request_lines, response_lines
from agent_node.serving.http.exchange import Delivery, Exchange
from agent_node.serving.http.messages import (
    CONTROL,
    SAFE_METHODS,
    OtherRequest,
    Refusal,
    empty_response,
    key_of,
    not_allowed,
)
from agent_node.serving.http.references import clients_base, destination, key_named
from agent_node.serving.http.response import Response, UpstreamError, UpstreamTimeout
from agent_node.serving.peers import link_allowance
from agent_node.serving.protocol import CACHE_STATUS, Provenance
from agent_node.serving.purging import Purging
from agent_node.serving.query import without_ignored
from agent_node.settings import AgentSettings

PATIENCE = 60.0  # longer than for a GET: the origin has work to do, and cannot be asked again
_NEVER = (b"CONNECT", b"TRACE")  # a tunnel, and an echo of the origin's credential
_OWN_LINES = Provenance(FROM_ORIGIN).lines() + CACHE_STATUS + b"fwd=method\r\n"


class _Passage:
    """How far one request has come."""

    def __init__(self, connection: Connection, request: OtherRequest, path: str, started: float) -> None:
        self.exchange, self.delivery = Exchange(connection, request), Delivery(connection)
        self.response: Response | None = None
        self.status, self.was_cut = 502, False
        self._path, self._started = path, started

    def as_record(self) -> ServedRecord:
        received = self.response.received if self.response else 0
        outcome = FAILED if self.was_cut or self.status >= 500 else FROM_ORIGIN
        return ServedRecord(
            self._path,
            received,
            outcome,
            ORIGIN,
            False,
            self._started,
            uptime() - self._started,
            self.status,
            sent=self.delivery.sent(),
            origin_bytes=received,
            uncacheable=METHOD,
            uploaded=self.exchange.uploaded,
        )


class Passing:
    """A `Server`'s handler of other methods."""

    def __init__(
        self,
        settings: AgentSettings,
        origin: Upstream,
        purging: Purging,
        record: Callable[[ServedRecord], None],
        origin_failed: Callable[[UpstreamError], None],
    ) -> None:
        self._settings = settings
        self._origin = origin
        self._purging = purging
        self._record = record
        self._origin_failed = origin_failed
        self._unrecorded: dict[_Passage, None] = {}
        self._allowed = b"GET, HEAD"
        if not settings.origin_is_ours:
            self._allowed += b", OPTIONS, POST, PUT, PATCH, DELETE" if settings.all_methods else b", OPTIONS"

    def __call__(self, connection: Connection, request: OtherRequest) -> Work:
        if request.target.startswith(b"/" + CONTROL.encode()):
            return self._purging.serve(connection, request)
        self._check_method(request.method)
        if request.method == b"OPTIONS" and (request.target == b"*" or _forwards_left(request) == 0):
            connection.send(empty_response(request, b"Allow: %b\r\n" % self._allowed))
            return None
        key = key_of(request.target)
        return self._pass(connection, request, key, self._lines_to_origin(request, key), uptime())

    def record_what_is_under_way(self) -> None:
        """Recording ends. A request that has no response yet is left to whoever records next."""
        for passage in [each for each in self._unrecorded if each.response]:
            self._record_once(passage)

    def _check_method(self, method: bytes) -> None:
        if method in _NEVER:
            reason = "is never passed on; this is a cache of one origin, not a forward proxy"
        elif self._settings.origin_is_ours:
            reason = "is not served by the testbed's own origin. It needs `origin: {url: ..., methods: all}`"
        elif method != b"OPTIONS" and not self._settings.all_methods:
            reason = "is not passed on. Add `methods: all` to the inventory's `origin`, and deploy again"
        else:
            return
        raise not_allowed(self._allowed, f"{method.decode()} {reason}")

    async def _pass(
        self, connection: Connection, request: OtherRequest, key: str, lines: bytes, started: float
    ) -> None:
        passage = _Passage(connection, request, without_ignored(key, self._settings.ignored_query), started)
        self._unrecorded[passage] = None
        try:
            with closing(await self._ask(passage.exchange, key, lines)) as response:
                passage.response, passage.status = response, response.status
                is_early = not request.body.complete
                await self._invalidate(request, key, response)
                await passage.delivery.whole(request, response, self._lines_to_client(response))
                if is_early:  # the change may have come only with the body's end
                    await self._invalidate(request, key, response)
        except Refusal as refusal:
            passage.status = refusal.status
            raise
        except CutOff as cut:
            if isinstance(cut.__cause__, UpstreamError) and not request.body.error:
                passage.was_cut = True
                self._origin_failed(cut.__cause__)
            raise
        finally:
            self._record_once(passage)
            await passage.exchange.close()

    def _record_once(self, passage: _Passage) -> None:
        if passage in self._unrecorded:
            del self._unrecorded[passage]
            self._record(passage.as_record())

    async def _ask(self, exchange: Exchange, key: str, lines: bytes) -> Response:
        try:
            wait = PATIENCE + link_allowance(self._settings, ORIGIN)
            return await exchange.send(self._origin, key, lines, wait)
        except UpstreamError as error:
            self._origin_failed(error)
            status = 504 if isinstance(error, UpstreamTimeout) else 502
            raise Refusal(status, f"the origin failed: {error}", _OWN_LINES) from None

    async def _invalidate(self, request: OtherRequest, key: str, response: Response) -> None:
        """RFC 9111, 4.4."""
        if request.method in SAFE_METHODS or response.status >= 400:
            return
        keys = [key, destination(request, key)]
        for name, _, value in response.fields:
            if name in (b"location", b"content-location"):
                found = key_named(value, self._origin.base, key)
                if found is None and b"//" in value:  # an origin may know the address that its clients use
                    found = key_named(value, clients_base(request), key)
                keys.append(found)
        ignored = self._settings.ignored_query
        await self._purging.invalidate(*[without_ignored(each, ignored) for each in keys if each is not None])

    def _lines_to_origin(self, request: OtherRequest, key: str) -> bytes:
        headers = {b"user-agent": b"edgebed", **request.headers}
        token = self._settings.token.encode()
        credentials = headers.get(b"authorization", b"").replace(b",", b" ").split()
        if any(compare_digest(word, token) for word in credentials):
            del headers[b"authorization"]
        if self._origin.credential:
            headers.setdefault(b"authorization", self._origin.credential)
        if (written_to := destination(request, key)) is not None:
            headers[b"destination"] = self._origin.base + written_to.encode()
        if request.method == b"OPTIONS" and (forwards := _forwards_left(request)):
            headers[b"max-forwards"] = b"%d" % (forwards - 1)
        return request_lines(headers)

    def _lines_to_client(self, response: Response) -> bytes:
        lines = response_lines(response, {b"location"})
        if b"location" in response.headers:
            lines += b"Location: %b\r\n" % self._origin.through_cache(response.headers[b"location"])
        return lines + pick_lines(response.headers, (b"age", b"accept-ranges")) + _OWN_LINES


def _forwards_left(request: OtherRequest) -> int | None:
    written = request.headers.get(b"max-forwards", b"")
    return int(written[:9]) if written.isdigit() else None
